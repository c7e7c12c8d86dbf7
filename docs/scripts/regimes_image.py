"""Draw docs/images/regimes.png, and print the figures that docs/regimes.md quotes."""

from pathlib import Path

from rich.console import Console

from bellroute import Experiment, regimes
from bellroute.reports.terminal import show

IMAGE = Path(__file__).parents[1] / "images" / "regimes.png"
TITLE = "Share of the wait that entanglement saves, at each baseline throughput"

if __name__ == "__main__":
    found = regimes(
        Experiment(sizes="values:1,10", pairs=200_000),
        loads=(0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.8),
        splits=(0.1, 0.2, 0.3, 0.4, 0.5, 0.7),
        lags=(0, 0.1),
    )
    found.plot().update_layout(title=TITLE).write_image(IMAGE, width=860, height=460, scale=1.5)
    show(found, Console())
