"""The review page, in Chromium."""

import json
import os

import pytest
from playwright.sync_api import expect

from devtools.browser import chromium, open_page
from devtools.pipeline import wait_until
from devtools.servers import Server, serving
from tests.conftest import skip_without
from tests.serve.test_api import MARKUP, ODD_KEY, RECORDS, TOKEN
from tests.serve.test_api import SPEC as ODD_SPEC
from tests.stream.trials import WITH_OVERRIDES, trial_record

pytestmark = pytest.mark.server
expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    if not chromium():
        skip_without("Chromium")
    with open_page() as opened:
        problems = []
        opened.on("pageerror", lambda error: problems.append(error))
        opened.on("dialog", lambda alert: problems.append(alert))
        opened.on("request", lambda each: each.url.startswith(("http://127.0.0.1:", "data:")) or problems.append(each))
        yield opened
        assert problems == []


def test_a_steward_finds_a_doubtful_entity_overrides_two_attributes_and_undoes_one(deploy, page):
    pipeline = deploy(WITH_OVERRIDES)
    pipeline.send([trial_record(f"sure-{key}", registry) for key in range(60) for registry in "ab"], key="id")
    pipeline.send([trial_record("doubtful", "a", start=1), trial_record("doubtful", "b", start=2)], key="id")
    pipeline.start()
    pipeline.settle()

    def published():
        entity = pipeline.entities()[b"doubtful"]
        return entity["start"], entity["end"], entity["_repair"]["overridden"]

    with serving(pipeline) as server:
        server.wait_ready()
        page.goto(server.url)
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("tbody tr")).to_have_count(61)
        page.locator("tbody a").first.click()
        expect(page.get_by_role("heading", level=1)).to_have_text("trial doubtful")
        expect(page.get_by_text("start = 2")).to_be_visible()

        page.get_by_role("button", name="overruled 2").click()
        expect(page.get_by_role("dialog").get_by_role("row", name="start 1 2")).to_be_visible()
        page.get_by_label("Reason").fill("the registry phoned")
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_text("overridden: the registry phoned")).to_be_visible()
        wait_until(lambda: published() == (2, 9, ["start"]), "the first override")

        # The second goes by keyboard alone.
        while page.evaluate("document.activeElement.ariaLabel") != "Edit end":
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.keyboard.press("Control+a")
        page.keyboard.type("1")
        expect(page.get_by_text("forbidden by the rule 'ends_later'")).to_be_visible()
        expect(page.get_by_role("button", name="Save")).to_be_disabled()
        page.keyboard.type("2")
        expect(page.get_by_role("dialog").get_by_role("row", name="end 9 12")).to_be_visible()
        page.keyboard.press("Tab")
        page.keyboard.type("extended")
        page.keyboard.press("Enter")
        wait_until(lambda: published() == (2, 12, ["start", "end"]), "both overrides")

        page.get_by_role("link", name="Overrides").click()
        page.get_by_role("button", name="Undo the override of start").click()
        expect(page.locator("tbody tr")).to_have_count(1)
        wait_until(lambda: published() == (1, 12, ["end"]), "the undoing")


def test_it_asks_for_the_token_once_and_markup_stays_text_in_every_view(page, tmp_path):
    (tmp_path / "spec.toml").write_text(ODD_SPEC)
    (tmp_path / "in.json").write_text(json.dumps([*RECORDS, {"id": ODD_KEY, "shop": "c", "low": 1 - 2**60}]))
    arguments = ("spec.toml", "--data", "in.json", "--overrides", "fixes.jsonl")
    with Server(tmp_path, *arguments, cwd=tmp_path, env=os.environ | {"PARKER_TOKEN": TOKEN}) as server:
        server.wait_ready()
        page.goto(server.url)
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        page.get_by_label("Records fail").select_option("ordered")
        page.get_by_label("Key starts with").fill("a/explain?<")
        page.keyboard.press("Enter")
        expect(page.locator("tbody tr")).to_have_count(1)
        page.get_by_role("link", name=ODD_KEY).click()
        for value in (MARKUP + "b", str(1 - 2**60)):
            page.get_by_role("button", name=value).click()
            page.get_by_label("Reason").fill(MARKUP)
            page.get_by_label("Your name").fill(MARKUP)
            page.get_by_role("button", name="Save").click()
            expect(page.locator("td.fused", has_text=f"{value}✎")).to_be_visible()
            assert page.locator("img").count() == 0
        page.get_by_role("link", name="Overrides").click()
        page.reload()
        expect(page.get_by_role("cell", name=MARKUP + "b")).to_be_visible()
        assert page.locator("img").count() == 0
