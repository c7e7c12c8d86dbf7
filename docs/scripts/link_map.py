"""Draw docs/images/link-map.png."""

from pathlib import Path

from bellroute import link_map

IMAGE = Path(__file__).parents[1] / "images" / "link-map.png"

if __name__ == "__main__":
    link_map().plot().write_image(IMAGE, width=900, scale=1.5)
