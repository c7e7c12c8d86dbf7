import copy
import csv
import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from typer.testing import CliRunner

import bellroute
from bellroute import Advice, Experiment, Frontier, InputError, Result, Sweep
from bellroute.reports.files import write_report
from bellroute.reports.kinds import describe
from bellroute.studies.paper.claims import recompute
from bellroute_cli.main import app

ROOT = Path(__file__).parents[3]
V1 = ROOT / "tests" / "compatibility" / "v1"
MAKERS = {
    "run": lambda: Result.read(V1 / "simulate" / "report.json"),
    "advice": lambda: Advice.read(V1 / "advice" / "advice.json"),
    "sweep": lambda: Sweep.read(V1 / "sweep" / "sweep.json"),
    "solution": bellroute.solve,
    "data-sheet": lambda: bellroute.data_sheet(decision_us=10, distance_km=50),
    "frontier": lambda: bellroute.frontier(points=5, rivals=False, max_wait=5, min_throughput=0.5),
    "link-map": pytest.param(bellroute.link_map, marks=pytest.mark.slow),
    "paper": pytest.param(lambda: recompute(["gain"], quick=True), marks=pytest.mark.slow),
}


def texts(svg):
    return [each.text for each in ElementTree.parse(svg).iterfind(".//{*}text")]


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_every_kind_plots_tabulates_saves_and_is_redrawn(make, tmp_path):
    result = make()
    figure, frame = result.plot(), result.to_frame()
    assert isinstance(figure, go.Figure) and isinstance(frame, pd.DataFrame)
    assert figure.layout.xaxis.title.text in texts(result.save(tmp_path / "f.svg"))
    with result.save(tmp_path / "f.csv").open() as stream:
        header, *rows = csv.reader(stream)
    assert (header, len(rows)) == (list(frame.columns), len(frame))
    assert "\\toprule" in result.save(tmp_path / "f.tex").read_text()
    assert "<table" in result._repr_html_() and "<script" not in result._repr_html_()
    page = write_report(result, tmp_path)
    drawn = page.read_text()
    page.unlink()
    shown = CliRunner().invoke(app, ["report", str(tmp_path)], catch_exceptions=False).stdout
    assert describe(result).answer.lines[0] in "".join(shown.splitlines()[:3])
    assert page.read_text() == drawn


def test_the_figure_and_the_frame_hold_the_results_numbers(bench):
    wait = bench.policies["classical"].wait
    row = bench.to_frame().set_index("policy").loc["classical"]
    assert (row.wait, row.wait_high) == (wait.mean, wait.high)
    assert next(t.y for t in bench.plot().data if t.name == "classical") == (wait.mean,)


def test_an_image_follows_restyled_titles_and_axes(bench):
    figure = copy.deepcopy(bench.plot()).update_layout(title="Mine", showlegend=False)
    figure.update_xaxes(title="Output", range=[0.4, 0.6]).update_yaxes(type="log", range=[0, 1])
    drawn = figure.to_matplotlib(450, 350)
    (axes,) = drawn.axes
    assert (axes.get_title(), axes.get_xlabel(), axes.get_xlim()) == ("Mine", "Output", (0.4, 0.6))
    assert (axes.get_yscale(), axes.get_ylim(), drawn.legends) == ("log", (1, 10), [])
    assert tuple(drawn.get_size_inches()) == (4.5, 3.5)
    assert figure.to_image("pdf").startswith(b"%PDF")


def test_an_image_follows_restyled_traces(bench):
    figure = bench.plot("wait-by-size").update_traces(visible="legendonly")
    figure.data[0].update(visible=True, name="a &lt; b", marker_color="rgb(0, 255, 0)")
    figure.data[0].update(line={"color": "red", "width": 5, "dash": "dot"}, marker_size=20)
    drawn = figure.to_matplotlib()
    (line,) = (each for each in drawn.axes[0].lines if each.get_linestyle() != "None")
    assert [text.get_text() for text in drawn.legends[0].get_texts()] == ["a < b"]
    assert (line.get_color(), line.get_markerfacecolor()) == ("red", "#00ff00ff")
    assert (line.get_linestyle(), line.get_linewidth()) == (":", pytest.approx(3.6))
    assert line.get_markersize() == pytest.approx(12.24)
    assert tuple(line.get_ydata()) == figure.data[0].y


def test_an_image_follows_edited_and_removed_points(bench):
    figure = bench.plot()
    figure.data = figure.data[:1]
    line = figure.update_traces(x=np.array([0.25]), y=[7]).to_matplotlib().axes[0].lines[0]
    assert line.get_xydata().tolist() == [[0.25, 7]]


def test_a_renamed_policy_leaves_the_legend_under_its_old_name(bench):
    figure = bench.plot()
    next(figure.select_traces({"name": "classical"})).name = "baseline"
    names = {text.get_text() for text in figure.to_matplotlib().legends[0].get_texts()}
    assert "baseline" in names and "classical" not in names


def test_an_image_follows_restyled_bars():
    figure = MAKERS["data-sheet"]().plot().update_traces(marker_color="red")
    figure.data[0].visible = False
    bars = figure.to_matplotlib().axes[0].patches
    assert [bar.get_facecolor() for bar in bars] == [(1, 0, 0, 1)] * 2 * len(figure.data[0].y)


def test_an_image_has_added_lines(bench):
    figure = bench.plot("gain").add_hline(0.25, line_color="red", line_dash="dash").add_vline(0.5)
    *_, level, upright = figure.to_matplotlib().axes[0].lines
    assert (list(level.get_ydata()), list(upright.get_xdata())) == ([0.25] * 2, [0.5] * 2)
    assert (level.get_color(), level.get_linestyle()) == ("red", "--")
    assert figure.to_image("pdf").startswith(b"%PDF")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda f: f.update_traces(opacity=0.5), "trace's opacity"),
        (lambda f: f.update_traces(error_x_color="red"), "trace's error_x.color"),
        (lambda f: f.update_traces(text="mine"), "trace's text"),
        (lambda f: f.update_traces(marker_symbol="x"), "trace's marker"),
        (lambda f: f.update_traces(marker_color=["red"]), "colour"),
        (lambda f: f.update_traces(marker_size=[3]), "marker size"),
        (lambda f: f.add_scatter(y=[1]), "added trace"),
        (lambda f: f.add_hline(5, line_dash="5px,2px"), "dash"),
        (lambda f: f.add_hline(5, annotation_text="limit"), "annotation"),
        (lambda f: f.add_hrect(1, 2), "this shape"),
        (lambda f: f.update_shapes(x0=1), "this shape"),
    ],
)
def test_an_edit_that_an_image_cannot_follow_is_never_dropped(bench, edit, cause, tmp_path):
    with pytest.raises(InputError, match=f"{cause}.*to_matplotlib"):
        edit(bench.plot("gain")).write_image(tmp_path / "f.pdf")
    assert not list(tmp_path.iterdir())


def test_a_legend_fits_a_journals_column_and_clears_the_plot(bench):
    drawn = bench.plot().to_matplotlib(340, 300)
    drawn.draw_without_rendering()
    (legend,), (axes,) = drawn.legends, drawn.axes
    box = legend.get_window_extent()
    assert set(bench.policies) <= {text.get_text() for text in legend.get_texts()}
    assert 0 <= box.x0 < box.x1 <= 340 and 0 <= box.y0 < box.y1 <= axes.get_tightbbox().y0
    assert axes.bbox.height > 150


def test_a_users_text_stays_text(bench, tmp_path):
    name = r"=<b>$\x$ 5%_&"
    plan = replace(bench.config, rules={name: bench.config.rules["classical"]})
    result = replace(bench, policies={name: bench.policies["classical"]}, config=plan)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert name in texts(result.save(tmp_path / "f.svg"))
    assert f"\n'{name}," in result.save(tmp_path / "f.csv").read_text()
    for latex in (result.save(tmp_path / "f.tex").read_text(), result.to_frame()[:1].to_latex()):
        assert r"\$\textbackslash" in latex and r"5\%\_\&" in latex


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["f.doc"], "must end in .pdf"), (["f.pdf", "x"], "choose from gain, trade-off")],
)
def test_a_wrong_name_lists_the_right_ones(bench, arguments, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        bench.save(tmp_path / arguments[0], *arguments[1:])
    assert not list(tmp_path.iterdir())


def test_the_version_is_recorded_and_never_made_up(bench):
    assert json.loads(bench.to_json())["bellroute_version"] == bellroute.__version__
    assert MAKERS["run"]().bellroute_version is None
    assert f"\nversion: {bellroute.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_stored_frontier_answers_a_new_limit(tmp_path):
    made = bellroute.frontier(points=3, rivals=False)
    again = Frontier.read(made.save(tmp_path / "f.json")).least_wait(0.5)
    for name, point in made.least_wait(0.5).items():
        assert again[name].wait == pytest.approx(point.wait, abs=1e-6)


@pytest.mark.parametrize("arrivals", ["poisson", "deterministic"])
def test_an_edited_baseline_is_not_called_the_solved_one(arrivals):
    solved, other = (bellroute.solve(Experiment(split=s)).strategy for s in (0.2, 0.3))
    edited = replace(solved, rules=solved.rules | {"classical": other.rules["classical"]})
    for strategy in (solved, edited):
        experiment = Experiment(strategy=strategy, arrivals=arrivals, pairs=500)
        said = bellroute.simulate(experiment).finding[1]
        assert ("not the one that Bellroute solves" in said) == (strategy is edited)
