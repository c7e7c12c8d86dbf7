"""The report of a `bench` or `simulate` run."""

import json
from collections.abc import Iterator

from markupsafe import Markup

from bellroute import versioned
from bellroute.reports import html, run_plots, wording
from bellroute.reports.numbers import count, number
from bellroute.reports.parts import Heading, Points, Report, section
from bellroute.reports.plots import colours
from bellroute.reports.run_finding import finding, problems
from bellroute.reports.run_tables import summary, table
from bellroute.stats.result import Result
from bellroute.stats.rows import policy_rows
from bellroute.stats.tally import BATCHES, WARMUP_SHARE

_NOT_THE_GAIN = (
    "The gap between the entangled and classical waits in the table is not the gain, and can "
    "differ widely from it: a few long backlogs rule a mean wait, and they fall differently under "
    "each policy."
)


def _options(values: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Stored settings as flat rows of a name and a value."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _options(value, f"{prefix}{key}.")
        else:
            items = value if isinstance(value, list) else ["default" if value is None else value]
            shown = (f"{item:.15g}" if isinstance(item, float) else str(item) for item in items)
            yield prefix + key, ", ".join(shown)


def _totals(result: Result) -> str:
    policies = result.policies.values()
    line = (
        f"Requests: {count(sum(p.sent for p in policies))} sent, "
        f"{count(sum(p.completed for p in policies))} completed, "
        f"{count(sum(p.failed for p in policies))} failed."
    )
    if fallbacks := sum(p.decided_by.get("fallback", 0) for p in policies):
        line += f" Decided by fallback: {count(fallbacks)}."
    lateness = [p.timing.lateness_p99_ms for p in policies if p.timing]
    if known := [ms for ms in lateness if ms is not None]:
        line += f" Worst p99 lateness: {number(max(known), 2)} ms."
    return line


def _method(result: Result) -> Markup:
    config = versioned.to_data(result.config)
    settings = result.config.settings
    # What a default came to is more use than the word "default".
    applied = {"pairing": wording.pairing(settings), "mean_service_ms": settings.unit_s * 1e3}
    if result.config.trace:
        applied["sizes"] = "from the trace"
    return html.render(
        "run_method.html",
        result=result,
        settings=settings,
        batches=BATCHES,
        warmup_share=WARMUP_SHARE,
        options=list(_options(config["settings"] | applied)),
        rules=json.dumps(config["rules"], indent=2, ensure_ascii=False),
    )


def _split_maps(result: Result, shades: dict[str, str]) -> Markup | None:
    policies = {
        name: policy
        for name, policy in result.policies.items()
        if any(share is not None for row in policy.split_by_size for share in row)
    }
    return html.render("run_splits.html", policies=policies, shades=shades) if policies else None


def describe(result: Result) -> Report:
    """The verdict, each policy's figures, and how far the run can be trusted."""
    shades, (heading, tone) = colours(result.policies), wording.verdict(result)
    lead, *rest = finding(result)
    causes = {name: policy.unstable for name, policy in result.policies.items()}
    unstable = (f"{name} is unstable: {why.rstrip('.')}." for name, why in causes.items() if why)
    evidence = [
        Points(result.faults, "Faults during the run", "warn"),
        run_plots.gain(result),
        Points(rest),
        Points((*unstable, *result.notes), "Notes", "plain"),
        Heading("Wait and throughput"),
        None if result.valid else "These figures are here to find the cause. Do not quote them.",
        summary(result, p99=True),
        _NOT_THE_GAIN if result.verdict == "advantage" else None,
        run_plots.trade_off(result, shades),
        *section("Gain over classical, at equal throughput", table(result, "gains")),
        *section("Against an ideal replay of the same decisions", table(result, "replay")),
        _totals(result),
    ]
    details = [
        *section("Who waited", table(result, "waits"), run_plots.wait_by_size(result, shades)),
        *section("Who was split", _split_maps(result, shades)),
        *section("Load generator, in milliseconds", table(result, "generator")),
        *section("Servers", table(result, "servers")),
        *section("Every request accounted for", table(result, "accounting")),
        _method(result),
    ]
    title = f"{'Benchmark' if result.kind == 'bench' else 'Simulation'} report"
    answer = Points((lead, *problems(result)), heading, tone)
    return Report(title, ", ".join(wording.setting(result)), answer, evidence, details)


def as_text(result: Result) -> str:
    """The finding, any cautions, and each policy's main figures."""
    lines = [f"Result of {result.kind}", *finding(result), *problems(result)]
    figures = (wording.main_figures(*each) for each in result.policies.items())
    return "\n".join((*lines, *result.faults, *result.notes, *figures))


rows = policy_rows
