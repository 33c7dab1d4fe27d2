"""`serve` on Kafka keeps its index across restarts, and erases from it."""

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
