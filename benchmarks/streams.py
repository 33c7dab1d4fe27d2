"""Throughput against a pass-through, Quix Streams and Kafka Streams, on one real broker. `make bench` runs this."""

import argparse
import io
import json
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any

import fastavro

from benchmarks import chart, latency, workloads
from benchmarks.loading import require_data
from benchmarks.tables import ratio_with_range, show
from benchmarks.timing import Steal, watch
from devtools.broker import CACHE, Broker, jars
from devtools.pipeline import Pipeline, Process
from parker_stream import Fuser, parse_spec
from parker_stream.formats.avro.schemas import output_schema
from parker_stream.records.reader import class_key

RIVALS = Path(__file__).with_name("rivals")
PARTITIONS, COMMIT_INTERVAL = 8, 1.0
BATCH_RECORDS = 50_000  # up to about a second's work, so that we commit no less often than the rivals do
WORKLOADS = {
    "EudraCT x3": lambda: workloads.real("eudract", copies=3),
    "Flight": lambda: workloads.real("flight"),
    "generated": lambda: workloads.generated(40_000),
}
CONTENDERS = ("keyed", "routed", "Quix Streams", "Kafka Streams", "pass-through")


def quix_python() -> Path:
    folder = CACHE / "quix"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "-q", "-r", RIVALS / "quix-requirements.txt"], check=True)
        (folder / "installed").touch()
    return folder / "bin" / "python"


class Race:
    """One input topic, and the contenders' runs over it."""

    def __init__(self, source: Pipeline, workload: workloads.Workload, form: str) -> None:
        self._source, self._workload, self._form = source, workload, form
        self._spec = parse_spec(workload.spec)
        self._marks = workloads.load(source, workload, form)
        self._schema = workloads.plain_schema(list(self._spec.field_names))
        (source.folder / "input.avsc").write_text(json.dumps(self._schema))
        fused = Fuser(self._spec).fuse(workload.records + self._marks)
        self._expected = {class_key([each[name] for name in self._spec.key]): each for each in fused}
        self.peak_memory = 0
        self.seconds: dict[str, list[float]] = {}

    def rate(self, contender: str) -> float:
        batching = f'commit_interval = "{COMMIT_INTERVAL}s"\nbatch_records = {BATCH_RECORDS}'
        schema = 'schema = "input.avsc"' if self._form == "avro" else ""
        spec = f"{self._workload.spec}\n[stream]\n{batching}\n[[stream.input]]\n{schema}"
        with Pipeline(self._source.address, self._source.folder, spec, PARTITIONS) as run:
            run.input = run.inputs[0] = self._source.input
            run.create(run.output)
            if contender not in ("keyed", "routed"):
                run.processes.append(Process(self._rival(contender, run), run.folder / "rival.log", 0))
                return watch(run, run.processes[0], len(self._marks)).rate
            daemon = run.start(*(("--keyed", "murmur2") if contender == "keyed" else ()))
            rate, seconds = watch(run, daemon, len(self._marks))
            self.seconds.setdefault(contender, []).append(seconds)
            run.settle()
            self.peak_memory = max(self.peak_memory, daemon.peak_memory())
            stages = daemon.metric("stage_seconds_total")
            print({stage: round(spent, 1) for stage, spent in stages.items()}, file=sys.stderr)
            daemon.kill()
            assert run.entities(json.loads if self._form == "json" else self._from_avro()) == self._expected
            return rate

    def _from_avro(self) -> Any:
        schema = fastavro.parse_schema(output_schema(self._spec))

        def decode(value: bytes) -> dict[str, Any]:
            entity = fastavro.schemaless_reader(io.BytesIO(value), schema)
            return {
                name: f"{each:%Y-%m-%dT%H:%M:%SZ}" if isinstance(each, datetime) else each
                for name, each in entity.items()
            }

        return decode

    def _rival(self, name: str, run: Pipeline) -> list[object]:
        spec = self._spec
        job = {
            "servers": run.address,
            "app_id": run.app_id,
            "input": run.input,
            "output": run.output,
            "state_dir": str(run.folder / run.app_id),
            "commit_interval": COMMIT_INTERVAL,
            "format": self._form,
            "key": spec.key,
            "identity": list(filter(None, (spec.source, spec.record_id))),
            "attributes": spec.attribute_names,
            "input_schema": self._schema,
            "output_schema": workloads.plain_schema([*spec.key, *spec.attribute_names]),
        }
        if name == "Kafka Streams":
            return ["java", "-cp", f"{jars(RIVALS / 'pom.xml')}/*", RIVALS / "Vote.java", json.dumps(job)]
        python, script = (
            (quix_python(), "quix_vote.py") if name == "Quix Streams" else (sys.executable, "pass_through.py")
        )
        return [python, RIVALS / script, json.dumps(job)]


def keyed_against(rival: str, runs: list[dict[str, float]]) -> str:
    return ratio_with_range([(run["keyed"], run[rival]) for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--workloads", nargs="*", default=list(WORKLOADS), choices=list(WORKLOADS))
    parser.add_argument("--formats", nargs="*", default=["json", "avro"], choices=["json", "avro"])
    parser.add_argument("--contenders", nargs="*", default=CONTENDERS, choices=CONTENDERS, help="fewer, for tuning")
    arguments = parser.parse_args()
    require_data()
    results, notes, wholes, rounds = {}, {}, {}, {}
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for name in arguments.workloads:
            workload = WORKLOADS[name]()
            for form in arguments.formats:
                with Pipeline(broker.address, Path(folder), partitions=PARTITIONS) as source:
                    race, label, steal = Race(source, workload, form), f"{name}, {form}", Steal()
                    runs = [{each: race.rate(each) for each in arguments.contenders} for _ in range(arguments.runs)]
                results[label] = {each: median(run[each] for run in runs) for each in arguments.contenders}
                rounds[label] = runs
                wholes[label] = {each: median(seconds) for each, seconds in race.seconds.items()}
                notes[label] = race.peak_memory >> 20, str(steal)
                print(
                    time.strftime("%X"), label, [{k: round(v) for k, v in run.items()} for run in runs], file=sys.stderr
                )
        rows = [
            [label, *(f"{rate:,.0f}" for rate in rates.values()), *notes[label]] for label, rates in results.items()
        ]
        show(
            f"Records per second, median of {arguments.runs}",
            ["stream", *arguments.contenders, "our peak MiB", "steal"],
            rows,
        )
        if tuple(arguments.contenders) == CONTENDERS:
            # Routing runs ahead of the first output, which flatters its rate, so this goes by the whole stream's time.
            kept = {label: f"{each['keyed'] / each['routed']:.0%}" for label, each in wholes.items()}
            ratios = [
                [label, *(keyed_against(each, runs) for each in CONTENDERS[2:]), kept[label]]
                for label, runs in rounds.items()
            ]
            show("Keyed, as a multiple of (least and most)", ["stream", *CONTENDERS[2:], "routed keeps"], ratios)
            chart.write(results)
    if tuple(arguments.contenders) == CONTENDERS:
        latency.measure(arguments.runs)


if __name__ == "__main__":
    main()
