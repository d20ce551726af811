import shutil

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


@pytest.fixture(scope="module")
def browser():
    """Not for the session, since Playwright's event loop would stand in other tests' way."""
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


def visiting(browser):
    """Open a page, which must log no error and call no other host.

    Chromium logs every refused request, so `refusals` are the statuses that the test provokes.
    """
    context = browser.new_context(viewport={"width": 1100, "height": 800})
    context.set_default_timeout(PATIENCE)
    faults = []

    def open_page(server, path="/", refusals=()):
        def logged(message):
            provoked = any(f"status of {status}" in message.text for status in refusals)
            if message.type == "error" and not provoked:
                faults.append(message.text)

        def requested(request):
            if not request.url.removeprefix("blob:").startswith((f"{server.url}/", "data:")):
                faults.append(request.url)

        page = context.new_page()
        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(server.url + path)
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture
def visit(browser):
    yield from visiting(browser)


@pytest.fixture(scope="module")
def visit_once(browser):
    """As `visit`, for a page that a module's tests share, since loading one takes seconds."""
    yield from visiting(browser)
