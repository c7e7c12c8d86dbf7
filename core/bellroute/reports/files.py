"""Results as files: saving one, and finding the one that a folder holds."""

import os
import re
from pathlib import Path

from bellroute import versioned
from bellroute.csv_cells import write_csv
from bellroute.errors import InputError
from bellroute.presentable import Presentable
from bellroute.reports import html
from bellroute.reports.kinds import KINDS, Kind, describe, kind_of, rows
from bellroute.reports.parts import Table

_FORMAT = re.compile(rb'"format"\s*:\s*"(bellroute-[a-z-]+)"')
_SUFFIXES = ".pdf, .svg, .png, .tex, .csv, .parquet, .html or .json"


def _write_parquet(result: Presentable, path: Path) -> None:
    """A column has the same type whatever the results, though it be empty or hold "inf"."""
    import polars as pl

    found, columns = rows(result), {}
    for name in found[0] if found else ():
        cells = [row[name] for row in found]
        if name.endswith(("_hz", "_ms")) or all(cell is None for cell in cells):
            text = name in ("gain_method", "unstable", "notes", "remark")
            cells = [cell if cell is None else float(cell) for cell in cells]
            columns[name] = pl.Series(cells, dtype=pl.String if text else pl.Float64)
        else:
            columns[name] = pl.Series(cells, strict=False)
    stamp = {name: str(getattr(result, name)) for name in ("format", "format_version")}
    with versioned.replacing(path, binary=True) as stream:
        pl.DataFrame(columns).write_parquet(stream, metadata=stamp)


def save(result: Presentable, path: Path, name: str | None = None) -> Path:
    """Write the kind of file that the suffix names. `name` picks a figure or a table."""
    match path.suffix.lower():
        case ".pdf" | ".svg" | ".png":
            result.plot(name).write_image(path)
        case ".tex":
            from bellroute.reports.latex import tabular

            versioned.write_text(path, tabular(describe(result).find(Table, name)))
        case ".csv" | ".parquet" | ".html" | ".htm" | ".json" if name is not None:
            raise InputError(f"{path} would hold everything, so it takes no name", "name")
        case ".csv":
            found = rows(result)
            write_csv(path, found[0] if found else (), (row.values() for row in found))
        case ".parquet":
            _write_parquet(result, path)
        case ".html" | ".htm":
            versioned.write_text(path, html.page(result))
        case ".json":
            versioned.write_text(path, result.to_json())
        case _:
            raise InputError(f"cannot save {path}: the name must end in {_SUFFIXES}", "path")
    return path


def write_report(result: Presentable, directory: Path) -> Path:
    """Write a result's files, its JSON first, and return the page's path."""
    return [save(result, directory / name) for name in kind_of(result).files][1]


def stored_kind(path: Path) -> Kind | None:
    """The kind of result that a JSON file says it holds, in its first lines."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    with path.open("rb") as stream:
        found = _FORMAT.search(stream.read(1024))
    return KINDS.get(found[1].decode()) if found else None


def locate(path: Path) -> tuple[Path, Kind]:
    """The JSON file and the kind of the result that a folder, or any of its files, stands for."""
    usual = {kind.files[0]: kind for kind in KINDS.values()}
    folder = path.parent if path.is_file() else path
    kinds = {p: usual.get(p.name) or stored_kind(p) for p in sorted(folder.glob("*.json"))}
    found = {file: kind for file, kind in kinds.items() if kind}
    if path.is_file():
        named = {f: k for f, k in found.items() if f.stem == path.stem}
        found = named or {f: k for f, k in found.items() if path.name in k.files}
    else:
        found = {file: kind for file, kind in found.items() if file.name in usual} or found
    if len(found) == 1:
        return found.popitem()
    if found:
        raise InputError(f"{path} holds several results: name {' or '.join(map(str, found))}")
    if path.is_dir() and (path / "points").is_dir():
        raise InputError(f"{path} holds an unfinished sweep: run it again with the same --out")
    if path.suffix == ".html" or (path / "link-map.html").exists():
        raise InputError(f"{path} has no result's JSON with its page: run the command again")
    raise InputError(f"{path} holds no result: it has none of run.json, {', '.join(usual)}")
