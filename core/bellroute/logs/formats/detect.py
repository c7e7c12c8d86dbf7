"""Tells a log's format from its content, since a pipe has no file name."""

import re

from bellroute.errors import InputError
from bellroute.logs.content import as_utf8, read_bytes
from bellroute.logs.formats.delimited import open_delimited
from bellroute.logs.formats.json_logs import open_json
from bellroute.logs.formats.nginx import is_nginx, open_nginx
from bellroute.logs.formats.parquet import open_parquet
from bellroute.logs.sheet import Sheet

_PREAMBLE = re.compile(rb"(?:\s++|(?:```|//|#)[^\n]*+)*+")
_JSON = re.compile(rb'\{\s*["}]|\[\s*(?:[{\["\]]|-?[\d.eE+-]+\s*(?:,|\]\s*$))')


def open_sheet(path: str, decimal: str | None) -> Sheet:
    data = read_bytes(path)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        return open_parquet(data)
    data = as_utf8(data)
    if not data or data.isspace():
        raise InputError("is empty")
    preamble = _PREAMBLE.match(data)
    start = preamble.end() if preamble else 0
    if _JSON.match(data, start):
        return open_json(data, start)
    if re.match(rb"(?i)<(\?xml|!doctype|html|testResults)", data[start : start + 20]):
        raise InputError("is XML or HTML; save it as CSV (in JMeter, set output_format=csv)")
    if is_nginx(data):
        return open_nginx(data)
    return open_delimited(data, decimal)
