"""Draw docs/images/link-map.png from the page that `bellroute link-map` writes."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

IMAGE = Path(__file__).parents[1] / "images" / "link-map.png"


def main() -> None:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        sys.exit("error: this script needs chromium on the PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        html = Path(folder) / "link-map.html"
        command = [sys.executable, "-m", "bellroute_cli", "link-map", "--out", str(html)]
        subprocess.run(command, check=True)
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": 960, "height": 900}, device_scale_factor=1.5)
        page.goto(html.as_uri())
        page.locator(".plot.drawn").screenshot(path=IMAGE)
        browser.close()


if __name__ == "__main__":
    main()
