"""Headless Chromium. Run as a module, it takes screenshots of the review page that `make review` serves."""

import argparse
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

_WIDTHS = {"wide": 1180, "narrow": 390}


def chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def open_page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page()
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    with open_page() as page:
        for size, width in _WIDTHS.items():
            page.set_viewport_size({"width": width, "height": 600})
            for view, address in (
                ("queue", ""),
                ("overrides", "overrides"),
                ("entity", "entities/1"),
                ("dialog", "entities/1"),
            ):
                page.goto(f"{arguments.url}#/{address}")
                if view == "dialog":
                    page.locator("td.lost button").first.click()
                page.wait_for_timeout(700)
                page.screenshot(path=arguments.folder / f"{view}-{size}.png", full_page=view != "dialog")


if __name__ == "__main__":
    main()
