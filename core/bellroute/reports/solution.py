"""The report of `solve`."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from bellroute.compare.result import Outright
from bellroute.quantum.bell import STATES
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS
from bellroute.reports.numbers import interval
from bellroute.reports.parts import Points, Record, Report, Table, section
from bellroute.reports.plots import Series, colours, trade_off
from bellroute.reports.verdict import verdict
from bellroute.reports.wording import BALANCED, describe_link, provenance
from bellroute.studies.solution import Solution


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"


def _answer(solution: Solution) -> list[str]:
    gain, ours = solution.gain, solution.policies["entangled"]
    line = f"Entanglement would not help here. It saves nothing over {BALANCED}."
    if solution.settings.fleet.shared:
        return [
            f"On shared servers, pairs save a simulated {interval(solution.gain_interval, 4)} mean "
            f"service times at equal throughput, against the best found of the {BALANCED}.",
            "What they need of a link is for the light-load game, where a bunch waits min(x, y).",
        ]
    if abs(gain) > 1e-9:
        line = (
            f"Entanglement {'cuts' if gain > 0 else 'lengthens'} the mean wait by "
            f"{100 * abs(gain) / (ours.wait + gain):.2g}% ({abs(gain):.3g} mean service times) at "
            f"equal throughput, against the best of the {BALANCED}."
        )
    better = (
        f"{name} needs no link, and has both a shorter wait and more throughput."
        for name, rival in solution.policies.items()
        if rival.wait < ours.wait and rival.throughput > ours.throughput + 1e-6
        if name not in ("oracle", "classical")
    )
    unchecked = solution.settings.order == "random" and gain > 1e-9 and not solution.outright
    held = "A classical router that holds large jobs for an instant may beat both: try --bound."
    return [line, *better, *[held] * unchecked]


def _link_lines(solution: Solution) -> list[str]:
    link, delivery = solution.link, solution.delivery
    if link == Link():
        return []
    lines = [f"Link: {describe_link(link)}."]
    lines += [f"A {p.status} link. {provenance(p)}" for p in PRESETS.values() if p.link == link]
    if planes := solution.strategy.rules["entangled"].planes:
        for side, plane in (("A", planes.a), ("B", planes.b)):
            first, second = (", ".join(f"{part:z.4g}" for part in np.round(v, 4)) for v in plane)
            lines.append(f"Router {side} measures along cos 2θ ({first}) + sin 2θ ({second}).")
    if link.state:
        lines.append(
            "The state is read in the basis 00, 01, 10, 11, with router A's qubit first. It "
            f"counts as heralded {STATES[link.bell_state]}, since no Bell state is nearer."
        )
    if delivery.effective_fidelity is not None:
        lines.append(
            f"Of {delivery.demand_hz:,.6g} pair indexes a second, {_share(delivery.with_pair)} "
            f"have a pair (mean effective fidelity {delivery.effective_fidelity:.4f}), and "
            f"{_share(delivery.measured)} are measured."
        )
        if delivery.effective_fidelity < 1 and solution.policies["entangled"].wait_bound:
            lines.append(
                "The entangled bound is for routers that both measure a pair or both ignore it."
            )
    needed, critical = delivery.fidelity_needed, solution.critical_fidelity
    cause = "this readout error and ageing in the fibre"
    if critical is not None and needed is None:
        lines.append(f"With {cause}, no fidelity is enough here.")
    elif critical is not None and needed is not None and needed > critical + 1e-6:
        lines.append(f"With {cause}, fresh pairs need {needed:.4f}.")
    return lines


def _fidelity_lines(solution: Solution) -> list[str]:
    here, anywhere = solution.critical_fidelity, solution.critical_fidelity_any_split
    lines = [f"No fidelity helps{' with this loss' * solution.link.lossy}, at any split."]
    if anywhere is not None:
        at_split = "none is enough" if here is None else f"{here:.3f}"
        lines = [
            f"Critical fidelity: {at_split} at this split. Below {anywhere:.3f}, no split gains. "
            f"Both are for {solution.link.noise_name}{' and this loss' * solution.link.lossy}."
        ]
    if (planes := solution.strategy.rules["entangled"].planes) and planes.state:
        zero = float(planes.state.matrix[0, 0].real)
        lines.append(f"The best state is {zero**0.5:.4f}|00⟩ + {(1 - zero) ** 0.5:.4f}|11⟩.")
    if (least := solution.critical_efficiency) is not None:
        state = ", with the best state for each" * solution.link.best_state
        lines.append(f"The gain is lost below an efficiency of {least:.3f} at both sides{state}.")
    if solution.pairs_needed is not None:
        lines.append(
            f"A run of {solution.pairs_needed:,} pairs shows this gain nine times in ten, "
            "inferred from decisions."
        )
    if solution.settings.fleet.shared:
        return lines
    if (best := solution.best) is None:
        assumed = f", assuming {solution.link.noise_name}" * (solution.link.state is None)
        lines.append(f"This link gains nothing at any split{assumed}.")
    else:
        run = "" if best.pairs_needed is None else f", shown by {best.pairs_needed:,} pairs"
        lines.append(f"This link gains most at split {best.split:g}: {best.gain:.3g}{run}.")
    return lines


def _bell_lines(solution: Solution) -> list[str]:
    if (test := solution.bell_test) is None:
        return []
    gain = f"the gain is {interval(solution.gain_interval, 4)} and the fidelity"
    gain = "the fidelity is" if solution.settings.fleet.shared else gain
    return [
        f"From the counts, {gain} {interval(test.fidelity)}, with 95% intervals.",
        f"S = {interval(test.chsh, 2)} over {test.trials:,} trials, as {test.convention}.",
        f"Against any local model, even one with memory, log₁₀ p = {test.log10_p:,.2f} if the "
        f"settings were random, or {min(test.log10_p + np.log10(8), 0):,.2f} if the signs were "
        "chosen afterwards.",
    ]


def _verdict_lines(solution: Solution) -> Iterator[str]:
    if solution.outright or solution.no_verdict or solution.outright_summary:
        ours = solution.policies["entangled"]
        where = solution.settings.load, ours.split, ours.wait, ours.throughput
        against = solution.informed, solution.rival, solution.proof_fidelity, solution.no_verdict
        more = solution.outright_summary, solution.proof, solution.concession
        tuned = "entangled" if solution.settings.fleet.shared else None
        yield from verdict(Outright(solution.outright, *where, None, *against, *more, tuned))


def describe(solution: Solution) -> Report:
    """The gain, what it needs of a link, and each policy's figures."""
    policies, shades = solution.policies.items(), colours(solution.policies)
    cells = [
        (
            *(name, f"{f.wait:.5f}" + (f" ± {f.wait_margin:.5f}" if f.wait_margin else "")),
            *(
                "" if f.wait_bound is None else f"{f.wait_bound:.5f}",
                f"{f.split:.4f}",
                f"{f.throughput:.4f}",
            ),
        )
        for name, f in policies
    ]
    columns = ("policy", "wait", "bound for its class", "split", "throughput")
    points = [
        Series(name, [f.throughput], [f.wait], shades[name], marker=place, size=12)
        for place, (name, f) in enumerate(policies)
    ]
    summary = [
        Table("policies", columns, cells, colours=shades),
        trade_off(points),
        *section("The link", Points(_link_lines(solution))),
    ]
    sizes = "from the log" if solution.trace else solution.settings.sizes
    setting = f"Load {solution.settings.load:g}, sizes {sizes}. Waits are in mean service times."
    lines = [
        # What counts were taken to mean comes before anything that is inferred from them.
        *(solution.notes if solution.bell_test else ()),
        *_verdict_lines(solution),
        *_answer(solution),
        *_bell_lines(solution),
        *(() if solution.bell_test else solution.notes),
        *_fidelity_lines(solution),
    ]
    return Report("The best strategies", setting, Points(lines, tone="plain"), summary)


def rows(solution: Solution) -> list[Record]:
    return [{"policy": name, **asdict(figures)} for name, figures in solution.policies.items()]
