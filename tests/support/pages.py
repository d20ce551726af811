"""Using the console's pages as a person does."""

import json
import subprocess

from playwright.sync_api import expect


def upload(page, lines, name="sales.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    page.locator("input[type=file]").set_input_files(file)


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def plot(page, title):
    area = page.get_by_role("img", name=f"Chart: {title}", exact=True)
    expect(area.locator(".main-svg").first).to_be_attached()
    return area


def drawn(page, title):
    """A chart's traces, by name."""
    traces = plot(page, title).evaluate("area => area.data.map(({name, x, y}) => ({name, x, y}))")
    return {trace["name"]: trace for trace in traces}


def shown_curl(page):
    page.get_by_text("Show as curl").first.click()
    return page.locator("pre").first.inner_text()


def run_in_shell(command):
    return json.loads(subprocess.run(["sh", "-c", command], capture_output=True, check=True).stdout)


def saved(page, button):
    """The text of the file that a button saves."""
    with page.expect_download() as started:
        press(page, button)
    return started.value.path().read_text()


def lose_reply(page, pattern):
    """Let the next such request take effect, and answer it as a gateway that gave up would."""

    def lose(route):
        route.fetch()
        route.fulfill(status=504, body="")

    page.route(pattern, lose, times=1)
