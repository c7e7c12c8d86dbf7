import json
import math
from html import unescape

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.csv_cells import cell_text, text_cell
from bellroute.reports import html, numbers, plots
from bellroute.stats.intervals import Interval
from tests.browser import open_page

RISKY_TEXT = st.text(st.sampled_from("=+-@＝' \t\r<>&/!;ab"))


def embedded(series, x):
    text = str(html.plot_json(plots.Plot("", "", x, x, [series])))
    assert "<" not in text
    return json.loads(text)


@given(RISKY_TEXT)
def test_any_label_reaches_plotly_as_plain_text(text):
    series = plots.Series(text, [0], [0], "#000", labels=[(text, 0, 0)], hover=[text])
    found = embedded(series, plots.categories(text, [text]))
    (trace,), x = found["data"], found["layout"]["xaxis"]
    labels = (trace["name"], *trace["text"], *trace["hovertext"], *x["ticktext"])
    for label in (*labels, x["title"]["text"]):
        assert "<" not in label
        assert unescape(label) == text


def test_a_page_leaves_out_infinite_points():
    series = plots.Series("", [0, 1, 2], [1, math.inf, math.nan], "#000", marker=0)
    assert embedded(series, plots.Axis(""))["data"][0]["y"] == [1, None, None]


def test_the_grid_does_not_hide_the_line_at_no_gain(bench):
    (line,) = bench.plot("gain").layout.shapes
    assert (line.x0, line.x1, line.layer) == (0, 0, "above")


def test_plotly_is_inlined_once_and_only_for_figures(bench, empty):
    banner = "* plotly.js v"
    assert html.page(bench).count(banner) == 1
    assert banner not in html.page(empty)


def test_policies_keep_their_colours_and_never_share_one():
    names = ["block-round-robin:3", "block-round-robin:5", "a:B", "c:D", "entangled", "classical"]
    chosen = plots.colours(names)
    assert len(set(chosen.values())) == len(names)
    assert chosen["entangled"] == plots.colour("entangled") == "#0072b2"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "–"),
        (Interval(math.nan), "– (no interval)"),
        (Interval(-0.00001, -0.5, 0.25), "0.000 (−0.500 to 0.250)"),
        (Interval(123.456, 99, 12345.6), "123.5 (99.000 to 12,346)"),
        (Interval(3e12), "3.00e+12 (no interval)"),
    ],
)
def test_intervals_as_text(value, text):
    assert numbers.interval(value) == text


@given(RISKY_TEXT)
def test_no_cell_starts_a_formula_and_none_loses_its_text(text):
    cell = text_cell(text)
    assert not cell.lstrip().startswith(tuple("=+-@＝"))
    assert not cell.startswith(("\t", "\r"))
    assert cell_text(cell) == text


def test_ordinary_cells_are_untouched():
    assert text_cell("block-round-robin:3") == "block-round-robin:3"
    assert text_cell("=1+1") == "'=1+1"


def test_the_browser_notices_errors_and_requests(tmp_path):
    page = tmp_path / "bad.html"
    page.write_text('<img src="missing.png"><script>throw new Error("broken")</script>')
    with open_page(page) as visit:
        assert "broken" in visit.errors
        assert visit.requests == [(tmp_path / "missing.png").as_uri()]
