"""The report of `solve --game`."""

import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from bellroute.games.strategy import GameStrategy
from bellroute.quantum.link import Link
from bellroute.reports.numbers import percent
from bellroute.reports.parts import Points, Record, Report, Table, section
from bellroute.reports.plots import GREY, Axis, Guide, Plot, Series, categories, colour
from bellroute.reports.wording import describe_link
from bellroute.solver.assumptions import count_notes
from bellroute.studies.game import GameSolution

_NAMES = ("classical", "entangled", "quantum bound", "oracle")
# The terminal lists a strategy with up to this many inputs in all.
_SCREEN_ROWS = 10


def _values(solution: GameSolution) -> list[str]:
    """The four values to seven figures, or to more where they lie close together."""
    values = list(asdict(solution.value).values())
    gap = solution.gain or values[-1] - values[0]
    digits = 4 + math.log10(max(map(abs, values)) / gap) if gap else 0
    # A value that is 0 but for rounding would otherwise show seven figures of that.
    shown = (0.0 if abs(each) < 1e-9 * gap else each for each in values)
    return [f"{each:z.{min(max(int(digits), 7), 15)}g}" for each in shown]


def _imperfect(link: Link) -> bool:
    return link != Link(best_state=link.best_state)


def _resource(solution: GameSolution) -> str:
    strategy = solution.strategy
    if strategy.own_state:
        kind = "the best" if solution.best_state else "a maximally entangled"
        return f"{kind} state of dimension {strategy.dimension}"
    return "a Bell pair" if strategy.link == Link() else "this link"


def finding(solution: GameSolution) -> Iterator[str]:
    """The answer in one sentence, then what is proved and what a link needs."""
    classical, entangled, bound, _ = _values(solution)
    strategy, critical = solution.strategy, solution.critical_fidelity
    if solution.gain:
        proof = ", and no quantum strategy does better" * solution.proved_optimal
        yield (
            f"With {_resource(solution)} the mean payoff rises from {classical} to {entangled}, a "
            f"gain of {solution.gain:.4g}{proof}."
        )
    elif solution.proved_optimal:
        yield f"Entanglement cannot help: no quantum strategy beats the classical {classical}."
        return
    else:
        yield f"With {_resource(solution)}, nothing was found to beat the classical {classical}."
    if not solution.proved_optimal:
        more = "A larger --dimension" if solution.best_state else "--state best"
        more += " may come closer, or the bound may be loose."
        if _imperfect(strategy.link):
            more = "Solve with no link options to see what a perfect link earns."
        yield f"No state of any dimension earns more than {bound}. {more}"
    if critical is not None:
        noise = "white noise on that state" if strategy.own_state else strategy.link.noise_name
        yield f"The gain is lost below fidelity {critical:.4f}, for {noise} and perfect readout."
    if (efficiency := solution.critical_efficiency) is not None:
        state = ", with the best state for each" * solution.best_state
        yield f"It is lost below a detection efficiency of {efficiency:.3f} at both sides{state}."
    yield from count_notes(strategy.link)
    if solution.gain and strategy.usable < 1 - 1e-9:
        yield (
            f"{percent(strategy.usable)} of rounds have a usable pair. In the rest both sides know "
            "it, and play the classical strategy."
        )


def strategy_rows(strategy: GameStrategy) -> Iterator[Record]:
    """A row for each input of each side: its classical action, and its measurement."""
    for side, name in enumerate("AB"):
        for place, label in enumerate(strategy.game.inputs[side]):
            row: Record = {"side": name, "input": label}
            row["classical_action"] = strategy.classical[side][place]
            if strategy.measurements:
                measurement = strategy.measurements[side][place]
                row |= {f"on_outcome_{n}": action for n, action in enumerate(measurement.actions)}
                if strategy.link.lossy:
                    row["if_lost"] = strategy.undetected(side, place)
                row |= zip(("axis_x", "axis_y", "axis_z"), measurement.axis or (), strict=False)
            yield row


def _strategy_table(strategy: GameStrategy) -> Table:
    records = list(strategy_rows(strategy))
    cells = [[c if isinstance(c, str) else f"{c:z.4f}" for c in row.values()] for row in records]
    caption = "Outcome 0 is along the Bloch axis, and 1 against it." * ("axis_x" in records[0])
    if strategy.measurements and strategy.own_state:
        amplitudes = np.sqrt(strategy.state.diagonal().real[:: strategy.dimension + 1])
        terms = (f"{amplitude:.4f} |{i}{i}⟩" for i, amplitude in enumerate(amplitudes))
        caption += f" The state is {' + '.join(terms)}."
    columns = [name.replace("_", " ") for name in records[0]]
    return Table("strategy", columns, cells, caption.strip())


def describe(solution: GameSolution) -> Report:
    """The gain, the four values, and what each side does."""
    strategy, values = solution.strategy, list(asdict(solution.value).values())
    methods = ("exact", "the best found by see-saw", solution.bound_method, "sees both inputs")
    cells = list(zip(_NAMES, _values(solution), methods, strict=True))
    shades = colour("classical"), colour("entangled"), GREY, colour("oracle")
    points = [
        Series(name, [place], [values[place]], shades[place], marker=place, size=12)
        for place, name in enumerate(_NAMES)
    ]
    axes = categories("Strategy", _NAMES), Axis("Mean payoff")
    marks: list[Series | Guide] = [*points, Guide("y", solution.value.classical, "dash")]
    summary: list[Table | Plot] = [
        Table("values", ("strategy", "mean payoff", "method"), cells, prose=("method",)),
        Plot("values", "Each kind of strategy's mean payoff", *axes, marks),
    ]
    table = _strategy_table(strategy)
    play = list(section("What each side does", table))
    setting = "{} × {} inputs and {} × {} actions.".format(*strategy.game.payoffs.shape)
    if _imperfect(strategy.link):
        setting += f" Link: {describe_link(strategy.link)}."
    if strategy.demand:
        setting += f" {1 / strategy.demand.period_s:,g} rounds a second, at Poisson times."
    shown, rest = (play, []) if len(table.rows) <= _SCREEN_ROWS else ([], play)
    answer = Points(solution.finding, tone="plain")
    return Report("The game's best strategies", setting, answer, [*summary, *shown], rest)


def rows(solution: GameSolution) -> list[Record]:
    """A row for each kind of strategy."""
    return [{"strategy": name, "value": value} for name, value in asdict(solution.value).items()]
