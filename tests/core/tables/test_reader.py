"""A user's table, read into labels and checked numbers."""

import gzip
import io

import polars as pl
import pytest

from bellroute.errors import InputError
from bellroute.tables.reader import read_table

CLEAN = "input_a,payoff\n01,1.5\nmax,-2\n#2,0.25\n=café,1e3\nNA,0\n"
LABELS, PAYOFFS = ["01", "max", "#2", "=café", "NA"], [1.5, -2, 0.25, 1000, 0]
FRAME = pl.DataFrame({"input_a": LABELS, "payoff": PAYOFFS}, strict=False)
FRAME.write_parquet(PARQUET := io.BytesIO())
SAVED = {
    "clean": CLEAN,
    "marked": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "titled": "My game,\n\n" + CLEAN.replace("input_a,payoff", "Input A, PAYOFF") + ",\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "json": FRAME.write_json(),
    "json lines": FRAME.write_ndjson(),
    "parquet": PARQUET.getvalue(),
}


@pytest.fixture
def read(tmp_path):
    def columns(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with read_table(path, ["input_a", "payoff"], "game", **options) as table:
            return table.labels("input_a"), table.numbers("payoff").tolist()

    return columns


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    assert read(SAVED[way]) == (LABELS, PAYOFFS)


@pytest.mark.parametrize(
    "cell", ["-", "+", "x", "nan", "inf", "1e999", "#N/A", "5 ms", "5%", "1:02:03"]
)
def test_no_cell_is_coerced_to_a_number(read, cell):
    with pytest.raises(InputError, match=r"table\.csv: line 3: .* in column 'payoff' is not") as e:
        read(CLEAN.replace("-2", cell))
    assert e.value.option == "game"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("max", ""), "line 3: column 'input_a' has no value"),
        (CLEAN.replace("-2", "-2,7"), "line 3: the row does not have the 2 cells"),
        (CLEAN.encode("cp1252"), "line 5: .* is not UTF-8"),
        (CLEAN.replace("payoff", "reward"), "one column named payoff, and has 'input_a', 'reward'"),
        ("input_a,payoff,Payoff\na,1,2\n", "one column named payoff"),
        ("input_a,payoff,payoff\na,1,2\n", "one column named payoff"),
        ('input_a,payoff\na,"1,234"\nb,5\n', "line 2: .* could be 1234 or 1.234"),
        ("input_a,payoff\n", "only a header"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_table_past_its_limit_is_refused(read):
    with pytest.raises(InputError, match="over 4 rows"):
        read(CLEAN, max_rows=4)
