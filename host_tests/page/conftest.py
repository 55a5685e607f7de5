from urllib.parse import urlsplit

import pytest

from page.browser import chromium
from page.running import Running
from ports.served import PATIENCE


@pytest.fixture(scope="module")
def tab():
    """The tests share it, since a new one costs more than most of them."""
    with chromium() as browser:
        opened = browser.new_page(timezone_id="America/New_York")
        opened.set_default_timeout(PATIENCE * 1000)
        yield opened


@pytest.fixture
def page(tab):
    """As wide as a laptop's. No script may fail in it, break the policy or call outside."""
    errors, hosts = [], set()

    def logged(message):
        # The browser itself logs each refusal, and each request to a server that is away.
        if message.type == "error" and "Failed to load resource" not in message.text:
            errors.append(message.text)

    listeners = {
        "console": logged,
        "pageerror": lambda error: errors.append(error.stack),
        "request": lambda request: hosts.add(urlsplit(request.url).hostname),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1366, "height": 768})
    yield tab
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert errors == []
    assert hosts <= {"127.0.0.1"}


@pytest.fixture(scope="module")
def shared():
    with Running("serve", "--tcp", 0) as running:
        yield running


@pytest.fixture
def meter(shared):
    """The default meter, as at its start."""
    shared.api("POST", "meters/1/reset", {})
    return shared
