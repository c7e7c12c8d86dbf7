"""Opening pages in a real Chromium.

with open_page(path) as visit:
    assert visit.plots == 2
    assert "entangled" in visit.text
    assert visit.errors == visit.requests == []
"""

from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from tests.programs import need

PHONE = 375
_PATIENCE_MS = 120_000


@dataclass
class Visit:
    """An open page, with its console errors and dialogs, and all else that it tried to load."""

    page: Page
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)

    @property
    def text(self):
        return self.page.inner_text("body")

    @property
    def plots(self):
        """How many plots Plotly has drawn."""
        return self.page.locator(".js-plotly-plot:has(.main-svg)").count()

    @property
    def overflows(self):
        """Whether the page is wider than the window."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@contextmanager
def chromium():
    """The system's Chromium."""
    program = need("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, timeout=_PATIENCE_MS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_page(target, width=1200):
    """Open a file (a Path, with the network cut off) or a URL, and wait for its plots."""
    is_file = isinstance(target, Path)
    address = target.resolve().as_uri() if is_file else target
    with chromium() as browser:
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=is_file)
        page.set_default_timeout(_PATIENCE_MS)
        visit = Visit(page)

        def on_console(message):
            if message.type == "error":
                visit.errors.append(message.text)

        def on_dialog(dialog):
            visit.errors.append(f"dialog: {dialog.message}")
            dialog.dismiss()

        def on_request(request):
            if request.url != address and not request.url.startswith(("data:", "blob:")):
                visit.requests.append(request.url)

        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("pageerror", lambda error: visit.errors.append(str(error)))
        page.on("request", on_request)
        page.goto(address)
        if not visit.errors:
            page.wait_for_selector(
                "body:not(:has(.plot:not(.drawn) + script[data-figure]))", state="attached"
            )
        yield visit
