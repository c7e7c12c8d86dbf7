"""A live run on disk: `run.json` and `requests.csv`, from which its report can be made again."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bellroute import versioned
from bellroute.arrays import Bools, Ints
from bellroute.csv_cells import cell_text, write_csv
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.model.workload import Workload
from bellroute.tables.text import naming, open_content
from bellroute_loadgen.bench.records import TIMES, Manifest, Recording, Records

if TYPE_CHECKING:
    from bellroute.tables.reader import Cells

MANIFEST = "run.json"
REQUESTS = "requests.csv"

COLUMNS = (
    *("policy", "pair_index", "router", "size", "server", "decided_by", "wait"),
    *("request_id", "scheduled", "estimate", "rank", *TIMES, "diverted", "error"),
)


def _cells(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _rows(name: str, recording: Recording) -> Iterator[tuple[object, ...]]:
    workload, records = recording.workload, recording.records[name]
    fleet = recording.manifest.plan.settings.fleet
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
    rows = (row for name in recording.records for row in _rows(name, recording))
    write_csv(directory / REQUESTS, COLUMNS, rows)
    sent = {name: records.sent for name, records in recording.records.items()}
    manifest = replace(recording.manifest, sent=sent)
    versioned.write_text(directory / MANIFEST, versioned.to_json(manifest))


def _fill(cells: "Cells", rows: Ints, workload: Workload, records: Records, fleet: Fleet) -> None:
    """Put one policy's cells at these rows of its records, and of the workload."""
    sides = {label: side for side, label in enumerate(fleet.sides)}
    side = cells.text("router").str.to_lowercase().replace_strict(sides, default=-1).to_numpy()
    cells.refuse("router", side < 0, "is no router of this run")
    workload.side[rows], workload.time[rows] = side, cells.numbers("scheduled")
    for name in ("pair_index", "rank", "size", "estimate"):
        getattr(workload, name)[rows] = cells.numbers(name, whole=name in ("pair_index", "rank"))
    errors = cells.text("error")
    failed = (errors != "").to_numpy()
    records.errors.update(
        zip(rows[failed].tolist(), map(cell_text, errors.filter(failed)), strict=True)
    )
    for name in TIMES:
        given = ~failed | (cells.text(name) != "").to_numpy()
        records.times[name][rows[given]] = cells.only(given).numbers(name)
    cells, done = cells.only(~failed), rows[~failed]
    servers = cells.numbers("server", whole=True)
    cells.refuse("server", (servers < 0) | (servers >= fleet.servers), "is no server of this run")
    records.server[done], records.diverted[done] = servers, cells.numbers("diverted") == 1
    records.decided_by[done] = cells.text("decided_by").str.to_lowercase().to_numpy()
    records.sent += len(rows)


def _claim(cells: "Cells", missing: Bools) -> Ints:
    """The requests that these cells are of, which must be among those still missing."""
    ids = cells.numbers("request_id", whole=True)
    cells.refuse("request_id", (ids < 0) | (ids >= len(missing)), "is no request of this run")
    rows, again = ids.astype(np.int64), np.ones(len(ids), dtype=bool)
    again[np.unique(rows, return_index=True)[1]] = False
    cells.refuse("request_id", again | ~missing[rows], "is a repeat")
    missing[rows] = False
    return rows


def load(directory: Path) -> Recording:
    """A stored run. Records that are missing or doubled are an error, never passed over."""
    # Here, because a load generator only writes, and must start without Polars.
    from bellroute.tables.reader import read_blocks
    from bellroute.tables.rows import NoRowsError

    manifest = versioned.load(directory / MANIFEST, Manifest)
    path, count = directory / REQUESTS, max(manifest.sent.values(), default=0)
    if any(sent < 0 or name not in manifest.plan.rules for name, sent in manifest.sent.items()):
        raise InputError(f"{directory / MANIFEST}: `sent` does not match the plan")
    # Checked before any array is made: a row takes at least a byte for each column.
    total = sum(manifest.sent.values())
    if total * len(COLUMNS) > (path.is_file() and path.stat().st_size):
        raise InputError(f"{path} is missing or too short for the {total:,} requests in {MANIFEST}")
    time, size, estimate = np.zeros((3, count))
    side, index, rank = np.zeros((3, count), dtype=np.int64)
    workload = Workload(time, side, size, estimate, index, rank)
    records = {name: Records(count) for name in manifest.sent}
    missing = {name: np.ones(sent, dtype=bool) for name, sent in manifest.sent.items()}
    fleet = manifest.plan.settings.fleet
    with naming(path, None), open_content(path) as content, suppress(NoRowsError):
        for block in read_blocks(content, COLUMNS):
            policies = block.text("policy").str.strip_prefix("'")
            unknown = ~policies.is_in(list(records)).to_numpy()
            block.refuse("policy", unknown, "is no policy of this run")
            for name in policies.unique(maintain_order=True):
                cells = block.only((policies == name).to_numpy())
                _fill(cells, _claim(cells, missing[name]), workload, records[name], fleet)
    for name, rows in missing.items():
        if rows.any():
            raise InputError(
                f"{path} lacks {rows.sum()} of the {manifest.sent[name]} requests of {name}"
            )
    return Recording(manifest, workload, records)
