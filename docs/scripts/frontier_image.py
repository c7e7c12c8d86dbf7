"""Draw docs/images/frontier.png. Needs Playwright and a `chromium` on the PATH."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from bellroute.experiment.experiment import Experiment
from bellroute.reports.frontier_report import tradeoff_plot
from bellroute.reports.html import figure, render
from bellroute.studies.frontier import Frontier, frontier

IMAGE = Path(__file__).parents[1] / "images" / "frontier.png"

# Each curve's label, the throughput at which it is attached, and its offset in pixels.
LABELS = {
    "classical": ("best balanced\nclassical", 0.512, -62, -48),
    "entangled": ("entangled", 0.527, -70, -62),
    "oracle": ("oracle: sees\nboth sizes", 0.551, 72, 8),
    "random": ("random", 0.455, 30, -22),
    "size-interval": ("size-interval: large jobs wait longer", 0.54, 110, 34),
    "block-round-robin": ("block-round-robin", 0.58, 50, 30),
    "time-slice": ("time-slice", 0.556, 44, 16),
    "stale-least-work": ("stale-least-work: needs queue reports", 0.393, 120, 46),
    "local-least-work": ("local-least-work", 0.425, 70, -4),
}


def labelled(found: Frontier) -> dict[str, object]:
    """The report's own plot, with labels on the curves in place of a legend."""
    plot, notes = tradeoff_plot(found), []
    for trace in plot["data"]:
        text, throughput, right, down = LABELS[trace["name"]]
        x, y = min(zip(trace["x"], trace["y"], strict=True), key=lambda p: abs(p[0] - throughput))
        colour = trace["line"]["color"]
        note = {"x": x, "y": y, "text": text, "ax": right, "ay": down, "standoff": 3}
        notes.append(note | {"arrowcolor": colour, "arrowwidth": 1, "font": {"color": colour}})
    title = "Load 0.8, exponential sizes, perfect pairs. Solid: balanced classes. Dotted: rivals."
    plot["layout"] |= {
        "annotations": notes,
        "showlegend": False,
        "title": {"text": title, "font": {"size": 15}, "x": 0.5, "y": 0.97, "automargin": False},
        "margin": {"t": 48},
    }
    return plot


def main() -> None:
    program = shutil.which("chromium") or sys.exit("chromium is not on the PATH")
    found = frontier(Experiment(pairs=4_000_000), points=201)
    plot = figure(labelled(found), height=560)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "frontier.html"
        html = render("frontier.html", frontier=found, tradeoff=plot, gain="", link="", tables=[])
        path.write_text(html, encoding="utf-8")
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": 960, "height": 1200}, device_scale_factor=1.75)
        page.goto(path.as_uri())
        page.locator(".plot.drawn").screenshot(path=IMAGE)


if __name__ == "__main__":
    main()
