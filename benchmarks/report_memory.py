"""The memory that `bellroute report` needs for each row of a live run, beside a peer's.

    python benchmarks/report_memory.py PATH/TO/OTHER/CHECKOUT [ROWS]

The peer is a checkout with its own `.venv`. Each reports on a stored sample repeated to ROWS rows,
and to half as many: the growth leaves out what imports and the page take. The target is a
quarter of the memory of the release e217bf2.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

SAMPLE = Path(__file__).parents[1] / "tests" / "compatibility" / "v1" / "bench"
TARGET = 0.25


def lengthen(folder: Path, rows: int) -> int:
    """Repeat a run's requests, one stretch after another, and return the number of rows."""
    with (SAMPLE / "requests.csv").open(newline="") as stream:
        sample = list(csv.DictReader(stream))
    steps = {
        name: int(max(float(row[name]) for row in sample)) + 1
        for name in ("request_id", "pair_index", "rank")
    }
    span = max(float(row["finish"]) for row in sample) + 1
    steps |= dict.fromkeys(("scheduled", "arrival", "start", "finish"), span)
    repeats = rows // len(sample)
    with (folder / "requests.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, sample[0])
        writer.writeheader()
        for repeat in range(repeats):
            for row in sample:
                moved = {n: type(step)(row[n]) + repeat * step for n, step in steps.items()}
                writer.writerow(row | moved)
    run = json.loads((folder / "run.json").read_text())
    run["sent"] = {name: sent * repeats for name, sent in run["sent"].items()}
    (folder / "run.json").write_text(json.dumps(run))
    return repeats * len(sample)


def peak_bytes(python: str, folder: Path) -> int:
    command = [python, "-m", "bellroute_cli", "report", str(folder), "--json"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    # Repeated records need not match their replay, which is exit status 3.
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_maxrss * 1024


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    pythons = {"this": sys.executable, "peer": str(Path(sys.argv[1]) / ".venv/bin/python")}
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (shutil.copytree(SAMPLE, Path(scratch) / name) for name in "ab")
        rows = int(sys.argv[2]) if len(sys.argv) > 2 else 600_000
        added = lengthen(long, rows) - lengthen(short, rows // 2)
        each = {n: (peak_bytes(p, long) - peak_bytes(p, short)) / added for n, p in pythons.items()}
    ratio = each["this"] / each["peer"]
    print(f"{added:,} more rows: {each['this']:.0f} bytes a row, and the peer {each['peer']:.0f}")
    print(f"ratio {ratio:.2f}, target at most {TARGET}")
    sys.exit(ratio > TARGET)


if __name__ == "__main__":
    main()
