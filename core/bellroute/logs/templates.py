"""A text log's layout as an nginx `log_format`: given by the user, or worked out from its lines."""

import re
import shlex
from statistics import mode

from bellroute.errors import InputError
from bellroute.logs.formats import APACHE, HAPROXY, NGINX, Format
from bellroute.tables import limits
from bellroute.tables.dates import looks_dated
from bellroute.tables.text import shown

VARIABLE = re.compile(r"\$(?:\{([^}]+)\}|(\w+))")
ACCESS_LINE = r'^(?:[^",;\t]|, )*?(?:\[\d[^\]]{15,35}\] [^"]*"[^"]*"| "[A-Z]+ [^"]* HTTP/[\d.]+") '
# A field in quotes, in brackets or bare. Retries make lists such as `0.010, 0.020`.
_FIELD = r'(?:\w+[=:])?"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^\s"\[](?:(?:, | : )?[^\s"])*'
_PARTS = re.compile(r'(?:([A-Za-z_]\w*)([=:])(?![\w:]*:))?(["\[]?)(.*?)["\]]?', re.DOTALL)
_SECONDS = re.compile(r"\d{1,6}\.\d{3}(?=$|, | : )")
_LABELS = {"rt": "request_time", "urt": "upstream_response_time", "uht": "upstream_header_time"}
_LABELS |= {"uct": "upstream_connect_time", "upstream_time": "upstream_response_time"}


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())


_APACHE = _pairs(
    "h=remote_addr a=remote_addr u=remote_user r=request s=status b=bytes_sent B=bytes_sent "
    "O=bytes_sent I=request_length m=request_method U=request_uri D=duration_us T=duration_s "
    "{us}T=duration_us {ms}T=duration_ms {s}T=duration_s"
)
_HAPROXY = _pairs(
    "tr=start_time t=start_time Ta=active_time Tt=total_time Tr=response_time TR=receive_time "
    "Tw=queue_time Tc=connect_time ST=status B=bytes_sent U=request_length r=request s=server "
    "b=backend HM=request_method HU=request_uri HP=request_uri ID=request_id"
)


def declared(log_format: str) -> tuple[str, Format]:
    """The template and format of a line from an nginx, Apache or HAProxy configuration."""
    text = log_format.strip()
    if re.match(r"(?i)log[-_]?format\s", text):
        try:
            directive, *words = shlex.split(text.removesuffix(";"))
        except ValueError as error:
            raise InputError(f"--log-format cannot be read: {error}", "log_format") from None
        # nginx joins the strings after the name; the others take one.
        words = words[1:] if directive == "log_format" else words[:1]
        text = "".join(word for word in words if not word.startswith("escape="))
    text = text.replace(r"\t", "\t").replace(r"\"", '"')
    if VARIABLE.search(text):
        return text, NGINX
    if re.search(r"%(ci|tr|T[aRrt])\b", text):
        return "$_" + re.sub(r"%(\{[^}]*\})?(\w+|\[[^\]]*\])", _from_haproxy, text), HAPROXY
    if "%" in text:
        return re.sub(r"%[<>!\d,]*(\{[^}]*\})?([A-Za-z])", _from_apache, text), APACHE
    raise InputError(
        f"--log-format must be an nginx, Apache or HAProxy format, not {shown(text)}; "
        "put it in single quotes, so that the shell keeps its $variables",
        "log_format",
    )


def _from_apache(found: re.Match[str]) -> str:
    argument, letter = found[1] or "", found[2]
    if letter == "t":
        if not argument:
            return "[$time_local]"
        end = argument.startswith("{end:")
        name = "end_time" if end else "start_time"
        if fraction := re.search(r"[mu]sec_frac", argument):
            name = fraction[0]
        return "${" + name + "}"
    return "${" + _APACHE.get(argument + letter, argument.strip("{}") or letter) + "}"


def _from_haproxy(found: re.Match[str]) -> str:
    # Captured headers take up no field unless there are some.
    if found[2] in ("hr", "hs"):
        return "$_"
    quote = '"' if "+Q" in (found[1] or "") else ""
    return quote + "${" + _HAPROXY.get(found[2], found[2].strip("[]")) + "}" + quote


def inferred(lines: list[str]) -> tuple[str, list[str]]:
    """An access log's template, from its fields' labels, form and order; and what was assumed."""
    split = [re.findall(_FIELD, line) for line in lines]
    width = mode(map(len, split))
    limits.check_columns(width)
    fields = zip(*(row for row in split if len(row) == width), strict=True)
    parts = [[found for c in cells if (found := _PARTS.fullmatch(c))] for cells in fields]
    values = [[found[4] for found in cells] for cells in parts]
    first = [cells[0] for cells in parts]
    names = [_LABELS.get(found[1], found[1]) or "" for found in first]
    for at, found in enumerate(first):
        if not names[at] and re.fullmatch(r"\d{10}\.\d{3}", found[4]):
            names[at] = "msec"
        elif not names[at] and looks_dated(found[4]):
            names[at] = "time_local" if "/" in found[4] else "time_iso8601"
    quoted = [at for at, found in enumerate(first) if found[3] == '"' and not names[at]]
    asks = [at for at in quoted if any(" HTTP/" in cell for cell in values[at])]
    request = (asks or quoted or [width])[0]
    for at, name in enumerate(("request", "status", "body_bytes_sent"), request):
        if at < width and not names[at] and (at == request or re.fullmatch(r"\d+|-", first[at][4])):
            names[at] = name

    def rank(at: int) -> tuple[bool, float]:
        """The request time is never "-" or a list, and it spans each of the upstream times."""
        plain = [float(cell) for cell in values[at] if _SECONDS.fullmatch(cell)]
        return len(plain) == len(values[at]), sum(plain)

    free = [at for at in range(width) if not names[at]]
    timers = sorted((at for at in free if any(map(_SECONDS.match, values[at]))), key=rank)
    notes = []
    for name in ("request_time", "upstream_response_time"):
        if timers and name not in names and (name != "request_time" or rank(timers[-1])[0]):
            names[at := timers.pop()] = name
            notes.append(f"Field {at + 1} of each line was taken for ${name}.")
    closing = {"": "", '"': '"', "[": "]"}
    template = " ".join(
        f"{found[1] or ''}{found[2] or ''}{found[3]}${{{name or f'field{at}'}}}{closing[found[3]]}"
        for at, (name, found) in enumerate(zip(names, first, strict=True), 1)
    )
    return template, [f"{note} If it is not, give --log-format." for note in notes]
