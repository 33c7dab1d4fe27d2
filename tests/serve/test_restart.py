"""`serve` on Kafka keeps its index across restarts, erases from it, and knows what the daemon has not done."""

from devtools.datasets import ROOT
from devtools.pipeline import wait_until
from devtools.servers import serving
from tests.stream.trials import WITH_OVERRIDES, trial_record, with_stream

REBUILT = "every entity is in the index"


def test_a_restart_takes_in_only_what_has_changed_unless_the_spec_has(deploy):
    pipeline = deploy(with_stream(WITH_OVERRIDES, 'erase_within = "60s"'))
    pipeline.send([trial_record(key) for key in ("kept", "updated", "overridden", "unmentionable")], key="id")
    pipeline.start()
    pipeline.settle()

    def listed(server):
        return {each["id"].encode(): each for each in server.ask("/entities").content["entities"]}

    with serving(pipeline) as server:
        server.wait_ready()
        assert (REBUILT in server.log, listed(server)) == (True, pipeline.entities())
        # The store takes this in, and the server is killed before the index is next committed.
        pipeline.send([trial_record("updated", start=5)], key="id")
        wait_until(lambda: listed(server)[b"updated"]["start"] == 5, "the update")
    pipeline.send([trial_record("unmentionable", gone=True), trial_record("new")], key="id")
    assert pipeline.call("override", "overridden", "--set", "end=20").returncode == 0
    wait_until(lambda: pipeline.entities()[b"overridden"]["end"] == 20 and b"new" in pipeline.entities(), "the daemon")
    pipeline.settle()
    with serving(pipeline) as server:
        server.wait_ready()
        assert (REBUILT in server.log, listed(server)) == (False, pipeline.entities())
        files = list((pipeline.folder / "state-serve").rglob("index.sqlite*"))
        assert any(b"overridden" in each.read_bytes() for each in files)
        wait_until(lambda: not any(b"mentionable" in each.read_bytes() for each in files), "the erasure", 30)
    pipeline.spec.write_text(pipeline.spec.read_text() + '[review]\ntitle = ["open"]\n')
    with serving(pipeline) as server:
        server.wait_ready()
        assert (REBUILT in server.log, server.ask("/entities").content["summaries"][0]["title"]) == (True, ["No"])


def test_a_server_that_never_runs_for_a_whole_round_still_erases(deploy):
    pipeline = deploy(WITH_OVERRIDES)
    pipeline.send([trial_record(key) for key in ("kept", "unmentionable")], key="id")
    pipeline.start()
    pipeline.settle()
    with serving(pipeline) as server:
        server.wait_ready()
        wait_until(lambda: server.ask("/entities?q=unmention").content["count"], "the index")
        assert server.stop() == 0
    pipeline.send([trial_record("unmentionable", gone=True)], key="id")
    pipeline.settle()
    pipeline.spec.write_text(with_stream(WITH_OVERRIDES, 'erase_within = "30d"'))
    with serving(pipeline) as server:
        server.wait_ready()
        files = list((pipeline.folder / "state-serve").rglob("index.sqlite*"))
        assert files
        wait_until(lambda: not any(b"mentionable" in each.read_bytes() for each in files), "the erasure", 30)


def test_a_pin_that_the_daemon_has_not_read_is_not_overwritten_unseen(deploy):
    pipeline = deploy(ROOT / "examples/people/spec.toml")
    pipeline.call("produce", f"--source=crm={ROOT}/examples/people/crm.csv")
    daemon = pipeline.start()
    pipeline.settle()
    daemon.stop()
    with serving(pipeline) as server:
        server.wait_ready()
        etag = server.ask("/entities/crm:C1/review").headers["etag"]
        assert pipeline.call("link", "crm:C1", "--to", "A", "--author", "first").returncode == 0
        stale = server.ask("/records/crm/C1/pin", "PUT", {"key": "B"}, If_Match=etag)
        assert (stale.status, "by first" in stale.content["error"]) == (412, True)
        assert server.ask("/entities/crm:C1/review").content["publication"] == "pending"
        assert server.ask("/records/crm/C1/pin", "PUT", {"key": "B"}).status == 200
        assert server.ask("/records/crm/C1/pin/undo", "POST").content == {"key": "A"}


def test_an_entity_that_is_too_large_is_not_said_to_be_published(deploy):
    spec = '[entity]\nkey = ["id"]\n[attributes]\nnote = { type = "string" }\n[repair]\noverrides = true\n'
    pipeline = deploy(with_stream(spec, "max_dead_letter_percent = 100"))
    pipeline.create(pipeline.output, max_message_bytes=20_000)
    pipeline.send([{"id": key, "note": "short"} for key in "ab"])
    pipeline.start()
    pipeline.settle()
    assert pipeline.call("override", "a", "--set", f"note={'long' * 6_000}").returncode == 0
    with serving(pipeline) as server:
        server.wait_ready()
        wait_until(lambda: server.ask("/entities/a/review").content["publication"] == "too_large", "the tombstone")
        assert server.ask("/entities/b/review").content["publication"] == "published"
        assert list(pipeline.entities()) == [b"b"]
