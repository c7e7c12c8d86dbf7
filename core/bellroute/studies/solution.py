"""`solve`: the best strategies at one split."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, Literal, overload

from bellroute.compare.question import Question
from bellroute.compare.result import Concession, NoVerdict, Proof, Rival, Verdict
from bellroute.errors import require_type
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.games.game import Game
from bellroute.model.formulas import Figures
from bellroute.options import Option
from bellroute.policies.strategy import Strategy
from bellroute.presentable import Presentable
from bellroute.quantum.link import Link
from bellroute.solver import assumptions, sizing
from bellroute.solver.informed.result import InformedBound
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import formula_notes, make_strategy, resolve
from bellroute.stats.intervals import Interval
from bellroute.studies.game import GameSolution, refuse_game_options, solve_game

_SOLVED = ("oracle", "entangled", "classical", "size-interval")


@dataclass(frozen=True)
class Solution(Presentable):
    """Exact figures under paired Poisson arrivals, and the rules that reach them.

    On shared servers the waits and the gain are simulated, and the rest is the light-load game's.

    Attributes:
        gain: The classical wait less the entangled wait, at equal throughput.
        critical_fidelity: The fidelity above which pairs help at this split; None if none does.
        critical_fidelity_any_split: The fidelity below which they help at no split. Both
            are for the link's noise and loss, at the time of use and with perfect readout.
        critical_efficiency: The detection efficiency, at both sides, below which this link gains
            nothing at this split. None if it gains nothing at any.
        pairs_needed: The length of a run that shows `gain` nine times in ten; None with no gain.
        best: The split at which this link gains most; None if it gains at none.
        trace: The name of the trace that supplied the sizes, if one did.
        informed: With `bound`, the least wait of any classical policy at the entangled
            policy's throughput. It and the next five are None where the bound does not apply.
        outright: With `bound`: "proved", "no known rival" or "beaten".
        proof: Whether the bound that proves it is "exact" or "numerical".
        rival: The best classical policy found, or blend of two. It may hold jobs.
        concession: Where pairs win, a classical policy that waits as little with less throughput.
        proof_fidelity: The link's fidelity below which there is no proof; None if none is enough.
        no_verdict: With `bound`, why there is none.
        outright_summary: The sentences that a stored file has in place of `no_verdict`, if any.
        bell_test: What the link's counts show, if it is given by counts.
        gain_interval: The 95% interval of a simulated gain, or else the one that counts give it.
    """

    policies: dict[str, Figures]
    gain: float
    critical_fidelity: float | None
    critical_fidelity_any_split: float | None
    pairs_needed: int | None
    best: sizing.Peak | None
    link: Link
    delivery: sizing.Delivery
    notes: tuple[str, ...]
    strategy: Strategy = field(repr=False)
    _: KW_ONLY
    format: Literal["bellroute-solution"] = field(default="bellroute-solution", repr=False)
    format_version: Literal[1] = field(default=1, repr=False)
    settings: Settings = field(default_factory=Settings, repr=False)
    trace: str | None = None
    critical_efficiency: float | None = None
    informed: InformedBound | None = None
    outright: Verdict | None = None
    proof: Proof | None = None
    rival: Rival | None = None
    concession: Concession | None = None
    proof_fidelity: float | None = None
    no_verdict: NoVerdict | None = None
    outright_summary: tuple[str, ...] = field(default=(), repr=False)
    bell_test: assumptions.BellTest | None = None
    gain_interval: Interval | None = None


@overload
def solve(experiment: Game, **options: Any) -> GameSolution: ...
@overload
def solve(experiment: Experiment | None = None, **options: Any) -> Solution: ...
def solve(
    experiment: Experiment | Game | None = None,
    *,
    bound: Annotated[
        bool, Option("Also say whether pairs beat every classical policy. It takes some seconds.")
    ] = False,
    **options: Any,
) -> Solution | GameSolution:
    """The best oracle, entangled and classical strategies, at the experiment's split or in a game.

    It takes the other options of `bellroute solve` too, such as `fidelity=0.95`. A game's bounds
    are always given, and it also takes `state="best"`, `dimension` and `rounds_hz`.
    """
    if isinstance(experiment, Game):
        return solve_game(experiment, **options)
    if "game" in options and experiment is None:
        return solve_game(**options)
    refuse_game_options(options)
    require_type(experiment, Experiment | None, "experiment", "an Experiment or a Game.read(path)")
    experiment = (experiment or Experiment()).changed(**options)
    solution = _solve(experiment)
    if experiment.fleet.shared:
        solution = _simulated(solution, experiment)
    if not bound:
        return solution
    # Imported here, so that solving without the bound does not wait for Numba.
    from bellroute.compare.verdict import outright_for

    found = outright_for(experiment)
    facts = ("informed", "proof", "rival", "concession", "proof_fidelity", "no_verdict")
    return replace(solution, outright=found.verdict, **{n: getattr(found, n) for n in facts})


def _simulated(game: Solution, experiment: Experiment) -> Solution:
    """Both strategies tuned by simulation, and every policy judged on other requests."""
    from bellroute.compare.comparison import Comparison

    ran, split = Comparison(Question(experiment)), experiment.split
    ours, theirs = (ran.least(ran.balanced(name, split)) for name in ("entangled", "classical"))
    run = {name: ran.candidates.make(name) for name in game.policies}
    run |= {"entangled": ours, "classical": theirs}
    gain = ran.judge.excess(theirs, ours, "wait")
    rules = game.strategy.rules | {"entangled": ours.policy, "classical": theirs.policy}
    return replace(
        game,
        policies={name: ran.simulated(run[name], each) for name, each in game.policies.items()},
        gain=gain.mean,
        gain_interval=gain,
        pairs_needed=None,
        best=None,
        strategy=replace(game.strategy, rules=rules),
    )


def _solve(experiment: Experiment) -> Solution:
    notes, solver = (
        formula_notes(replace(experiment, discipline="fcfs")),
        Solver(experiment.model, certify=experiment.split),
    )
    found = {name: resolve(name, experiment, solver) for name in _SOLVED}
    figures = {name: each.figures for name, each in found.items() if each.figures is not None}
    split, link, demand = experiment.split, experiment.link, experiment.demand
    here, anywhere = sizing.critical_fidelities(solver, split, link)
    test = assumptions.bell_test(link.counts, link) if link.counts else None
    notes += assumptions.link_notes(experiment)
    return Solution(
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        policies=figures,
        gain=figures["classical"].wait - figures["entangled"].wait,
        critical_fidelity=here,
        critical_fidelity_any_split=anywhere,
        critical_efficiency=solver.efficiency_needed(split, link),
        bell_test=test,
        gain_interval=assumptions.gain_interval(experiment, test) if test else None,
        pairs_needed=sizing.pairs_needed(solver, split, link, demand, experiment.force_entangled),
        best=sizing.peak(solver, link, demand),
        link=link,
        delivery=sizing.delivery(solver, split, found["entangled"].rule, link, demand),
        notes=(*notes, *(each.note for each in found.values() if each.note)),
        strategy=make_strategy(
            experiment, {name: found[name].rule for name in _SOLVED[1:]}, "entangled"
        ),
    )
