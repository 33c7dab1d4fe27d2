import shutil

from devtools.broker import Broker
from devtools.pipeline import Pipeline, wait_until
from devtools.servers import serving
from parker_stream.stream.state.store import MARKER
from tests.conftest import EAGER_BROKER
from tests.stream.trials import VERSIONED, fused, trial_record, trial_records, with_stream

KEY, NOTE = "Zq7-KEY-erase-me-Xv", "Jw3-NOTE-erase-me-Kp"
# Without compression, a search of the broker's files finds what they hold.
SPEC = (
    VERSIONED.replace("[attributes]", '[attributes]\nnote = { type = "string" }').replace(
        "[repair]", "[repair]\noverrides = true"
    )
    + 'compression.type = "none"\n'
)
QUICK_TO_DELETE = {
    "log.retention.check.interval.ms": 500,
    "log.segment.delete.delay.ms": 0,
    "log.initial.task.delay.ms": 0,
}


def holders(pipeline, broker):
    """The state directories, the topics and the broker's own folders in which a marker text is found."""

    def is_marked(data):
        return KEY.encode() in data or NOTE.encode() in data

    def is_marked_file(path):
        try:
            return is_marked(path.read_bytes())
        except (FileNotFoundError, IsADirectoryError):  # compaction may have removed it just now
            return False

    found = set()
    for topic in (
        pipeline.output,
        pipeline.changelog,
        pipeline.routed,
        pipeline.dead_letters,
        f"{pipeline.app_id}.overrides",
    ):
        messages = pipeline.read(topic, "read_uncommitted")
        if any(is_marked((each.key() or b"") + (each.value() or b"")) for each in messages):
            found.add(topic)
        if any(map(is_marked_file, broker.folder.glob(f"data/{topic}-*/*"))):
            found.add(f"files of {topic}")
    for state in pipeline.folder.glob("state-*"):
        if any(map(is_marked_file, state.rglob("*"))):
            found.add(state.name)
    return found


def test_a_deleted_entity_leaves_every_file_and_topic_though_nothing_else_arrives(java, tmp_path):
    with (
        Broker(settings=EAGER_BROKER | QUICK_TO_DELETE) as broker,
        Pipeline(broker.address, tmp_path, SPEC, 2) as pipeline,
    ):
        pipeline.create(pipeline.input)
        others = trial_records(30, deletes=0)
        pipeline.spec.write_text(with_stream(SPEC, "batch_records = 2"))  # so it takes the routed topic
        pipeline.send([*others, trial_record(KEY, note=NOTE, version=1), NOTE.encode()], partition=0)
        before = pipeline.start(state="state-a")
        pipeline.settle()
        assert any(pipeline.ends(pipeline.routed).values())
        assert pipeline.call("override", KEY, "--set", f"note={NOTE}!").returncode == 0
        assert len(wait_until(lambda: holders(pipeline, broker), "the files")) >= 10
        before.stop()

        # The topics exist with other settings. Both processes have a copy of all that was stored.
        pipeline.spec.write_text(with_stream(SPEC, 'erase_within = "20s"'))
        shutil.copytree(tmp_path / "state-a", tmp_path / "state-b")
        (tmp_path / "state-b" / pipeline.app_id / MARKER).write_text('{"format": 2, "instance": "b"}')
        daemons = [pipeline.start(state=state) for state in ("state-a", "state-b")]
        wait_until(lambda: all(each.metric("partitions")["running"] == 2 for each in daemons), "both to run")
        pipeline.processes.append(server := serving(pipeline))
        server.wait_ready()
        wait_until(lambda: "state-serve" in holders(pipeline, broker), "the server's copy")
        pipeline.send([trial_record(KEY, gone=True, version=2)], partition=0)
        try:
            wait_until(lambda: not holders(pipeline, broker), "the erasure", 90)
        finally:
            print(holders(pipeline, broker))
        assert pipeline.entities() == fused(others, SPEC)
        assert all(message.key() for message in pipeline.read(pipeline.output))
        pipeline.start(state="fresh")
        for daemon in daemons:
            assert daemon.stop() == 0
        pipeline.send(more := trial_records(30, seed=1, deletes=0), key="id")
        wait_until(lambda: pipeline.entities() == fused(others + more, SPEC), "the restored state to be used")
