"""Writes a fixture of the stored format from a real run: `python -m tests.stream.format_fixture`.

A fixture is written once, by the release that introduces its format, and never again.
"""

import base64
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from devtools.broker import Broker
from devtools.pipeline import COMMAND, Pipeline, wait_until
from parker_stream.stream.batch.packs import opened
from parker_stream.stream.state.layout import FORMAT
from tests.conftest import EAGER_BROKER
from tests.stream.histories import with_snapshots
from tests.stream.link_histories import LINKED, link_message
from tests.stream.trials import VERSIONED, trial_record, trial_records, with_stream

FIXTURES = Path(__file__).with_name("formats")
SETTINGS = 'batch_records = 2\nerase_within = "36500d"'


def dump(messages):
    def text(data):
        return data if data is None else base64.b64encode(data).decode()

    return "".join(json.dumps([each.partition(), text(each.key()), text(each.value())]) + "\n" for each in messages)


def save(pipeline, target, *topics):
    """Copy what a deployment has stored and published. Its daemon must have stopped."""
    for topic in topics:
        (target / f"{topic}.jsonl").write_text(dump(pipeline.read(getattr(pipeline, topic))))
    (target / "entities.json").write_text(json.dumps(list(pipeline.entities().values())) + "\n")
    shutil.copy(pipeline.spec, target / "spec.toml")
    state = pipeline.folder / "state" / pipeline.app_id
    shutil.copytree(state, target / "state", ignore=shutil.ignore_patterns("LOG*", "lock", "LOCK"))


def write_linked(target):
    """A deployment with links, a pin and an override that each replaced another, and a snapshot that cut a record."""
    target.mkdir()
    spec = with_snapshots(LINKED.replace("[repair]", "[repair]\noverrides = true"), "a")
    with (
        Broker(settings=EAGER_BROKER) as broker,
        tempfile.TemporaryDirectory() as folder,
        Pipeline(broker.address, Path(folder), spec, 2) as pipeline,
    ):
        pipeline.create(pipeline.input)
        daemon = pipeline.start()
        daemon.wait_ready()
        pipeline.send([trial_record(f"r{key}", source, version=1, end=key + 5) for key in range(4) for source in "ab"])
        for source, record_id in (("a", "r0"), ("b", "r0"), ("b", "r9")):
            key, value = link_message(source, record_id, False, "E")
            pipeline.send([value], key=key, topic=pipeline.links)
        pipeline.settle()
        rows = pipeline.folder / "a.json"
        rows.write_text(json.dumps([trial_record(f"r{key}", "a", version=1, start=2) for key in range(3)]))
        flags = ["--bootstrap-servers", pipeline.address, "--app-id", pipeline.app_id]
        for command, *words in (
            ("produce", "--snapshot", f"--source=a={rows}", "--input", pipeline.input),
            ("link", "a:r1", "--to", "F", "--author", "steward"),
            ("link", "a:r1", "--to", "E", "--author", "steward"),
            ("override", "a:r0", "--set", "end=70", "--author", "steward"),
            ("override", "a:r0", "--set", "end=80", "--author", "steward"),
        ):
            subprocess.run([*COMMAND, command, pipeline.spec, *words, *flags], check=True)
        wait_until(lambda: (now := pipeline.entities())[b"E"]["end"] == 80 and b"a:r3" not in now, "the last changes")
        pipeline.settle()
        daemon.stop()
        save(pipeline, target, "changelog", "links", "overrides", "snapshots")


def write_plain(target):
    target.mkdir(parents=True)
    records = [
        *trial_records(90, keys=12),
        trial_record("é", None, version=1),
        trial_record("T-1", "é", version=1, open="unreadable"),
    ]
    records += [trial_record("spread", f"{number:0500}", version=1, gone=number == 3) for number in range(16)]
    records += [trial_record("T-2", "huge", version=1, start=2**70)]
    records += [trial_record("T-4", "wide", version=1, start="x" * 70_000)]  # whose pack is compressed
    # A change event whose message key is not its identity, so that it is stored with its row.
    from_table = trial_record("T-3", "table", version=1)
    with (  # batches so small count as a backlog, which takes the routed topic when it has no message keys
        Broker(settings=EAGER_BROKER) as broker,
        tempfile.TemporaryDirectory() as folder,
        Pipeline(broker.address, Path(folder), with_stream(VERSIONED, SETTINGS), 2) as pipeline,
    ):
        pipeline.create(pipeline.routed, retention_ms=-1, max_message_bytes=128 << 10)
        pipeline.create(pipeline.input)
        pipeline.send(records, partition=0)
        pipeline.send([json.dumps({"op": "c", "after": from_table}).encode()], key='{"row": 1}')
        records.append(from_table)
        daemon = pipeline.start()
        pipeline.settle()
        packs = pipeline.read(pipeline.routed)
        routed = sum(len(opened(each.value(), ("", 0, 0)).keys) for each in packs)
        assert routed == len(records), "the daemon skipped or purged part of the routed topic; try again"
        (target / "routed.jsonl").write_text(dump(packs))
        daemon.stop()
        save(pipeline, target, "changelog")
        (target / "records.json").write_text(json.dumps(records) + "\n")
        (labels := pipeline.folder / "labels.json").write_text(
            json.dumps([trial_record(f"T-{key}") for key in range(12)])
        )
        assert pipeline.call("learn", "--labels", labels, "-o", target / "model.json").returncode == 0


if __name__ == "__main__":
    write_plain(FIXTURES / str(FORMAT))
    write_linked(FIXTURES / str(FORMAT) / "linked")
