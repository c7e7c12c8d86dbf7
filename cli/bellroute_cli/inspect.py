"""`bellroute inspect`."""

import json
from typing import Annotated, Any

import typer

from bellroute.logs.backends import recover
from bellroute.logs.options import Reading
from bellroute.logs.reader import read_trace
from bellroute.logs.trace import Trace
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, out


def _summary(trace: Trace) -> dict[str, Any]:
    mean, unit_s = float(trace.sizes.mean()), trace.seconds_per_unit
    notes = list(trace.notes)
    if not (true := recover(trace)).includes_queueing and trace.includes_queueing and unit_s:
        in_use = f"The mean service time is then {true.sizes.mean() * unit_s * 1e3:,.4g} ms."
        notes.append(f"{true.notes[-1].replace('Sizes are', 'Studies use')} {in_use}")
    return {
        "format": trace.format,
        "requests": len(trace.sizes),
        "mean_service_s": None if unit_s is None else mean * unit_s,
        "span_s": None if trace.times_s is None else float(trace.times_s[-1]),
        "notes": notes,
        "mean_size": mean,
        "seconds_per_unit": unit_s,
    }


def _sentence(found: dict[str, Any], queueing: bool) -> str:
    count, mean_s, span_s = found["requests"], found["mean_service_s"], found["span_s"]
    text = f"{count:,} request{'s' * (count != 1)}, read as {found['format']}, "
    text += "with no arrival times. " if span_s is None else f"over {span_s:,.6g} s. "
    if mean_s is None:
        return text + f"The mean size is {found['mean_size']:,.4g}, in no stated unit of time."
    text += f"The mean {'response' if queueing else 'service'} time is "
    text += f"{mean_s * 1e3:.4g} ms" if mean_s < 1 else f"{mean_s:,.6g} s"
    if span_s:
        text += f", so on average {count * mean_s / span_s:,.3g} are in service at once"
    return text + "."


@options("reading", flags(Reading))
def command(
    *,
    logs: Annotated[
        list[str],
        typer.Argument(help="A request log, or several to read as one; - is standard input."),
    ],
    reading: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Show how a request log is read: its format, its requests and what is left out."""
    trace = read_trace(logs, **reading)
    found = _summary(trace)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        lines = [_sentence(found, trace.includes_queueing), *(f"- {n}" for n in found["notes"])]
        out.print(*lines, sep="\n", soft_wrap=True)
