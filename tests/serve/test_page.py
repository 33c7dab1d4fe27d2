"""The review page in Chromium, as two stewards use it. The records are synthetic."""

import json
import os
import shutil
import signal
from contextlib import ExitStack

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from devtools.broker import Broker
from devtools.browser import SCHEMES, WIDTHS, chromium, open_browser
from devtools.datasets import ROOT
from devtools.pipeline import Pipeline, wait_until
from devtools.servers import Server, serving, sign_in_proxy
from tests.conftest import EAGER_BROKER, skip_without
from tests.serve.test_api import MARKUP, ODD_KEY, RECORDS, TOKEN
from tests.serve.test_api import SPEC as ODD_SPEC

pytestmark = pytest.mark.server
expect.set_options(timeout=30_000)
SPEC = """
[entity]
name = "customer"
key = ["id"]
source = "system"
[attributes]
name = { type = "string" }
credit = { type = "decimal", decimal_mark = ",", min = 0 }
tier = { values = ["silver", "gold"] }
tags = { type = "set" }
born = { type = "date" }
[forbid]
gold_late_payer = "tier == 'gold' and 'late-payer' in tags"
[expect]
modest = "credit <= 50000"
[repair]
overrides = true
"""
CUSTOMERS = [
    {
        "id": key,
        "system": system,
        "name": f"Zoë Number{key}",
        "credit": credit,
        "tier": "gold",
        "tags": ["new"],
        "born": "1980-01-02",
    }
    for key in range(1, 201)
    for system, credit in (("a", 3700), ("b", 3700), ("c", 3700 + key % 2))
]


@pytest.fixture(scope="module")
def browser():
    if not chromium():
        skip_without("Chromium")
    with open_browser() as opened:
        yield opened


@pytest.fixture
def steward(browser):
    """Opens an address for a steward with a browser profile of their own, or in a further tab `beside` another."""
    problems = []
    with ExitStack() as stack:

        def opened(url, beside=None, **options):
            page = (beside.context if beside else stack.enter_context(browser.new_context(**options))).new_page()
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda alert: problems.append(alert))
            page.on(
                "request", lambda each: each.url.startswith(("http://127.0.0.1:", "data:")) or problems.append(each)
            )
            page.goto(url)
            return page

        yield opened
    assert problems == []


def customers_server(folder, *more, **options):
    (folder / "spec.toml").write_text(SPEC)
    (folder / "in.json").write_text(json.dumps(CUSTOMERS))
    server = Server(folder, "spec.toml", "in.json", "--overrides", "fixes.jsonl", *more, cwd=folder, **options)
    server.wait_ready()
    return server


@pytest.fixture
def server(tmp_path):
    with customers_server(tmp_path) as running:
        yield running


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def edit(page, attribute, value, name=None):
    """Fills the dialog in, and leaves the focus in its reason."""
    click(page, f"Edit {attribute}")
    page.get_by_label("Value").fill(value)
    if name:
        page.get_by_label("Your name").fill(name)
    page.get_by_label("Reason").fill("they phoned")


def save(page, attribute, value, name=None):
    edit(page, attribute, value, name)
    page.keyboard.press("Enter")
    expect(fused(page, attribute)).to_contain_text(value)


def fused(page, attribute):
    return page.locator("table.values tr", has=page.get_by_role("rowheader", name=attribute, exact=True)).locator(
        ".fused b"
    )


def two_stewards_destroy_no_work(first, second, credit):
    expect(fused(second, "credit")).to_have_text("3700.00")
    save(first, "credit", "5000", "first")
    edit(second, "credit", "100", "second")
    expect(second.get_by_role("dialog")).to_contain_text("first set credit to 5000.00 (they phoned)")
    expect(second.get_by_role("dialog").get_by_role("row", name="credit 5000.00 100.00")).to_be_visible()
    assert credit() == 5000
    click(second, "Save anyway")
    expect(fused(second, "credit")).to_have_text("100.00")
    click(first, "Undo the override of credit")
    expect(first.locator("#notice")).to_contain_text("second set credit to 100.00")
    expect(first.locator("#notice")).to_be_in_viewport()
    expect(fused(first, "credit")).to_have_text("100.00")
    first.get_by_role("button", name="Undo the override of credit").dblclick(delay=150)
    expect(fused(first, "credit")).to_have_text("5000.00")
    assert credit() == 5000


def test_no_work_is_destroyed(server, steward):
    first, second = (steward(f"{server.url}#/entities/1") for _ in range(2))
    two_stewards_destroy_no_work(first, second, lambda: server.ask("/entities/1").content["credit"])

    click(first, "Edit tags")
    first.get_by_label("Further members").fill("late-payer, vip")
    expect(first.get_by_role("dialog").get_by_role("row", name="tier gold silver")).to_be_visible()
    first.get_by_label("Reason").fill("overdue")
    first.keyboard.press("Enter")
    expect(fused(first, "tags")).to_have_text("[late-payer, new, vip]")
    save(first, "name", "Another Name")

    first.get_by_role("link", name="Overrides").click()
    expect(first.locator("tbody td:nth-child(2)")).to_have_text(["name", "tags", "credit"])
    first.get_by_role("button", name="Undo the override of name").dblclick(delay=150)
    expect(first.locator("tbody tr").first).to_contain_text("Undone")
    assert server.ask("/entities/1").content["_repair"]["overridden"] == ["credit", "tags"]
    first.get_by_role("searchbox").fill("OVERD")
    first.keyboard.press("Enter")
    expect(first.locator("tbody td:nth-child(2)")).to_have_text(["tags"])


def test_a_dialog_stays_until_its_save_has_ended_and_enter_waits_for_the_preview(server, steward):
    page, held = steward(f"{server.url}#/entities/1"), []
    page.route("**/overrides/credit", lambda route: held.append(route))
    edit(page, "credit", "7000")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Saving")).to_be_visible()
    expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
    for _ in range(3):
        page.keyboard.press("Escape")
    held.pop().abort()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("may not have been saved")
    click(page, "Cancel")
    page.unroute_all()

    page.route("**/preview", lambda route: held.append(route))
    edit(page, "credit", "7000")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Cancel")).to_be_disabled()
    for route in held:
        route.continue_()
    expect(fused(page, "credit")).to_have_text("7000.00")


def test_warnings_and_refusals_are_in_a_stewards_words(server, steward):
    page = steward(f"{server.url}#/entities/1")
    dialog = page.get_by_role("dialog")
    save(page, "born", "1981-03-04")
    server.ask("/entities/2/overrides/tags", "PUT", {"value": ["late-payer"]})
    for value, said in (
        ("12.345", "up to 2 decimals after a point, such as 123.40, from 0.00"),
        ("70000", "expect: credit <= 50000"),
    ):
        edit(page, "credit", value)
        expect(dialog).to_contain_text(said)
        expect(dialog).not_to_contain_text("decimal_mark")
        click(page, "Cancel")
    page.goto(f"{server.url}#/entities/2")
    expect(fused(page, "tier")).to_have_text("silver")
    save(page, "name", "Unrelated")
    click(page, "Edit tier")
    page.get_by_label("Value").select_option("gold")
    expect(dialog.get_by_role("alert")).to_contain_text(
        "(forbid tier == 'gold' and 'late-payer' in tags), beside the override of 'tags'."
    )


def test_the_queue_can_be_worked_from_the_keyboard_while_another_works_too(server, steward):
    page, other = steward(server.url), steward(server.url)
    rows = page.locator("tbody tr")
    expect(page.get_by_text("200 entities to review")).to_be_visible()
    expect(rows.first).to_contain_text("Zoë Number1")
    other.locator("tbody a").first.click()
    save(other, "credit", "3700")  # which sends it to the end of the queue
    for count in (100, 150, 200):
        click(page, "Show more")
        expect(rows).to_have_count(count)
    keys = page.locator("tbody a").all_inner_texts()
    assert len(set(keys)) == 200

    page.locator("tbody a").nth(170).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"customer {keys[170]} ")
    page.go_back()
    expect(page.locator("tbody a").nth(170)).to_be_focused()
    expect(rows.nth(170)).to_be_in_viewport()
    for letter, row in (("Enter", 170), ("a", 171), ("n", 172), ("a", 173)):
        page.keyboard.press(letter)
        expect(page.get_by_role("heading", level=1)).to_contain_text(f"customer {keys[row]} ")
    page.get_by_role("link", name="Back to the queue").click()
    expect(page.get_by_text("198 entities to review")).to_be_visible()
    expect(page.get_by_role("link", name=keys[173], exact=True)).to_be_focused()
    other.get_by_role("link", name="Queue", exact=True).click()
    expect(other.get_by_text("198 entities to review")).to_be_visible()

    for text, key in (("1", "1"), (" zoe NUMBER17", "17")):
        page.get_by_role("searchbox").fill(text)
        page.keyboard.press("Enter")
        expect(page.locator("tbody a").first).to_have_text(key)


def test_behind_a_proxy_the_author_is_who_signed_in(steward, tmp_path):
    with customers_server(tmp_path, "--user-header", "X-User") as server, sign_in_proxy(server, "X-User", "Zoë") as url:
        page = steward(f"{url}#/entities/1", extra_http_headers={"X-User": "an impostor"})
        save(page, "credit", "5000")
        page.keyboard.press("a")
        expect(page.locator("#notice")).to_have_text("1 is accepted.")
        review = server.ask("/entities/1/review").content
        assert (review["overrides"][0]["author"], review["accepted"]["author"]) == ("Zoë", "Zoë")
        assert server.ask("/entities/1/overrides/credit", "PUT", {"value": 1, "author": "Zoë"}).status == 403


def test_the_token_is_asked_for_once_an_outage_passes_and_markup_stays_text(steward, tmp_path):
    (tmp_path / "spec.toml").write_text(ODD_SPEC)
    (tmp_path / "in.json").write_text(json.dumps([*RECORDS, {"id": ODD_KEY, "shop": "c", "low": 1 - 2**60}]))
    arguments = (tmp_path, "spec.toml", "--data", "in.json", "--overrides", "fixes.jsonl")
    options = {"cwd": tmp_path, "env": os.environ | {"PARKER_TOKEN": TOKEN}}
    with Server(*arguments, **options) as server:
        server.wait_ready()
        page = steward(server.url)
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        page.get_by_label("Records fail").select_option("ordered")
        page.get_by_role("searchbox").fill("a/explain?<")
        page.keyboard.press("Enter")
        expect(page.locator("tbody tr")).to_have_count(1)
        page.get_by_role("link", name=ODD_KEY).click()
        for value in (MARKUP + "b", "5", str(1 - 2**60)):
            page.get_by_role("button", name=f"overruled {value}").click()
            page.get_by_label("Reason").fill(MARKUP)
            page.get_by_label("Your name").fill(MARKUP)
            click(page, "Save")
            expect(page.locator("td.fused", has_text=f"{value}✎")).to_be_visible()
            assert page.locator("img").count() == 0
        tab = steward(f"{server.url}#/overrides", beside=page)
        expect(tab.get_by_role("cell", name=MARKUP + "b")).to_be_visible()
        assert tab.locator("img").count() == 0
    page.get_by_role("link", name="Show by record").click()
    expect(page.locator("#outage")).to_contain_text("The server does not answer")
    expect(page.locator("#outage")).to_be_in_viewport()
    with Server(*arguments, port=server.port, **options):
        expect(page.get_by_role("rowheader", name=MARKUP + "b")).to_be_visible()
        expect(page.locator("#outage")).to_be_empty()
        assert page.locator("img").count() == 0


def records_move(page, members):
    """On the entity billing:B1 of the example's people."""

    def decide(button, search=None, found=None):
        click(page, button)
        if search:
            page.get_by_label("Find the other entity").fill(search)
            page.get_by_role("radio", name=found).check()
        page.get_by_label("Reason").fill("I checked")
        click(page, "Save")

    decide("Move to another entity: shop:S1", "cleo", "crm:C3")
    wait_until(lambda: members("crm:C3") == ["crm:C3", "shop:S1"], "the move")
    expect(page.get_by_role("rowheader", name="shop:S1")).to_have_count(0)
    decide("Split off billing:B1")
    wait_until(lambda: members("billing:B1~2") == ["billing:B1"], "the split")
    expect(page.get_by_role("rowheader", name="billing:B1")).to_have_count(0)
    decide("Merge into another entity", "ben", "crm:C2")
    page.get_by_role("link", name="billing:B1~2").click()
    assert members("crm:C2") == ["crm:C1", "crm:C2", "shop:S2"]
    click(page, "Undo the pin of billing:B1")
    wait_until(lambda: members("billing:B1") == ["billing:B1"], "the undoing")


def members_at(server):
    def members(key):
        answer = server.ask(f"/entities/{key}")
        return answer.content["_repair"]["members"] if answer.status == 200 else None

    return members


PEOPLE = [f"--source={name}={ROOT}/examples/people/{name}.csv" for name in ("crm", "billing", "shop")]


def test_pins_on_files_and_no_view_has_a_serious_flaw_of_accessibility(steward, cli, tmp_path):
    shutil.copy(ROOT / "examples/people/spec.toml", tmp_path)
    cli("match", "spec.toml", *PEOPLE, "--links", "links.csv")
    with Server(
        tmp_path, "spec.toml", *PEOPLE, "--links", "links.csv", "--overrides", "fixes.jsonl", cwd=tmp_path
    ) as server:
        server.wait_ready()
        server.ask("/entities/billing:B1/overrides/city", "PUT", {"value": "Bruges", "reason": "moved"})
        assert server.ask("/overrides").content["overrides"][0]["record"] == "shop:S1"
        for width, scheme in zip(WIDTHS, SCHEMES):
            page = steward(server.url, viewport={"width": width, "height": 800}, color_scheme=scheme, bypass_csp=True)
            for address in (
                "?order=cost",
                "overrides",
                "entities/billing:B1?view=records",
                "entities/billing:B1",
                None,
            ):
                page.goto(f"{server.url}#/{address}") if address else click(page, "Edit born")
                page.wait_for_timeout(300)
                violations = Axe().run(page).response["violations"]
                assert [each for each in violations if each["impact"] in ("serious", "critical")] == [], address
                assert page.evaluate("document.documentElement.scrollWidth") <= width
        click(page, "Cancel")
        records_move(page, members_at(server))
    assert "I checked" in cli("link", "spec.toml", "--list", "--links", "links.csv").stdout


def test_pins_on_kafka(deploy, steward):
    pipeline = deploy(ROOT / "examples/people/spec.toml")
    pipeline.call("produce", *PEOPLE)
    pipeline.call("match", *PEOPLE)
    pipeline.start()
    pipeline.settle()
    with serving(pipeline) as server:
        server.wait_ready()
        records_move(steward(f"{server.url}#/entities/billing:B1"), members_at(server))


def test_on_kafka_the_page_says_what_is_published_while_the_daemon_and_the_broker_come_and_go(java, steward, tmp_path):
    with Broker(settings=EAGER_BROKER) as broker, Pipeline(broker.address, tmp_path, SPEC) as pipeline:
        pipeline.create(pipeline.input)
        pipeline.send(CUSTOMERS[:6])
        daemon = pipeline.start()
        pipeline.settle()
        with serving(pipeline) as server:
            server.wait_ready()
            first, second = (steward(f"{server.url}#/entities/1") for _ in range(2))
            expect(first.locator(".state")).to_contain_text("has published")
            daemon.stop()
            two_stewards_destroy_no_work(first, second, lambda: server.ask("/entities/1").content["credit"])
            expect(first.locator(".state")).to_contain_text("not published yet")
            assert pipeline.entities()[b"1"]["credit"] == 3700

            broker.stop(signal.SIGKILL)
            expect(first.locator("#outage")).to_contain_text("Kafka")
            broker.start()
            pipeline.start()
            expect(first.locator("#outage")).to_be_empty(timeout=90_000)
            expect(first.locator(".state")).to_contain_text("has published", timeout=90_000)
            assert pipeline.entities()[b"1"]["credit"] == 5000
            first.keyboard.press("a")
            expect(first.get_by_role("heading", level=1)).to_contain_text("customer 2")
