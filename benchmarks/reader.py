"""The request-log reader's time and memory, beside a bare read of the same columns.

A bare read gives typed columns, dates parsed, and checks nothing. Each reading runs in a process
of its own, so that its peak memory is its own. Times are processor seconds, which a busy machine
disturbs less than it does the wall clock. Exits with 1 if a target is missed.
"""

import argparse
import gzip
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

from bellroute.errors import InputError
from bellroute.logs.reader import read_trace

MAX_RATIO = 2.0
MAX_PEAK_MB = 1000
MAX_REFUSAL_S = 10
MEMORY_CAP = 2 * 2**30
BATCH_ROWS = 500_000
CLF = "%d/%b/%Y:%H:%M:%S %z"
NGINX = '10.0.0.1 - - [{}] "GET / HTTP/1.1" 200 612 "-" "curl" {}'
STAMP = "2024-01-31T10:00:00.123456789Z"
DOCKER = r'{{"log":"%s\n","stream":"stdout","time":"%s"}}'
# The words that each wrapper puts before a line.
PREFIX_WORDS = {"nginx-cri": 3, "nginx-syslog": 5, "nginx-compose": 3}
# Each kind's header, its line around the time and the size, and the form of the time.
KINDS = {
    "csv": ("timestamp,status,size\n", "{},200,{}", "%Y-%m-%d %H:%M:%S%.3f"),
    "json-lines": ("", '{{"timestamp": {}, "status": 200, "size": {}}}', "%s%3f"),
    "nginx": ("", NGINX, CLF),
    "nginx-cri": ("", f"{STAMP} stdout F {NGINX}", CLF),
    "nginx-syslog": ("", f"Jan 31 10:00:00 web1 nginx: {NGINX}", CLF),
    "nginx-compose": ("", f"web-1  | {NGINX}", CLF),
    "nginx-docker": ("", DOCKER % (NGINX.replace('"', r"\""), STAMP), CLF),
}
# Made piece by piece: a first piece, a piece to repeat, how often, and whether to compress.
REFUSED = {
    "42 million {} in a list": (b"[", b"{}," * 10**6, 42, True),
    "42 million {} lines": (b"", b"{}\n" * 10**6, 42, True),
    "10 million ragged rows": (b"time,size\n" + b"1,2\n" * 300, b"1,2,3\n" * 10**6, 10, False),
    "30 million rows": (b"size\n", b"1.5\n" * 10**6, 30, False),
    "2 GB of text in 2 MB": (b"size\n", b"1\n" * 10**6, 1000, True),
}


def write(path: Path, rows: int) -> None:
    header, line, form = KINDS[path.name]
    rng = np.random.default_rng(1)
    with path.open("wb") as stream:
        stream.write(header.encode())
        for start in range(0, rows, BATCH_ROWS):
            ms = 1_706_695_200_000 + 10 * np.arange(start, min(start + BATCH_ROWS, rows))
            stamps = pl.Series(ms).cast(pl.Datetime("ms", "UTC")).dt.strftime(form)
            sizes = pl.Series(rng.exponential(size=len(ms))).cast(pl.Decimal(9, 3))
            lines = pl.select(pl.format(line, stamps, sizes))
            lines.write_csv(stream, include_header=False, quote_style="never")


def with_bellroute(path: Path) -> int:
    return len(read_trace(path, need_times=True).sizes)


def with_polars(path: Path) -> int:
    if path.name == "json-lines":
        schema = {"timestamp": pl.Int64, "status": pl.Int64, "size": pl.Float64}
        return len(pl.read_ndjson(path, schema=schema))
    if path.name == "csv":
        stamp = pl.col("timestamp").str.to_datetime(KINDS["csv"][2])
        return len(pl.read_csv(path).with_columns(stamp))
    source: Path | bytes = path
    if path.name == "nginx-docker":
        source = pl.read_ndjson(path, schema={"log": pl.String})["log"].str.join("").item().encode()
    columns = [at + PREFIX_WORDS.get(path.name, 0) for at in (3, 4, 6, 10)]
    frame = pl.read_csv(source, separator=" ", has_header=False, columns=columns)
    stamp = pl.concat_str(pl.nth(0), pl.nth(1), separator=" ").str.to_datetime(f"[{CLF}]")
    return len(frame.select(stamp, pl.nth(2, 3)))


def with_duckdb(path: Path) -> int:
    import duckdb

    query = {
        "csv": "* from read_csv(?)",
        "json-lines": "* from read_json(?)",
        "nginx": f"strptime(column03 || ' ' || column04, '[{CLF}]')::timestamp, column06, column10 "
        "from read_csv(?, sep=' ', header=false, quote='\"', types={'column04': 'varchar'})",
    }[path.name]
    columns = duckdb.execute(f"select {query}", [str(path)]).fetchnumpy()
    return len(next(iter(columns.values())))


def refuse(path: Path) -> int:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    try:
        read_trace(path)
    except InputError:
        return 0
    raise SystemExit(f"{path.name} was not refused")


def measure(read: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    """Rows read, processor seconds, and peak megabytes."""
    start = time.process_time()
    rows = read(path)
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rows, time.process_time() - start, peak_kb / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--kinds", nargs="*", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--duckdb", action="store_true", help="time DuckDB too; install it first")
    parser.add_argument("--no-refusals", action="store_true")
    args = parser.parse_args()
    missed = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        print("| log | file MB | reader | seconds | × Polars | peak MB |")
        print("| --- | ---: | --- | ---: | ---: | ---: |")
        for kind in args.kinds:
            path = Path(folder, kind)
            pool.submit(write, path, args.rows).result()
            readers = [with_bellroute, with_polars]
            readers += [with_duckdb] * (args.duckdb and not kind.startswith("nginx-"))
            results = [pool.submit(measure, read, path).result() for read in readers]
            for read, (rows, seconds, peak) in zip(readers, results, strict=True):
                if rows != args.rows:
                    raise SystemExit(f"{kind}: wrote {args.rows} rows, but read {rows}")
                print(
                    f"| {kind} | {path.stat().st_size / 2**20:,.0f} | {read.__name__[5:]} "
                    f"| {seconds:.2f} | {seconds / results[1][1]:.1f} | {peak:,.0f} |",
                    flush=True,
                )
            if results[0][1] > MAX_RATIO * results[1][1] or results[0][2] > MAX_PEAK_MB:
                missed.append(kind)
            path.unlink()
        for name, (first, piece, times, packed) in () if args.no_refusals else REFUSED.items():
            pack = gzip.compress if packed else bytes
            (path := Path(folder, name)).write_bytes(pack(first) + pack(piece) * times)
            _, seconds, peak = pool.submit(measure, refuse, path).result()
            print(f"{name}: refused in {seconds:.1f} s and {peak:,.0f} MB", flush=True)
            missed += [name] * (seconds > MAX_REFUSAL_S)
    if missed:
        raise SystemExit(f"missed a target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
