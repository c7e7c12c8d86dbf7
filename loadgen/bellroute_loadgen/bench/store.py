"""A live run on disk: `run.json` and `requests.csv`, from which its report can be made again."""

import csv
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bellroute import versioned
from bellroute.csv_cells import cell_text, write_csv
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.model.workload import Workload
from bellroute.stats.result import Result
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.records import TIMES, Manifest, Recording, Records

MANIFEST = "run.json"
REQUESTS = "requests.csv"

COLUMNS = (
    *("policy", "pair_index", "router", "size", "server", "decided_by", "wait"),
    *("request_id", "scheduled", "estimate", "rank", *TIMES, "diverted", "error"),
)


def _cells(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _rows(
    name: str, workload: Workload, records: Records, fleet: Fleet
) -> Iterator[tuple[object, ...]]:
    times, rows = records.times, range(records.sent)
    return zip(
        [name] * records.sent,
        workload.pair_index.tolist(),
        [fleet.sides[side] for side in workload.side.tolist()],
        workload.size.tolist(),
        [None if server < 0 else server for server in records.server.tolist()],
        records.decided_by.tolist(),
        _cells(times["buffer_wait"] + times["queue_wait"]),
        rows,
        workload.time.tolist(),
        workload.estimate.tolist(),
        workload.rank.tolist(),
        *(_cells(times[column]) for column in TIMES),
        records.diverted.astype(int).tolist(),
        [records.errors.get(row, "") for row in rows],
        strict=False,
    )


def save(recording: Recording, directory: Path) -> None:
    """Write what has been measured so far."""
    workload, fleet = recording.workload, recording.manifest.plan.settings.fleet
    each = (_rows(name, workload, found, fleet) for name, found in recording.records.items())
    write_csv(directory / REQUESTS, COLUMNS, itertools.chain.from_iterable(each))
    sent = {name: records.sent for name, records in recording.records.items()}
    versioned.write_text(
        directory / MANIFEST, versioned.to_json(replace(recording.manifest, sent=sent))
    )


def _table(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row with its line, also after a spreadsheet has sorted the file and saved it again."""
    with path.open("rb") as raw:
        encoding = json.detect_encoding(raw.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        for delimiter in ",;\t|":
            text.seek(0)
            reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
            for cells in itertools.islice(reader, 20):
                header = [cell.strip().lower() for cell in cells]
                if set(COLUMNS) <= set(header):
                    for row in reader:
                        if any(cell.strip() for cell in row):
                            padded = [cell.strip() for cell in row] + [""] * len(header)
                            yield reader.line_num, dict(zip(header, padded, strict=False))
                    return
    raise InputError(f"{path} lacks the header of a run's records: {', '.join(COLUMNS)}")


def _number(cell: str) -> float:
    value = float(cell.replace(",", ".").replace("−", "-"))
    if not math.isfinite(value):
        raise ValueError(cell)
    return value


def _fill(
    cells: dict[str, str], row: int, workload: Workload, records: Records, fleet: Fleet
) -> None:
    workload.side[row] = fleet.sides.index(cells["router"].lower())
    workload.pair_index[row], workload.rank[row] = (
        _number(cells["pair_index"]),
        _number(cells["rank"]),
    )
    workload.time[row], workload.size[row] = _number(cells["scheduled"]), _number(cells["size"])
    workload.estimate[row] = _number(cells["estimate"])
    for column in TIMES:
        if cells[column] or not cells["error"]:
            records.times[column][row] = _number(cells[column])
    if cells["error"]:
        records.errors[row] = cell_text(cells["error"])
    else:
        records.server[row] = [*range(fleet.servers)].index(_number(cells["server"]))
        records.decided_by[row] = cells["decided_by"].lower()
        records.diverted[row] = _number(cells["diverted"]) == 1


def load(directory: Path) -> Recording:
    """A stored run. Records that are missing or doubled are an error, never passed over."""
    manifest = versioned.load(directory / MANIFEST, Manifest, "bellroute-run", 1)
    path, count = directory / REQUESTS, max(manifest.sent.values(), default=0)
    if (
        not manifest.sent.keys() <= manifest.plan.rules.keys()
        or min(manifest.sent.values(), default=0) < 0
    ):
        raise InputError(f"{directory / MANIFEST}: `sent` does not match the plan")
    # Checked before any array is made: a row takes at least a byte for each column.
    if (total := sum(manifest.sent.values())) * len(COLUMNS) > (
        path.is_file() and path.stat().st_size
    ):
        raise InputError(f"{path} is missing or too short for the {total:,} requests in {MANIFEST}")
    time, size, estimate = np.zeros((3, count))
    side, index, rank = np.zeros((3, count), dtype=np.int64)
    workload = Workload(time, side, size, estimate, index, rank)
    records = {name: Records(count) for name in manifest.sent}
    missing = {name: np.ones(sent, dtype=bool) for name, sent in manifest.sent.items()}
    try:
        for line, cells in _table(path):
            try:
                name, row = cell_text(cells["policy"]), int(_number(cells["request_id"]))
                if not (0 <= row < len(missing[name]) and missing[name][row]):
                    raise KeyError(row)
                missing[name][row] = False
                _fill(cells, row, workload, records[name], manifest.plan.settings.fleet)
            except (KeyError, ValueError, OverflowError) as error:
                cause = (
                    "it is no request of this run, or a repeat"
                    if isinstance(error, KeyError)
                    else error
                )
                raise InputError(f"{path}, line {line}: {cause}") from None
            records[name].sent += 1
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}") from None
    for name, rows in missing.items():
        if rows.any():
            raise InputError(
                f"{path} lacks {rows.sum()} of the {manifest.sent[name]} requests of {name}"
            )
    return Recording(manifest, workload, records)


def stored_result(directory: Path) -> Result:
    """A folder's result: worked out again from its records, or as stored if it keeps none."""
    if (directory / MANIFEST).exists():
        return analyse(load(directory))
    return Result.read(directory / "report.json")
