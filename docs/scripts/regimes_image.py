"""Draw docs/images/regimes.png, and print the figures that docs/regimes.md quotes."""

from pathlib import Path

from rich.console import Console

from bellroute import Experiment, regimes
from bellroute.reports.terminal import show

IMAGE = Path(__file__).parents[1] / "images" / "regimes.png"
TITLE = "Share of the wait that entanglement saves, at each baseline throughput"

if __name__ == "__main__":
    found = regimes(Experiment(sizes="values:1,10"))
    found.plot().update_layout(title=TITLE).write_image(IMAGE, width=860, height=560, scale=1.5)
    show(found, Console())
