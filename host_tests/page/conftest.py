from urllib.parse import urlsplit

import pytest

from page.browser import chromium
from page.running import Running
from ports.served import PATIENCE


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A tab as wide as a laptop's. No script may fail in it, break the policy or call outside."""
    context = browser.new_context(
        viewport={"width": 1366, "height": 768}, timezone_id="America/New_York"
    )
    context.set_default_timeout(PATIENCE * 1000)
    tab = context.new_page()
    errors, hosts = [], set()

    def logged(message):
        # The browser itself logs each refusal, and each request to a server that is away.
        if message.type == "error" and "Failed to load resource" not in message.text:
            errors.append(message.text)

    tab.on("console", logged)
    tab.on("pageerror", lambda error: errors.append(error.stack))
    tab.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    yield tab
    context.close()
    assert errors == []
    assert hosts == {"127.0.0.1"}


@pytest.fixture(scope="module")
def shared():
    with Running("serve", "--tcp", 0) as running:
        yield running


@pytest.fixture
def meter(shared):
    """The default meter, as at its start."""
    shared.api("POST", "meters/1/reset", {})
    return shared
