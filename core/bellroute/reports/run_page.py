"""The page of a `bench` or `simulate` run."""

import json
from collections.abc import Iterator

from bellroute import versioned
from bellroute.reports import html, run_plots, run_tables, wording
from bellroute.stats.result import Result
from bellroute.stats.tally import BATCHES, WARMUP_SHARE


def _options(values: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Stored settings as flat rows of a name and a value."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _options(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, ", ".join(map(str, value))
        elif isinstance(value, float):
            yield prefix + key, f"{value:.15g}"
        elif isinstance(value, str):
            yield prefix + key, value
        else:
            yield prefix + key, "default" if value is None else json.dumps(value)


def render(result: Result) -> str:
    """One HTML file that needs no network."""
    shades = html.colours(result.policies)
    config = versioned.to_data(result.config)
    settings = result.config.settings
    # What a default came to is more use than the word "default".
    applied = {"pairing": wording.pairing(settings), "mean_service_ms": settings.unit_s * 1e3}
    if result.config.trace:
        applied["sizes"] = "from the trace"
    heading, tone = wording.verdict(result)
    return html.render(
        "run.html",
        result=result,
        settings=settings,
        verdict=heading,
        tone=tone,
        setting=wording.setting(result),
        units=wording.UNITS,
        unstable=wording.unstable(result),
        shades=shades,
        tables=run_tables,
        gain_plot=run_plots.gain(result),
        trade_off_plot=run_plots.trade_off(result, shades),
        size_plot=run_plots.wait_by_size(result, shades),
        split_maps={
            name: policy
            for name, policy in result.policies.items()
            if any(share is not None for row in policy.split_by_size for share in row)
        },
        batches=BATCHES,
        warmup_share=WARMUP_SHARE,
        options=list(_options(config["settings"] | applied)),
        rules=json.dumps(config["rules"], indent=2, ensure_ascii=False),
    )
