import shutil
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = 90_000  # milliseconds, which only a failure waits out


@pytest.fixture(scope="package")
def tab():
    """One tab for all, since a new one takes seconds to compile the chart library again.

    It is not for the session, where Playwright's event loop would stand in other tests' way.
    """
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_page()
        page.set_default_timeout(PATIENCE)
        yield page


@pytest.fixture
def visit(tab):
    """Load a page afresh, which must log no error and call no other host.

    Chromium logs every refused request, so `refusals` are the statuses that the test provokes.
    """
    faults, listeners = [], ExitStack()

    def open_page(server, path="/", refusals=()):
        def logged(message):
            provoked = any(f"status of {status}" in message.text for status in refusals)
            if message.type == "error" and not provoked:
                faults.append(message.text)

        def requested(request):
            if not request.url.removeprefix("blob:").startswith((f"{server.url}/", "data:")):
                faults.append(request.url)

        listeners.close()
        listeners.enter_context(listening(tab, "console", logged))
        listeners.enter_context(listening(tab, "request", requested))
        listeners.enter_context(
            listening(tab, "pageerror", lambda error: faults.append(error.stack))
        )
        listeners.callback(leave, tab)
        tab.set_viewport_size({"width": 1100, "height": 800})
        tab.goto(server.url + path)
        return tab

    with listeners:
        yield open_page
    assert faults == []


@pytest.fixture
def questions(tab):
    """Accept each question that the page asks, and give the list of them."""
    asked = []
    with listening(tab, "dialog", lambda dialog: (asked.append(dialog.message), dialog.accept())):
        yield asked


@contextmanager
def listening(tab, event, listener):
    tab.on(event, listener)
    try:
        yield
    finally:
        tab.remove_listener(event, listener)


def leave(tab):
    """Leave nothing of a page behind: neither its key nor its timers."""
    tab.evaluate("sessionStorage.clear()")
    tab.goto("about:blank")
