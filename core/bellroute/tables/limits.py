"""How large a file may be. One past a limit is refused before it can exhaust memory."""

from bellroute.errors import InputError

MAX_ROWS = 20_000_000
MAX_BYTES = 4 * 2**30
# One JSON document becomes Python objects, at about ten times its own size.
MAX_JSON_MIB = 512
MAX_LINE_BYTES = 2**24
MAX_COLUMNS = 2_000
# The first rows, which settle how a table is read.
SAMPLE_ROWS = 500
# Logs shrink 5 to 30 times. Past the allowance, far more than that is a decompression bomb.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 2**27


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"has over {MAX_ROWS:,} rows, which is the limit; give a part of it")


def check_bytes(count: int, packed: int | None = None) -> None:
    """Refuse `count` bytes of content, which came out of `packed` bytes if compressed."""
    if count > MAX_BYTES:
        raise InputError(f"holds over {MAX_BYTES:,} bytes, which is the limit; give a part of it")
    if packed is not None and count > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        raise InputError(
            f"expands to over {MAX_EXPANSION} times its size, as a decompression bomb does; "
            "if it is a real table, give it as uncompressed text"
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"has over {MAX_COLUMNS:,} columns, which is the limit")
