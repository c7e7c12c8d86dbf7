import os
from dataclasses import replace

from bellroute import Experiment, simulate
from bellroute.reports.files import write_report
from bellroute_console.history import listing


def test_a_report_that_is_made_again_does_not_change_its_runs_date(tmp_path):
    for name, run_s, report_s in (("older", 1000, 9000), ("newer", 2000, 2000)):
        (tmp_path / name).mkdir()
        for file, unix_s in (("run.json", run_s), ("report.json", report_s)):
            (tmp_path / name / file).write_text("{}")
            os.utime(tmp_path / name / file, (unix_s, unix_s))
    listed = [(run["name"], run["unix_s"]) for run in listing(tmp_path)["runs"]]
    assert listed == [("newer", 2000), ("older", 1000)]


def test_an_invalid_run_has_no_gain_to_compare(tmp_path):
    result = replace(simulate(Experiment(pairs=500)), cut_short="the run was stopped")
    write_report(result, tmp_path / "late")
    assert listing(tmp_path)["runs"][0]["facts"]["gain"] == "none claimed"
