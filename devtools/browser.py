"""Headless Chromium. Run as a module, it takes screenshots of a review page, wide and narrow, light and dark."""

import argparse
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

WIDTHS = (1280, 390)
SCHEMES = ("light", "dark")


def chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def open_browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    with open_browser() as browser:
        for width, scheme in product(WIDTHS, SCHEMES):
            page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
            page.goto(arguments.url)
            steps = {
                "queue": page.locator("h1"),
                "entity": page.locator("tbody a").first,
                "dialog": page.locator("button.value, [data-id^=edit]").first,
                "cancelled": page.get_by_role("button", name="Cancel"),
                "records": page.get_by_role("link", name="Show by record"),
                "overrides": page.get_by_role("link", name="Overrides"),
            }
            for view, target in steps.items():
                target.click()
                page.wait_for_timeout(700)
                page.screenshot(path=arguments.folder / f"{view}-{width}-{scheme}.png")


if __name__ == "__main__":
    main()
