"""Make the manual's pictures: those that its examples save, and two views of the console.

Usage, in a clone with the test dependencies and chromium: python -m docs.images.draw
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from tests.support.manual import PAGES, examples, follow
from tests.support.servers import Server

HERE = Path(__file__).parent


def keep(picture: Path) -> None:
    """Copy a picture into this folder, with few enough colours to be small."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(HERE / picture.name, optimize=True)


def photograph(tab: Page, path: Path) -> None:
    """Save what the tab shows, once its chart is drawn."""
    tab.locator(".scatterlayer .trace").first.wait_for(state="attached")
    tab.mouse.move(0, 0)
    tab.wait_for_timeout(1000)
    tab.screenshot(path=path)


def photograph_console(url: str, folder: Path) -> None:
    """Show one of the console's own examples, and the series that the tutorial has stored."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1100, "height": 780})
        tab.goto(url)
        tab.get_by_role("button", name="Monthly sales").click()
        photograph(tab, folder / "console.png")
        tab.get_by_role("link", name="Series", exact=True).click()
        tab.get_by_role("link", name="sales", exact=True).first.click()
        photograph(tab, folder / "live.png")


def main() -> None:
    with TemporaryDirectory() as scratch, Server(scratch) as server:
        for number, page in enumerate(PAGES):
            if any(".png" in example.code for example in examples(page)):
                (folder := Path(scratch, str(number))).mkdir()
                list(follow(page, server, folder))
                if page.name == "tutorial.md":
                    photograph_console(server.url, folder)
                for picture in folder.glob("*.png"):
                    keep(picture)


if __name__ == "__main__":
    main()
