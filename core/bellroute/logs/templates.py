"""A text log's layout as an nginx `log_format`: given by the user, or named by its own lines."""

import re
import shlex
from dataclasses import replace
from statistics import mode

from bellroute.errors import InputError
from bellroute.logs.formats import APACHE, GUNICORN, HAPROXY, NGINX, Format, find
from bellroute.logs.names import duration_unit, is_size
from bellroute.tables import limits
from bellroute.tables.dates import date_kind
from bellroute.tables.names import UNITS, folded
from bellroute.tables.text import shown

VARIABLE = re.compile(r"\$(?:\{([^}]+)\}|(\w+))")
ACCESS_LINE = r'^(?:[^",;\t]|, )*?(?:\[\d[^\]]{15,35}\] [^"]*"[^"]*"| "[A-Z]+ [^"]* HTTP/[\d.]+") '
# A field in quotes, in brackets or bare. Retries make lists such as `0.010, 0.020`.
_FIELD = r'(?:\w+[=:])?"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^\s"\[](?:(?:, | : )?[^\s"])*'
_PARTS = re.compile(r'(?:([A-Za-z_]\w*)(=|:(?![\w:]*:)))?(["\[]?)(.*?)["\]]?', re.DOTALL)
_SECONDS = re.compile(r"\d{1,6}\.\d{3}(?=$|, | : )")
_MSEC = re.compile(r"\d{10}\.\d{3}$")
# A field that is the same in this many lines is a setting, such as a timeout.
_CONSTANT = 20


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())


_LABELS = _pairs(
    "rt=request_time urt=upstream_response_time upstream_time=upstream_response_time "
    "uht=upstream_header_time uct=upstream_connect_time"
)
# Gunicorn's letters are Apache's, with M and L besides.
_APACHE = _pairs(
    "h=remote_addr a=remote_addr u=remote_user r=request s=status b=bytes_sent B=bytes_sent "
    "O=bytes_sent I=request_length m=request_method U=request_uri D=duration_us T=duration_s "
    "{us}T=duration_us {ms}T=duration_ms {s}T=duration_s (M)=duration_ms (L)=duration_s"
)
_HAPROXY = _pairs(
    "tr=start_time t=start_time Ts=start_time ms=msec_frac Ta=active_time Tt=total_time "
    "Tr=response_time TR=receive_time Tw=queue_time Tc=connect_time ST=status B=bytes_sent "
    "U=request_length r=request s=server b=backend HM=request_method HU=request_uri "
    "HP=request_uri ID=request_id"
)


def given(log_format: str) -> tuple[str, Format]:
    """The template and format of a line from a server's configuration."""
    text = log_format.strip()
    if re.match(r"(?i)log[-_]?format\s", text):
        try:
            directive, *words = shlex.split(text.removesuffix(";"))
        except ValueError as error:
            raise InputError(f"--log-format cannot be read: {error}", "log_format") from None
        # nginx joins the strings after the name; the others take one.
        words = words[1:] if directive == "log_format" else words[:1]
        text = "".join(word for word in words if not word.startswith("escape="))
    text = re.sub(r'\\([" ])', r"\1", text.replace(r"\t", "\t"))
    if VARIABLE.search(text):
        return text, NGINX
    if "%(" in text:
        return re.sub(r"%\((\{[^}]*\})?(\w)\)s", _from_apache, text), replace(GUNICORN, note=None)
    if re.search(r"%(ci|tr|T[aRrt])\b", text):
        return "$_" + re.sub(r"%(\{[^}]*\})?(\w+|\[[^\]]*\])", _from_haproxy, text), HAPROXY
    if "%" in text:
        # A day, a time, its fraction and its zone that follow one another are one time.
        text = re.sub(r"(?<=\}t)([.,: T]?%\{(\w+:)?([mu]sec_frac|%[^}]*)\}t)+", "", text)
        return re.sub(r"%[<>!\d,]*(\{[^}]*\})?([A-Za-z])", _from_apache, text), APACHE
    raise InputError(
        f"--log-format must be an nginx, Apache, HAProxy or gunicorn format, not {shown(text)}; "
        "put it in single quotes, so that the shell keeps its $variables",
        "log_format",
    )


def _from_apache(found: re.Match[str]) -> str:
    argument, letter = found[1] or "", found[2]
    if letter == "t" and argument:
        side = "end_time" if "end:" in argument else "start_time"
        return "${" + [*re.findall(r"[mu]sec_frac", argument), side][0] + "}"
    name = _APACHE.get(argument + letter) or _APACHE.get(found[0][1:-1]) or argument.strip("{}")
    return "[$time_local]" if letter == "t" else f"${{{name or letter}}}"


def _from_haproxy(found: re.Match[str]) -> str:
    # Captured headers take up no field unless there are some.
    if found[2] in ("hr", "hs"):
        return "$_"
    quote = '"' if "+Q" in (found[1] or "") else ""
    return quote + "${" + _HAPROXY.get(found[2], found[2].strip("[]")) + "}" + quote


def access_template(lines: list[str]) -> tuple[str, Format]:
    """An access log's template and format, from its labels and from convention."""
    split = [re.findall(_FIELD, line) for line in lines]
    limits.check_columns(width := mode(map(len, split)))
    fields = zip(*(row for row in split if len(row) == width), strict=True)
    parts = [[found for c in cells if (found := _PARTS.fullmatch(c))] for cells in fields]
    values, first = [[found[4] for found in cells] for cells in parts], [p[0] for p in parts]
    names = [_name(first, at, values[at]) for at in range(width)]
    quoted = [at for at, found in enumerate(first) if found[3] == '"' and not names[at]]
    asks = [at for at in quoted if any(" HTTP/" in cell for cell in values[at])]
    request = (asks or quoted or [width])[0]
    for at, name in enumerate(("request", "status", "body_bytes_sent"), request):
        if at < width and not names[at] and (at == request or re.fullmatch(r"\d+|-", first[at][4])):
            names[at] = name

    def rank(at: int) -> tuple[bool, float]:
        """The request time is never "-" or a list, and it spans each of the upstream times."""
        plain = [float(cell) for cell in values[at] if re.fullmatch(r"\d{1,6}\.\d+", cell)]
        return len(plain) == len(values[at]), sum(plain)

    own = [at for at, name in enumerate(names) if is_size(name) and "upstream" not in name]
    stated = [at for at in own if duration_unit(names[at]) or first[at][4].endswith("s")]
    free = [at for at in range(width) if names[at] in ("", "time") or at in own]
    # nginx's times have three decimals, and any one trailing decimal number is seconds.
    timers = sorted((at for at in free if any(map(_SECONDS.match, values[at]))), key=rank)
    timers = timers or [at for at in free if at == width - 1]
    timers.sort(key=lambda at: names[at] == "request_time")
    # Under one of nginx's names, a whole number is still in no known unit.
    no_unit = stated or find(NGINX.sizes, [names[at] for at in own])
    form = replace(NGINX, sizes="") if no_unit else NGINX
    stated = [] if any(names[at] == "request_time" for at in timers) else stated
    if any(_SECONDS.match(values[at][0]) for at in timers if at not in stated):
        stated = [
            at for at in stated if values[at].count(values[at][0]) < max(len(lines), _CONSTANT)
        ]
    if timers and not stated and rank(at := timers.pop())[0]:
        note = f"Field {at + 1} was taken for $request_time, in seconds. If not, give --log-format."
        form = NGINX if names[at] == "request_time" else replace(NGINX, note=note)
        names[at] = "request_time"
    if timers and not stated and "upstream_response_time" not in names and rank(timers[-1])[1]:
        names[timers[-1]] = names[timers[-1]] or "upstream_response_time"
    closing = {"": "", '"': '"', "[": "]"}
    return " ".join(
        f"{found[1] or ''}{found[2] or ''}{found[3]}${{{name or f'field{at}'}}}{closing[found[3]]}"
        for at, (name, found) in enumerate(zip(names, first, strict=True), 1)
    ), form


def _name(line: list[re.Match[str]], at: int, values: list[str]) -> str:
    """What a field's label, its unit or its form says that it is."""
    before, _, after, then = ["", *(found[0] for found in line), "", ""][at : at + 4]
    apart = re.fullmatch(r"\w+:|\w+_time", before) and re.match(r"[\d-]", line[at][0])
    label, value = before.rstrip(":") if apart else line[at][1] or "", line[at][4]
    if not any(values):
        return ""
    # `12 ms`, `12 (ms)`, `ms:12` and `12ms`. But `us=` and `s=` are often a status, and `msec`
    # the label of a time.
    name, after = _LABELS.get(label, label), after * (after != "msec" or not _MSEC.match(then))
    unit = UNITS.get(folded(after.strip("()[]"))) or label * (label in ("ms", "micros", "sec"))
    if (number := re.fullmatch(r"[\d.]+ ?(\D*)", value)) and (unit or folded(number[1]) in UNITS):
        name = "duration" if name in ("", "time", "t", "total", unit) else name
        return f"{name}_{unit}" if unit else name
    if re.fullmatch(r"(?i)(time|resp(onse)?|req(uest)?)_?[mun]s", label):
        return f"duration_{label[-2:]}"
    # ingress-nginx gives the address after the names of two upstreams, in brackets.
    if label == "ua" or [found[3] for found in line[max(at - 2, 0) : at]] == ["[", "["]:
        addressed = any(re.match(r"\S+:\d+(,| |$)|unix:", v) for v in values)
        return "upstream_addr" if addressed else name
    if not label and date_kind(value):
        return "time_local" if "/" in value else "time_iso8601"
    return name or ("msec" if _MSEC.match(value) else "")
