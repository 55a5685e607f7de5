"""The system's Chromium, driven by Playwright, which needs no browser of its own for that."""

import contextlib
import os
import shutil

import pytest

from ports.served import PATIENCE

try:
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE * 1000)
except ImportError:
    expect = sync_playwright = None

NAMES = "chromium", "chromium-browser", "google-chrome"
# Playwright's own flags already switch off updates, sync and background requests. The last three
# save CPU time: fewer processes are started, and fewer frames drawn.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-site-isolation-trials",
    "--disable-smooth-scrolling",
    "--renderer-process-limit=1",
]


def missing(reason):
    """Skips, except where the browser was promised, as it is by .ci/run."""
    (pytest.fail if os.environ.get("CHROMIUM") else pytest.skip)(reason)


@contextlib.contextmanager
def chromium():
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else NAMES
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        missing(f"no {names[0]} was found; put it on PATH, or its path in CHROMIUM")
    if not sync_playwright:
        missing("playwright is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()
