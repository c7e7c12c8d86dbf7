"""Names of columns: their words, and the unit of time that one may end with."""

import re
import unicodedata

from bellroute.tables.text import UNDECODED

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


def words(name: str) -> list[str]:
    """The words of a name in any style: `serviceTimeMs`, `SERVICE_TIME_MS`, `Service time (ms)`."""
    # The µ of Windows-1252 is not UTF-8, and without it µs would pass for seconds.
    name = re.sub(rf"(?<![^\W_]){UNDECODED}(?=[sS])", "u", unicodedata.normalize("NFKC", name))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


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
    """One spelling for a label, which a spreadsheet may have turned from 1 into 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", folded(label))
