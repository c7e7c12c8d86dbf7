"""The page in Chromium. A test machine may be too busy for a valid run, so none needs one."""

import json
import os
import signal
from dataclasses import replace

from bellroute.experiment.experiment import Experiment
from bellroute.reports.files import write_report
from bellroute.reports.numbers import ends, number
from bellroute.stats.result import Result
from bellroute.studies.simulation import simulate
from tests.browser import PHONE, open_page
from tests.consoles import console, target_of
from tests.stacks import eventually, http, local_stack


def choose(page, *policies):
    for box in page.locator("[name=policies]").all():
        box.set_checked(box.get_attribute("value") in policies)


def wait_for_change(page, selector):
    before = page.inner_text(selector)
    eventually(lambda: page.inner_text(selector) != before, 120)


def test_a_visitor_runs_stops_reads_the_report_and_sees_the_broker_die(tmp_path):
    with (
        local_stack() as local,
        console(tmp_path, *target_of(local)) as running,
        open_page(running.url) as visit,
    ):
        page = visit.page
        page.wait_for_selector("#broker[data-health=up]")
        page.fill("#pairs", "50000")
        page.press("#pairs", "Enter")
        wait = "[data-policy=entangled] td >> nth=0"
        page.wait_for_selector("#frontier-chart .filled")
        wait_for_change(page, wait)
        assert page.inner_text("#phase") == "Running entangled"
        assert page.inner_text("#verdict") == "Not resolved yet"
        assert page.inner_text("#source-kind") == "emulated"
        assert 2.6 < float(page.inner_text("#chsh-value")) < 3.05
        assert page.inner_text("#command") == "bellroute bench --pairs 50000"

        page.press("#stop", "Enter")
        page.wait_for_selector("#run[data-phase=finished]")
        assert "Do not quote" in page.inner_text("#gain")
        shown = page.inner_text(wait).split()[0]
        with page.expect_download() as download:
            page.click("#files >> text=Raw records")
        assert download.value.path().read_text().startswith("policy,pair_index")
        page.click("#files >> text=Full report")
        page.wait_for_selector(".plot.drawn")
        assert "stopped before its end" in visit.text
        assert page.inner_text("#summary td >> nth=0").split()[0] == shown

        page.goto(running.url)
        page.wait_for_selector("#broker[data-health=up]")
        os.kill(local.stack.services["broker"].pid, signal.SIGKILL)
        page.wait_for_selector("#broker[data-health=down]")
        page.wait_for_selector("#router-a:has-text('lost broker')")
        page.click("#start")
        page.wait_for_selector("#run[data-phase=failed]:has-text('no answer from broker')")
        assert visit.errors == []
        assert [url for url in visit.requests if not url.startswith(running.url)] == []


def test_the_final_figures_are_those_of_the_report(shared_console):
    with open_page(shared_console.url) as visit:
        page = visit.page
        page.click("text=A proved win")
        page.wait_for_selector("#command:has-text('--load 0.02'):has-text('--order short-first')")
        page.click("text=The paper's setting")
        page.wait_for_selector("#command:text-is('bellroute bench --pairs 5000')")
        choose(page, "entangled", "classical")
        page.fill("#pairs", "300")
        page.fill("#availability", "0.9")
        page.click("#start")
        page.wait_for_selector("#run[data-phase=finished]:has-text('--availability 0.9')")
        link = page.get_attribute("#files >> text=JSON", "href")
        report = Result.read(shared_console.runs / link.removeprefix("/runs/"))
        assert page.inner_text("#gain-value") == number(report.gain.mean, 4)
        assert page.inner_text("#gain-ends") == ends(report.gain, 4)
        assert page.is_visible("#gain-caution") != report.valid
        assert page.inner_text("#reason") == report.finding[0]
        assert list(report.policies) == ["entangled", "classical"]
        for name, policy in report.policies.items():
            cells = page.locator(f"[data-policy={name}] td").all_inner_texts()
            figures = (policy.wait, policy.split, policy.throughput)
            assert "needs sizes" in page.inner_text(f"[data-policy={name}] th")
            assert [cell.splitlines()[:2] for cell in cells] == [
                [number(figure.mean), ends(figure)] for figure in figures
            ]
        fell_back = report.policies["entangled"].decided_by["fallback"]
        assert page.inner_text("#fallbacks") == f"{fell_back / 600:.1%}"
        page.set_viewport_size({"width": PHONE, "height": 800})
        eventually(lambda: not visit.overflows, 20)
        assert visit.errors == []


def test_on_a_phone_wrong_values_are_named_and_past_runs_stay_text(shared_console, tmp_path):
    runs, odd = shared_console.runs, "<img src=x onerror=alert(1)> \"#?%41&'"
    one, other = (simulate(Experiment(pairs=2000, seed=seed)) for seed in (1, 2))
    write_report(one, runs / "first")
    write_report(replace(other, pairs_from=odd), runs / odd)
    write_report(one, runs / os.fsdecode(b"caf\xe9"))
    newer = '{"format": "bellroute-report", "format_version": 2}'
    for name, text in {"cut": "{", "newer": newer}.items():
        (runs / name).mkdir()
        (runs / name / "report.json").write_text(text)
    (tmp_path / "private").write_text("private")
    (runs / "first" / "requests.csv").symlink_to(tmp_path / "private")
    (runs / "first" / "notes.txt").write_text("private")

    with open_page(shared_console.url, PHONE) as visit:
        page = visit.page
        page.click("text=Workload")
        page.fill("#load", "1.5")
        page.click("#start")
        page.wait_for_selector("#load[aria-invalid]:focus")
        assert "load must be below 1" in page.inner_text("#load-error")
        page.fill("#load", "0.5")
        page.wait_for_selector("#command:has-text('--load 0.5')")
        assert page.inner_text("#load-error") == ""

        def entry(name):
            return page.locator("#past li", has=page.get_by_text(name, exact=True))

        assert "not valid JSON" in entry("cut").inner_text()
        assert "format version 2" in entry("newer").inner_text()
        for name in ("first", odd):
            entry(name).get_by_role("checkbox").press("Space")
        gains = page.inner_text("#comparison tr:has(th:text-is('gain'))")
        assert number(one.gain.mean, 4) in gains
        assert number(other.gain.mean, 4) in gains
        assert odd in page.inner_text("#comparison")
        assert not visit.overflows
        assert visit.errors == []
        for name in (odd, "caf\\xe9"):
            link = entry(name).get_by_text("Full report").get_attribute("href")
            stored = http.get(shared_console.url + link)
            assert "Simulation report" in stored.text
            assert stored.headers["content-security-policy"].startswith("sandbox allow-scripts")
            assert "allow-same-origin" not in stored.headers["content-security-policy"]

    for path in ("first/requests.csv", "first/notes.txt", "%2E%2E/report.json"):
        assert http.get(f"{shared_console.url}/runs/{path}").status_code == 404
    assert json.loads(http.get(f"{shared_console.url}/runs/first/report.json").text)["valid"]


def test_a_fleet_is_shown_and_run(tmp_path):
    flags = "--routers", "3", "--servers", "3", "--slots", "2"
    with console(tmp_path, *flags) as running, open_page(running.url) as visit:
        for name in ("router-c", "server-2"):
            visit.page.wait_for_selector(f"#{name}[data-health=up]")
        run = running.run(pairs=40, policies="entangled,power-of-two")["run"]
        assert run["command"].startswith(f"bellroute bench {' '.join(flags)}")
        visit.page.wait_for_selector("#run[data-phase=finished]")
        assert 2.6 < float(visit.page.inner_text("#chsh-value")) < 3.05
        assert visit.errors == []
    found = json.loads((tmp_path / run["name"] / "report.json").read_text())["policies"]
    assert [each["completed"] for each in found.values()] == [120, 120]
