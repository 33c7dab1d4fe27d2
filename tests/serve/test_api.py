import json
import os
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from urllib.parse import quote

import jsonschema
import pytest

from devtools.servers import Server
from parker_stream.serve import index
from parker_stream.serve.words import words_of

TOKEN, MARKUP = "made-up-for-this-test", "<img src=x onerror=alert(1)>"
ODD_KEY = f"a/explain?{MARKUP}#%41 é"
SPEC = f"""
[entity]
key = ["id"]
source = "shop"
[attributes]
"{MARKUP}" = {{ type = "string" }}
low = {{ type = "integer" }}
high = {{ type = "decimal" }}
[require]
ordered = "low < high"
[repair]
overrides = true
[output]
confidence = true
"""
RECORDS = [{"id": ODD_KEY, "shop": MARKUP + shop, MARKUP: MARKUP + shop, "low": 5, "high": 1} for shop in "ab"]
RECORDS += [{"id": f"k{key}", "shop": str(shop), "low": 1, "high": 2.5} for key in range(1, 9) for shop in range(key)]
ENTITY = f"/entities/{quote(ODD_KEY, safe='')}"
OVERRIDE = f"{ENTITY}/overrides/{quote(MARKUP, safe='')}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("served")
    (made / "spec.toml").write_text(SPEC)
    (made / "in.json").write_text(json.dumps(RECORDS))
    return made


@pytest.fixture(scope="module")
def server(folder):
    arguments = ("spec.toml", "--data", "in.json", "--overrides", "fixes.jsonl", "--log-level", "debug")
    with Server(
        folder, *arguments, cwd=folder, env=os.environ | {"PARKER_TOKEN": TOKEN, "PARKER_READ_TOKEN": "reader"}
    ) as running:
        running.headers = {"Authorization": f"Bearer {TOKEN}"}
        running.wait_ready()
        yield running
        assert running.stop() == 0
        assert TOKEN not in running.log
        assert "onerror" not in running.log


def operations(server):
    """Each route that works without links, after what it needs. Together they leave nothing behind."""
    override, fixing = "/entities/{key}/overrides/{name}", {"value": MARKUP, "reason": MARKUP}
    writes = [(f"{override}/preview", "post", fixing), (override, "put", fixing), (override, "put", fixing)]
    writes += [(f"{override}/undo", "post", None), ("/entities/{key}/accepted", "put", {"reason": MARKUP})]
    paths = server.ask("/openapi.json").content["paths"]
    reads = [(path, "get", None) for path, methods in paths.items() if "get" in methods and "/records" not in path]
    for path, method, body in [
        *writes,
        *reads,
        ("/entities/{key}/accepted", "delete", None),
        (override, "delete", None),
    ]:
        filled = path.replace("/entities/{key}", ENTITY).replace("{name}", quote(MARKUP, safe=""))
        yield (
            filled,
            method.upper(),
            body,
            paths[path][method]["responses"]["200"]["content"]["application/json"]["schema"],
        )


@pytest.mark.slow
def test_a_lookup_and_an_explanation_are_what_the_commands_print(server, folder, cli):
    fused = cli("fuse", folder / "spec.toml", folder / "in.json").stdout.splitlines()
    for entity in map(json.loads, fused):
        assert server.ask(f"/entities/{quote(entity['id'], safe='')}").content == entity
    explained = cli("explain", folder / "spec.toml", ODD_KEY, "--data", folder / "in.json", "--json").stdout
    assert server.ask(f"{ENTITY}/explain").content == json.loads(explained)


def test_every_route_answers_markup_as_its_documented_json_and_says_how_fresh_it_is(server):
    components = server.ask("/openapi.json").content["components"]
    for path, method, body, schema in operations(server):
        status, content, headers = server.ask(path, method, body)
        assert (status, headers["content-type"], headers["x-content-type-options"]) == (
            200,
            "application/json",
            "nosniff",
        )
        assert headers["parker-fresh-as-of"].endswith("Z")
        assert "onerror" in json.dumps(content) or path == "/status"
        jsonschema.validate(content, schema | {"components": components})


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": ""}, 401),
        ({"Authorization": "Bearer wrong é"}, 401),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Host": "rebound.example"}, 403),
    ],
)
def test_every_route_refuses_a_wrong_token_site_or_host(server, headers, status):
    asked = list(operations(server))
    assert len(asked) == 14
    for path, method, body, _ in asked:
        answer = server.ask(path, method, body, **headers)
        assert (answer.status, list(answer.content)) == (status, ["error"])
    assert server.ask("/overrides").content["overrides"] == []


def test_the_page_and_the_probes_need_no_token_and_hold_no_data(server):
    for path in ("/", "/main.js", "/openapi.json", "/healthz", "/readyz"):
        status, content, headers = server.ask(path, Authorization="")
        assert (status, "onerror" in str(content)) == (200, False)
        assert "default-src 'none'" in headers["content-security-policy"]


def test_the_queue_is_paged_least_confident_first_and_filtered(server):
    def keys(query):
        found, after = [], ""
        while after is not None:
            page = server.ask(f"/entities?limit=2&{query}" + (after and f"&after={quote(after)}")).content
            found, after = found + [each["id"] for each in page["entities"]], page["after"]
        return found

    assert keys("") == [ODD_KEY, *(f"k{key}" for key in range(1, 9))]
    assert (
        keys("violates=ordered")
        == keys(f"ambiguous={quote(MARKUP)}")
        == keys("prefix=a/&violates=ordered")
        == [ODD_KEY]
    )
    assert keys("prefix=k&violates=ordered") == []


def test_a_dry_run_saves_nothing_and_an_override_is_kept_in_the_file(server, folder):
    assert server.ask("/entities/k1/overrides/low?dry_run=true", "PUT", {"value": 7}).content["high"] > 7
    assert server.ask("/entities/k1").content["low"] == 1
    assert server.ask("/entities/k1/overrides/high", "PUT", b'{"value": 9007199254740993.25}').status == 200
    assert '"value":9007199254740993.25' in (folder / "fixes.jsonl").read_text()
    refused = server.ask("/entities/k1/overrides/low", "PUT", {"value": 2**60})
    assert (refused.status, "'ordered'" in refused.content["error"]) == (422, True)
    assert server.ask("/entities/k1/overrides/high", "DELETE").content["high"] == 2.5


@pytest.mark.parametrize(
    ("path", "method", "body", "status"),
    [
        ("/entities/absent", "GET", None, 404),
        ("/entities/%FF", "GET", None, 400),
        ("/entities/" + "k" * 9_000, "GET", None, 414),
        ("/entities?limit=501", "GET", None, 400),
        ("/entities?after=zzz", "GET", None, 400),
        ("/entities?violates=nothing", "GET", None, 400),
        ("/entities/k1/overrides/low?dryrun=true", "PUT", {"value": 0}, 400),
        ("/entities/k1/overrides/low", "PUT", {"value": "many"}, 422),
        ("/entities/k1/overrides/low", "PUT", {"value": {"a": 1}}, 422),
        ("/entities/k1/overrides/low", "PUT", {"reason": "no value"}, 422),
        ("/entities/k1/overrides/low", "PUT", b"[" * 9_000, 422),
        ("/entities/k1/overrides/low", "PUT", {"value": "x" * 40_000}, 413),
        ("/entities/k1/overrides/nothing", "PUT", {"value": 0}, 422),
        ("/entities/absent/overrides/low", "PUT", {"value": 0}, 404),
        ("/entities/k1/overrides/low", "DELETE", None, 404),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_refused_with_the_reason(server, path, method, body, status):
    answer = server.ask(path, method, body)
    assert (answer.status, list(answer.content)) == (status, ["error"])


def test_without_a_token_it_serves_only_loopback(cli, folder):
    done = cli(
        "serve", folder / "spec.toml", "--data", folder / "in.json", "--allow-host", "x", env={"PARKER_TOKEN": ""}
    )
    assert (done.returncode, "PARKER_TOKEN" in done.stderr) == (2, True)


def test_pages_of_the_index_add_up_to_a_plain_sort_however_little_each_examines(monkeypatch):
    monkeypatch.setattr(index, "_MOST_EXAMINED", 20)
    rng, queues = random.Random(0), index.Index()
    listed = [
        index.IndexedEntity(
            b"%d" % key,
            rng.randrange(5) / 4,
            rng.randrange(5) / 4,
            rng.sample("xyz", rng.randrange(3)),
            b"",
            is_reviewed=key % 3 == 0,
        )
        for key in range(300)
    ]
    queues.update((), listed)
    queues.update([each.key for each in listed[:50]], ())
    ranks = {"confidence": lambda each: (each.confidence, each.key), "doubt": lambda each: (-each.doubt, each.key)}
    for tags in ([], ["x"], ["x", "y"]):
        for prefix, order, reviewed in product((b"", b"1", b"29"), ranks, (None, False)):
            chosen = index.Filter(tags, prefix, reviewed)
            pages = [queues.page(order, chosen, None, 7)]
            while pages[-1].after:
                pages.append(queues.page(order, chosen, pages[-1].after, 7))
            wanted = [each for each in listed[50:] if each.key.startswith(prefix) and set(tags) <= set(each.tags)]
            wanted = [each for each in wanted if reviewed is None or not each.is_reviewed]
            assert pages[0].total == len(wanted) or (pages[0].total is None and (prefix or len(tags) > 1))
            assert [each for page in pages for each in page.entities] == sorted(wanted, key=ranks[order])


def test_the_read_token_reads_and_does_not_write(server):
    for path, method, body, _ in operations(server):
        assert server.ask(path, method, body, Authorization="Bearer reader").status == (200 if method == "GET" else 403)
    assert server.ask("/spec", Authorization="Bearer reader").content["writable"] is False


def test_a_stale_write_is_told_what_changed_and_by_whom_and_only_one_of_many_wins(server):
    path, etag = "/entities/k2/overrides/low", server.ask("/entities/k2/review").headers["etag"]
    with ThreadPoolExecutor(4) as stewards:
        answers = list(
            stewards.map(
                lambda value: server.ask(path, "PUT", {"value": value, "author": f"s{value}"}, If_Match=etag),
                range(3, 7),
            )
        )
    [won] = [each.content["low"] for each in answers if each.status == 200]
    for refused in (each for each in answers if each.status != 200):
        assert (refused.status, f"s{won} set low to {won}" in refused.content["error"]) == (412, True)
        assert [(each["attribute"], each["author"]) for each in refused.content["changed"]] == [
            ("low", f"s{won}"),
            ("high", None),
        ]
    for method, route in (("DELETE", path), ("POST", f"{path}/undo"), ("PUT", "/entities/k2/accepted")):
        assert server.ask(route, method, If_Match=etag).status == 412
    seen = server.ask("/entities/k2/review").headers["etag"]
    assert server.ask(f"{path}/undo", "POST", {"author": "undoer"}, If_Match=f"W/{seen}").content["low"] == 1
    assert (
        "undoer took back an override of low" in server.ask(path, "PUT", {"value": 0}, If_Match=seen).content["error"]
    )


def test_an_override_keeps_the_ten_that_it_replaced_and_delete_removes_them_all(server):
    path = "/entities/k3/overrides/low"
    for value in range(-13, 0):
        server.ask(path, "PUT", {"value": value})
    assert [server.ask(f"{path}/undo", "POST").content["low"] for _ in range(11)] == [*range(-2, -12, -1), 1]
    for value in (-1, -2):
        server.ask(path, "PUT", {"value": value})
    assert (server.ask(path, "DELETE").content["low"], server.ask(f"{path}/undo", "POST").status) == (1, 404)


def test_a_mark_fixes_no_value_and_lapses_when_one_changes(server, folder, cli):
    def reviewed():
        page = server.ask("/entities?reviewed=true").content
        assert page["count"] + server.ask("/entities?reviewed=false").content["count"] == 9
        return [each["key"] for each in page["summaries"]]

    before = server.ask("/entities/k4").content
    assert (server.ask("/entities/k4/accepted", "PUT").content, reviewed()) == (before, ["k4"])
    assert server.ask("/overrides").content["count"] == 0
    fused = cli("fuse", folder / "spec.toml", folder / "in.json", "--overrides", folder / "fixes.jsonl")
    assert (before in map(json.loads, fused.stdout.splitlines()), "override" in fused.stderr) == (True, False)
    server.ask("/entities/k4/overrides/low", "PUT", {"value": 0})
    assert reviewed() == []
    server.ask("/entities/k4/overrides/low", "DELETE")
    server.ask("/entities/k4/accepted", "DELETE")


def test_a_search_finds_the_exact_key_first_and_then_beginnings_of_words(monkeypatch):
    monkeypatch.setattr(index, "_MOST_COUNTED", 7)
    entities = index.Index()
    names = {b"%d" % key: "Zoë Łukasz" if key % 2 else "zoey@Example.com" for key in range(30, 0, -1)}
    listed = [
        index.IndexedEntity(key, 1, 0, [], b"", key_words=key.decode(), words=" ".join(words_of([key.decode(), name])))
        for key, name in names.items()
    ]
    entities.update((), listed)

    def found(text):
        pages = [entities.search(text, [], index.Filter(), None, 4)]
        while pages[-1].after:
            pages.append(entities.search(text, [], index.Filter(), pages[-1].after, 4))
        return [int(each.key) for page in pages for each in page.entities]

    assert found(" 1 ") == [1, *range(19, 9, -1)]
    assert (found("LUK zoe"), found("ZOEY@exam"), found('" OR *'), found("oe")) == (
        [*range(29, 0, -2)],
        [*range(30, 0, -2)],
        [],
        [],
    )
    entities.update([b"29"], [])
    assert found("lukasz")[0] == 27
