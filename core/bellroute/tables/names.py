"""Names of columns: their words, and the unit of time that one may end with."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from bellroute.errors import InputError
from bellroute.tables.text import UNDECODED, listed, shown

NANOSECONDS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10, "h": 3.6e12, "d": 8.64e13}
UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nano nanos nanosecond nanoseconds",
        "us": "us μs usec micros microsec microsecond microseconds",
        "ms": "ms msec msecs milli millis millisec millisecond milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
    }.items()
    for spelling in spellings.split()
}
# Words, perhaps quoted or with a unit in brackets. Any other mark may be arithmetic, which must
# not be passed over as punctuation: "-size" and "(size" are not "size".
_PLAIN = re.compile(r"""[$"'`]?\w(?:[\w\s.,:]|-(?!\s))*(?:\([\w\s]*\)|\[[\w\s]*\])?["'`]?""")


def words(name: str) -> list[str]:
    """The words of a name in any style: `serviceTimeMs`, `SERVICE_TIME_MS`, `Service time (ms)`."""
    # The µ of Windows-1252 is not UTF-8, and without it µs would pass for seconds.
    name = re.sub(rf"(?<![^\W_]){UNDECODED}(?=[sS])", "u", unicodedata.normalize("NFKC", name))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(2**13)
def key(name: str) -> str:
    """What stays of a name when letter case, spaces and punctuation are set aside."""
    return "".join(words(name))


def unit_in(name: str) -> str | None:
    """The unit of time with which a name ends."""
    parts = words(name)
    return UNITS.get(parts[-1]) if len(parts) > 1 else None


def folded(text: str) -> str:
    """Text without differences of letter case or of Unicode form."""
    return unicodedata.normalize("NFKC", text).casefold()


def label_key(label: str) -> str:
    """One spelling for a label, which a program may have turned from 1 into 1.0 or 1e+00."""
    plain = folded(label).replace("−", "-")
    number = re.fullmatch(r"[-+]?(0|[1-9]\d{0,8})([.,]\d*)?(e[-+]?\d+)?", plain)
    return f"{float(plain.replace(',', '.')) + 0:.15g}" if number else plain


def named(text: str, names: Collection[str]) -> list[str]:
    """The columns that `text` may name: exactly, or else in any letter case and spacing."""
    text = text.strip()
    loose = key(text) if _PLAIN.fullmatch(text) else ""
    exact = [text] if text in names else [name for name in names if folded(name) == folded(text)]
    # A file that is not UTF-8 has lost its accented letters.
    plain = loose.replace("μs", "us").encode("ascii", "ignore").decode()
    return exact or [n for n in names if loose and key(n) == (plain if UNDECODED in n else loose)]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names by which every column can be chosen, even unnamed and repeated ones."""
    given = [name.strip() or f"column{at}" for at, name in enumerate(names, 1)]
    counts = Counter(given)
    return [name if counts[name] == 1 else f"{name}#{at}" for at, name in enumerate(given, 1)]


def find_column(text: str, names: Collection[str], option: str | None = None) -> str:
    """The one column that `text` names."""
    if len(found := named(text, names)) == 1:
        return found[0]
    if not option:
        raise InputError(f"needs one column named {text}, and has {listed(names)}")
    flag = "--" + option.replace("_", "-")
    problem = f"has no column {shown(text)} for {flag}; its columns are {listed(names)}"
    ambiguous = f"{flag} {shown(text)} could be any of {listed(found)}"
    raise InputError(ambiguous if found else problem, option)
