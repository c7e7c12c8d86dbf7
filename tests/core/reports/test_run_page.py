import html
import re
from dataclasses import replace

import pytest

from bellroute.reports.files import write_report
from bellroute.reports.html import page as render
from tests.browser import PHONE, open_page


def words(result):
    """The page's text, without a browser."""
    body = render(result).partition("<main>")[2].partition("</main>")[0]
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", body)).split())


def row(visit, table, place=0):
    cells = visit.page.locator(f"#{table} tbody tr").nth(place).locator("td")
    return cells.all_inner_texts()


def test_a_bench_page_works_offline_and_shows_what_was_measured(bench, tmp_path):
    policy = bench.policies["entangled"]
    wait, throughput = policy.wait, policy.throughput
    with open_page(write_report(bench, tmp_path)) as visit:
        assert visit.errors == visit.requests == []
        assert visit.plots == 3
        assert all(sentence in visit.text for sentence in bench.finding)
        assert bench.finding[0] in visit.page.inner_text("main > section >> nth=0")
        assert row(visit, "summary")[0].split("\n") == [
            f"{wait.mean:.3f}",
            f"{wait.low:.3f} to {wait.high:.3f}",
            "theory 5.182",
        ]
        assert "theory" not in "".join(row(visit, "summary", 3))
        parts = (wait, policy.wait_p50, policy.wait_p99, policy.buffer_wait, policy.queue_wait)
        assert [cell.split()[0] for cell in row(visit, "waits")] == [
            f"{part.mean:.2f}" for part in (*parts, policy.size_weighted_wait)
        ]
        measured = f"{wait.mean:.3f}", f"{throughput.mean:.3f}"
        ideal = f"{bench.policies['entangled'].timing.replay_wait:.3f}"
        assert row(visit, "replay") == [measured[0], ideal, "1.2%", measured[1], "0.507", "0.3%"]
        timing = ["0.41", "1.73", "12.52", "24.6", "131.9", "1.84", "5.27"]
        assert row(visit, "generator") == [*timing, "–"]
        assert row(visit, "servers") == ["49.7%", "79.1% / 80.6%", "1,234 / 1,187"]
        assert row(visit, "accounting") == ["12,000", "12,000", "0", "11,400", "stream 12,000", "0"]

        traces = visit.page.evaluate("document.querySelectorAll('.plot')[1].data")
        (point,) = (t for t in traces if t["name"] == "entangled" and "error_y" in t)
        assert (point["x"], point["y"]) == ([throughput.mean], [wait.mean])
        assert point["error_y"]["array"] == [wait.high - wait.mean]
        assert sum(t["mode"] == "lines" for t in traces) == 3

        shown = visit.page.locator(".map").first.locator("tr").nth(1).locator("td")
        assert shown.all_inner_texts() == [f"{100 * s:.0f}" for s in policy.split_by_size[0]]


def test_nothing_is_cut_off_on_a_phone(bench, tmp_path):
    with open_page(write_report(bench, tmp_path), PHONE) as visit:
        assert visit.plots == 3
        assert not visit.overflows
        clipped = "tables => tables.filter(t => t.scrollWidth > t.clientWidth).length"
        assert visit.page.locator(".scroll").evaluate_all(clipped) == 0


def test_hostile_names_stay_text(hostile, hostile_name, tmp_path):
    with open_page(write_report(hostile, tmp_path), PHONE) as visit:
        page = visit.page
        hover = "plot => Plotly.Fx.hover(plot, [{curveNumber: 0, pointNumber: 0}])"
        page.locator(".plot").last.evaluate(hover)
        assert page.locator(".hovertext").text_content().startswith(hostile_name)
        assert page.locator(".legendtext").all_text_contents() == [
            hostile_name,
            f"best {hostile_name}, theory",
            hostile_name,
        ]
        assert page.inner_text("#summary tbody th") == f"{hostile_name}\nneeds sizes"
        assert f"The trace {hostile_name} has 10 requests" in visit.text
        assert page.locator("img, b, a[href=x], svg a").count() == 0
        assert visit.errors == visit.requests == []
        assert not visit.overflows


def test_an_empty_run_renders_as_invalid(empty, tmp_path):
    with open_page(write_report(empty, tmp_path)) as visit:
        assert visit.errors == visit.requests == []
        assert visit.plots == 0
        opening = visit.page.inner_text("#finding.bad")
        assert "Invalid run" in opening
        assert "Interrupted." in opening
        assert "size-interval is unstable: server 1 gets a load of 1.2." in visit.text
        assert visit.page.locator("td.bad").all_inner_texts() == ["unstable", "7"]
        assert not re.search(r"\b(None|nan)\b", visit.text)


def test_a_run_without_any_policy_renders(empty):
    assert "Invalid run" in words(replace(empty, policies={}))


@pytest.mark.parametrize(
    ("options", "heading"),
    [
        ({"pairs": 1}, "Gain not resolved"),
        ({"pairs": 30}, "Gain not resolved"),
        ({"source": "blind"}, "Control: no entanglement took part"),
        ({"pairs": 300, "arrivals": "mmpp:0.1", "pairing": "clock:1.5"}, "Gain not resolved"),
    ],
)
def test_a_run_that_shows_no_advantage_says_so_first(simulate, options, heading):
    text = words(simulate(**options))
    assert heading in text[:300]
    assert "Advantage over" not in text
    assert not re.search(r"\b(None|nan)\b", text)


def test_faults_take_the_green_from_an_advantage(bench):
    assert "callout verdict good" in render(bench)
    faulty = replace(bench, faults=("The broker restarted.",))
    assert "callout verdict warn" in render(faulty)
    text = words(faulty)
    assert (
        text.index("with faults") < text.index("The broker restarted.") < text.index("policy mean")
    )


def test_a_simulation_claims_no_timing(simulate):
    text = words(simulate(pairs=30))
    assert "This run was simulated" in text
    assert "ideal replay" not in text


def test_the_page_says_where_the_pairs_came_from(bench):
    assert "No quantum hardware took part" in words(bench)
    device = words(replace(bench, pairs_from="node-7"))
    assert "The pairs came from a device: node-7" in device
    assert "No quantum hardware" not in device


def test_defaults_are_shown_as_the_values_that_applied(bench):
    text = words(bench)
    assert "pairing paired" in text
    assert "mean_service_ms 5 " in text
    assert "first 5% of a run's requests are dropped" in text
