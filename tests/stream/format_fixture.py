"""Writes a fixture of the stored format from a real run: `python -m tests.stream.format_fixture`.

A fixture is written once, by the release that introduces its format, and never again.
"""

import base64
import json
import shutil
import tempfile
from pathlib import Path

from devtools.broker import Broker
from devtools.pipeline import Pipeline
from parker_stream.stream.state.layout import FORMAT
from tests.conftest import EAGER_BROKER
from tests.stream.trials import VERSIONED, trial_record, trial_records, with_stream

FIXTURES = Path(__file__).with_name("formats")
SETTINGS = 'batch_records = 2\nerase_within = "36500d"'


def dump(messages):
    def text(data):
        return data if data is None else base64.b64encode(data).decode()

    return "".join(json.dumps([each.partition(), text(each.key()), text(each.value())]) + "\n" for each in messages)


def main():
    target = FIXTURES / str(FORMAT)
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
        (target / "routed.jsonl").write_text(dump(pipeline.read(pipeline.routed)))
        daemon.stop()
        (target / "changelog.jsonl").write_text(dump(pipeline.read(pipeline.changelog)))
        (target / "records.json").write_text(json.dumps(records) + "\n")
        (target / "entities.json").write_text(json.dumps(list(pipeline.entities().values())) + "\n")
        shutil.copy(pipeline.spec, target / "spec.toml")
        shutil.copytree(
            pipeline.folder / "state" / pipeline.app_id,
            target / "state",
            ignore=shutil.ignore_patterns("LOG*", "lock", "LOCK"),
        )
        (labels := pipeline.folder / "labels.json").write_text(
            json.dumps([trial_record(f"T-{key}") for key in range(12)])
        )
        assert pipeline.call("learn", "--labels", labels, "-o", target / "model.json").returncode == 0


if __name__ == "__main__":
    main()
