"""Fixtures that open pages in the Chromium found on PATH.

A test module imports both: `from tests.browser import browser, visit  # noqa: F401`.
"""

import os
import shutil
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Page, sync_playwright

__all__ = ["DESKTOP", "PHONE", "Visit", "browser", "find_chromium", "visit"]

DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "device_scale_factor": 2}

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@dataclass
class Visit:
    """An open page, with its console errors and every address it has asked for."""

    page: Page
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)

    def overflow_px(self):
        """How far the page can be scrolled sideways."""
        return self.page.locator("html").evaluate("root => root.scrollWidth - root.clientWidth")


def find_chromium():
    """Skips the test without Chromium, except in CI, where a skip would hide the gap."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        reason = "Chromium is not on PATH (on Debian: apt-get install chromium)"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path


# Playwright keeps an event loop running, which must not outlive the module that needs it.
@pytest.fixture(scope="module")
def browser():
    path = find_chromium()
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """`visit(url, **options)` gives a Visit; the options are those of a Playwright context."""
    contexts = []

    def open_page(url, **options):
        contexts.append(browser.new_context(**DESKTOP | options))
        seen = Visit(contexts[-1].new_page())

        def note_console(message):
            if message.type == "error":
                seen.errors.append(message.text)

        seen.page.on("console", note_console)
        seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
        seen.page.on("request", lambda request: seen.requests.append(request.url))
        seen.page.goto(url)
        return seen

    yield open_page
    for context in contexts:
        context.close()
