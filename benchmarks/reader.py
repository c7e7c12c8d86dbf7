"""The request-log reader's time and memory, as ratios to plain pyarrow on the same file.

Each reading runs in a process of its own, so that its peak memory is its own. Times are
processor seconds, which a busy machine disturbs less than it does the wall clock.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from bellroute.logs.reader import read_trace

BATCH_ROWS = 250_000
# Each kind's header, and its line as text around the columns that `write` makes.
KINDS = {
    "csv": ("timestamp,status,size\n", "{iso}|,200,|{size}|\n"),
    "european-csv": ("Zeit;status;size\n", "{dotted}|;200;|{comma}|\n"),
    "json-lines": ("", '{"timestamp": |{ms}|, "status": 200, "size": |{size}|}\n'),
    "nginx": ("", '10.0.0.1 - - [|{local}| +0000] "GET / HTTP/1.1" 200 612 "-" "curl" |{size}|\n'),
}


def write(path: Path, kind: str, rows: int) -> None:
    header, line = KINDS[kind]
    rng = np.random.default_rng(1)
    with path.open("w") as stream:
        stream.write(header)
        for start in range(0, rows, BATCH_ROWS):
            count = min(BATCH_ROWS, rows - start)
            ms = pa.array(1_706_695_200_000 + 10 * np.arange(start, start + count))
            stamps = ms.cast(pa.timestamp("ms"))
            size = pa.array(np.char.mod("%.3f", rng.exponential(size=count)))
            columns = {"{ms}": ms.cast(pa.string()), "{size}": size}
            if kind == "csv":
                columns["{iso}"] = stamps.cast(pa.string())
            elif kind == "european-csv":
                columns["{dotted}"] = pc.strftime(stamps, "%d.%m.%Y %H:%M:%S")
                columns["{comma}"] = pc.replace_substring(size, ".", ",")
            elif kind == "nginx":
                whole = stamps.cast(pa.timestamp("s"), safe=False)
                columns["{local}"] = pc.strftime(whole, "%d/%b/%Y:%H:%M:%S")
            parts = [columns.get(part, part) for part in line.split("|")]
            stream.writelines(pc.binary_join_element_wise(*parts, "").to_pylist())


def with_bellroute(path: Path) -> int:
    return len(read_trace(path, need_times=True).sizes)


def with_pyarrow(path: Path) -> int:
    if path.name == "json-lines":
        return len(pyarrow.json.read_json(path))
    separator = {"csv": ",", "european-csv": ";", "nginx": " "}[path.name]
    options = pyarrow.csv.ReadOptions(autogenerate_column_names=path.name == "nginx")
    return len(pyarrow.csv.read_csv(path, options, pyarrow.csv.ParseOptions(delimiter=separator)))


def measure(read: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    """Rows read, processor seconds, and peak megabytes."""
    start = time.process_time()
    rows = read(path)
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return rows, time.process_time() - start, peak_kb / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_200_000, 12_000_000])
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    args = parser.parse_args()
    print("| log | rows | file MB | seconds | × pyarrow | peak MB | × pyarrow |")
    print("| --- |" + " ---: |" * 6)
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for kind in args.kinds:
            path = Path(folder, kind)
            for rows in args.rows:
                pool.submit(write, path, kind, rows).result()
                read, seconds, peak = pool.submit(measure, with_bellroute, path).result()
                peer_read, peer_seconds, peer_peak = pool.submit(
                    measure, with_pyarrow, path
                ).result()
                if not read == peer_read == rows:
                    raise SystemExit(f"{kind}: wrote {rows} rows, but read {read} and {peer_read}")
                print(
                    f"| {kind} | {rows:,} | {path.stat().st_size / 2**20:,.0f} "
                    f"| {seconds:.1f} | {seconds / peer_seconds:.1f} "
                    f"| {peak:,.0f} | {peak / peer_peak:.1f} |",
                    flush=True,
                )
            path.unlink()


if __name__ == "__main__":
    main()
