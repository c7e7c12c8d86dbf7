"""Make docs/images/console.png from a real run of 4,000 pairs, in its last turn.

It takes under two minutes, and needs a quiet machine: on a busy one the run is not valid, and the
picture says so.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.browser import chromium
from tests.consoles import console

IMAGE = Path(__file__).parents[1] / "images" / "console.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as runs, console(runs) as running, chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 1300}, device_scale_factor=1.25)
        page.goto(running.url)
        page.wait_for_selector("#broker[data-health=up]")
        page.fill("#pairs", "4000")
        page.click("#start")
        page.mouse.move(0, 0)
        # By then the last policy has been sent enough for its point to be worth drawing.
        shown = "document.querySelector('#turns li:last-child small')?.textContent"
        page.wait_for_function(f"() => parseFloat({shown}) > 40", polling=1000, timeout=300_000)
        last = page.locator("section:has(#frontier-chart)").bounding_box()
        assert last is not None
        area = {"x": 0, "y": 0, "width": 1360, "height": last["y"] + last["height"] + 12}
        page.screenshot(path=IMAGE, clip=area)
        print(f"{IMAGE}: {page.inner_text('#verdict')}")
        if page.is_visible("#problems"):
            sys.exit("error: the run is not valid, as the picture shows: free the machine")


if __name__ == "__main__":
    main()
