"""The programs that the benchmarks race: how each is started, and how its output is checked."""

import io
import json
import os
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import fastavro

from benchmarks.change_events import change_event
from benchmarks.messages import Messages, Stream, producer_for, send
from benchmarks.timing import Timing, time_backlog, work_off
from devtools.broker import CACHE, jars
from devtools.datasets import ROOT
from devtools.pipeline import Pipeline, Process
from parker_stream import Fuser, parse_spec
from parker_stream.formats.avro.schemas import output_schema
from parker_stream.formats.output.encoders import avro_entity, to_avro, to_json
from parker_stream.records.reader import class_key

PARTITIONS = 12
OURS, QUIX = "parker-stream", "Quix Streams, as first written"
RIVALS = {
    QUIX: "quix_vote.py",
    "Quix Streams, tuned": "quix_tuned.py",
    "Kafka Streams, as first written": "Vote.java",
    "Kafka Streams, tuned": "TunedVote.java",
}
_FOLDER = Path(__file__).with_name("rivals")
_RIVALS_COMMIT_INTERVAL = 1.0
_FRAME_BYTES = 5


class Race:
    """Runs over one stream. Each has topics of its own, and each contender's first is checked."""

    def __init__(self, address: str, folder: Path, stream: Stream) -> None:
        self._address, self._folder, self._stream = address, folder, stream
        self._spec = parse_spec(stream.workload.spec)
        self._messages = stream.messages()
        self.stored_bytes = 0  # in the changelog once it is compacted, before compression
        self._checked: set[tuple[str, Path]] = set()

    def run(self, contender: str = OURS, checkout: Path = ROOT) -> Timing:
        with self._pipeline() as pipeline:
            if contender == OURS:
                process = self._start_ours(pipeline, checkout)
            else:
                process = Process(self._rival(RIVALS[contender], pipeline), self._folder / "rival.log", 0)
                pipeline.processes.append(process)
            if RIVALS.get(contender) == "TunedVote.java":
                work_off(pipeline, process, self._warm_up)
            timing = time_backlog(pipeline, process, self._messages, self._stream.untimed)
            if (contender, checkout) not in self._checked:
                self._checked.add((contender, checkout))
                if contender == OURS:
                    self._check_ours(pipeline)
                    last = {each.key(): each.value() for each in pipeline.read(pipeline.changelog)}
                    self.stored_bytes = sum(len(key) + len(value) for key, value in last.items() if value)
                else:
                    self._check_vote(pipeline, goes_by_version=contender.endswith("tuned"))
            return timing

    def _pipeline(self) -> Pipeline:
        pipeline = Pipeline(self._address, self._folder, self._stream.workload.spec, PARTITIONS)
        pipeline.create(pipeline.input)
        pipeline.create(pipeline.output)
        return pipeline

    def _start_ours(self, pipeline: Pipeline, checkout: Path) -> Process:
        flags = ("--format", "avro", "--schema-registry", self._stream.registry) if self._stream.form == "avro" else ()
        daemon = pipeline.start(*flags, env=os.environ | {"PYTHONPATH": str(checkout)}, cwd=self._folder)
        daemon.wait_ready()
        if links := self._stream.workload.links:
            messages = [
                (
                    json.dumps([each["source"], each["record_id"]], separators=(",", ":")),
                    json.dumps({"key": each["key"]}),
                )
                for each in links
            ]
            send(producer_for(pipeline), pipeline.links, messages)
            pipeline.settle()
        return daemon

    @cached_property
    def _warm_up(self) -> Messages:
        return self._stream.with_other_keys().messages()

    def _rival(self, program: str, pipeline: Pipeline) -> list[object]:
        spec = self._spec
        job = {
            "servers": pipeline.address,
            "registry": self._stream.registry,
            "app_id": pipeline.app_id,
            "input": pipeline.input,
            "output": pipeline.output,
            "state_dir": str(pipeline.folder / pipeline.app_id),
            "commit_interval": _RIVALS_COMMIT_INTERVAL,
            "format": self._stream.form,
            "key": spec.key,
            "identity": list(filter(None, (spec.source, spec.record_id))),
            "version": spec.version,
            "attributes": spec.attribute_names,
            "input_schema": self._stream.avro_schema(),
            "output_schema": self._vote_schema(),
        }
        if program.endswith(".java"):
            return ["java", "-cp", f"{jars(_FOLDER / 'pom.xml')}/*", _FOLDER / program, json.dumps(job)]
        return [_quix_python(), _FOLDER / program, json.dumps(job)]

    def _vote_schema(self) -> dict[str, Any]:
        schema, names = self._stream.avro_schema(), (*self._spec.key, *self._spec.attribute_names)
        return schema | {"fields": [next(each for each in schema["fields"] if each["name"] == name) for name in names]}

    def _check_ours(self, pipeline: Pipeline) -> None:
        """The last messages are the library's entities."""
        spec = self._spec
        fused = (
            Fuser(spec, links=self._stream.workload.links).incremental().apply(self._stream.workload.records).values()
        )
        expected = {class_key([each[name] for name in spec.key]): each for each in fused}
        if self._stream.form == "avro":
            schema = fastavro.parse_schema(output_schema(spec))
            expected = {key: to_avro(schema, avro_entity(spec, each)) for key, each in expected.items()}
            assert pipeline.entities(lambda value: value[_FRAME_BYTES:]) == expected
        else:
            assert pipeline.entities(bytes) == {key: to_json(each) for key, each in expected.items()}

    def _check_vote(self, pipeline: Pipeline, goes_by_version: bool) -> None:
        """Each last message has a most-given value of each attribute."""
        spec, stream = self._spec, self._stream
        classes: dict[bytes, dict[object, dict[str, Any]]] = defaultdict(dict)
        for (key, _), record in zip(self._messages, stream.workload.records):
            identity = record.get(spec.source), record.get(spec.record_id)
            old = classes[key].get(identity)
            if not (old and goes_by_version and spec.version and old[spec.version] > record[spec.version]):
                classes[key][identity] = (
                    change_event(record)["payload"]["after"] if stream.form == "debezium" else record
                )
        entities = pipeline.entities(_avro_reader(self._vote_schema()) if stream.form == "avro" else json.loads)
        for key, records in classes.items():
            for name in spec.attribute_names:
                counts = Counter(each[name] for each in records.values() if each[name] is not None)
                assert counts[entities[key][name]] == max(counts.values(), default=0), (key, name, entities[key])


def _avro_reader(schema: dict[str, Any]) -> Callable[[bytes], Any]:
    parsed = fastavro.parse_schema(schema)
    return lambda value: fastavro.schemaless_reader(io.BytesIO(value[_FRAME_BYTES:]), parsed)


def _quix_python() -> Path:
    folder, requirements = CACHE / "quix", _FOLDER / "quix-requirements.txt"
    installed = folder / "installed"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "-q", "-r", requirements], check=True)
        installed.write_text(requirements.read_text())
    return folder / "bin" / "python"
