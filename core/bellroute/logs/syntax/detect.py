"""Tells how a file is laid out from its content, since a pipe has no file name."""

import re

from bellroute.errors import InputError
from bellroute.logs.source import Content, Text
from bellroute.logs.syntax.delimited import open_delimited
from bellroute.logs.syntax.json_logs import open_json
from bellroute.logs.syntax.parquet import open_parquet
from bellroute.logs.syntax.text import open_text
from bellroute.logs.table import Table

# A proxy may write some hundreds of lines as it starts.
_TOP_LINES = 2000


def open_table(content: Content, decimal: str | None, log_format: str | None) -> Table | str:
    """The file as a table, or why it holds no rows, as a log that was just rotated may not."""
    if content.head.startswith(b"PAR1") and b"\0" in content.head[:4096]:
        return open_parquet(content.readall())
    text = Text(content)
    if not text.top.strip():
        return "is empty"
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|testResults)", text.top):
        raise InputError("is XML or HTML; save it as CSV (in JMeter, set output_format=csv)")
    lines = text.top.split("\n", _TOP_LINES)[:_TOP_LINES]
    table = None if log_format else open_json(text, lines)
    return table or open_text(text, lines, log_format) or open_delimited(text, lines, decimal)
