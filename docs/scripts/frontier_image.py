"""Draw docs/images/frontier.png."""

from pathlib import Path

from bellroute import Experiment, frontier

IMAGE = Path(__file__).parents[1] / "images" / "frontier.png"

if __name__ == "__main__":
    figure = frontier(Experiment(pairs=4_000_000), points=201).plot()
    figure.update_layout(
        title="Load 0.8, exponential sizes. Solid: balanced classes. Dotted: rivals."
    )
    figure.write_image(IMAGE, width=900, height=560, scale=1.75)
