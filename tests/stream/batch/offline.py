"""The batch logic on a real store, with no broker: a commit is just the local write."""

import json
from contextlib import nullcontext
from itertools import count, takewhile
from math import inf

from parker_stream import parse_spec
from parker_stream.engine.repair import Repairer
from parker_stream.formats.output.encoders import JsonEncoder
from parker_stream.records.overrides import Overrides
from parker_stream.records.reader import RecordReader
from parker_stream.stream.batch.dead_letters import require_few_oversized
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.processor import Processor
from parker_stream.stream.batch.publishing import Publisher
from parker_stream.stream.batch.rereading import Rereader
from parker_stream.stream.batch.sweeps import Sweeper
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.cluster import Topic
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.kafka.settings import stream_settings
from parker_stream.stream.kafka.topics import SizeLimits, Topology
from parker_stream.stream.links.directory import Directory
from parker_stream.stream.links.placing import Placer
from parker_stream.stream.links.processor import LinkedProcessor
from parker_stream.stream.links.sweeps import LinkedSweeper
from parker_stream.stream.state.classes import Classes
from parker_stream.stream.state.declarations import declarations_of, declare
from parker_stream.stream.state.ledgers import Deployment
from parker_stream.stream.state.store import staged

PARTITIONS = 3


class Offline:
    def __init__(self, store, spec, largest=10**6, model=None, shortcuts=True):
        self._model, self._shortcuts = model, shortcuts
        self.entities, self.letters, self.ledgers, self._store, self._sent = {}, [], {}, store, 0
        self.start(spec, largest)

    def start(self, text, largest=10**6, largest_pack=10**7, sweeps=True):
        """As a restart with this spec would. Gives the messages of the re-repair."""
        spec = parse_spec(text)
        repairer = Repairer(spec, self._model, shortcuts=self._shortcuts)
        reader = RecordReader(spec, with_event_times=True, shortcuts=self._shortcuts)
        self.settings = stream_settings(spec, {"topics": ["t"]})
        topology = Topology({"t": Topic("id", 2)}, PARTITIONS, 0, SizeLimits(output=largest, routed=largest_pack))
        deployment = Deployment(spec, self.settings, topology, repairer.fingerprint)
        stored = self.ledgers
        self.ledgers = {
            at: deployment.adopt(stored[at]) if stored else deployment.new_ledger() for at in range(PARTITIONS)
        }
        classes = Classes(self._store, reader, repairer)
        self.publisher = Publisher(repairer, Overrides(), JsonEncoder(spec), "", b"", largest)
        self.intake = intake = Intake(reader, self.settings, None)
        fusing = Fusing(classes, self.publisher, reader, self.settings, topology.limits.changelog)
        rereader, self._declarations = (
            Rereader(spec, self.settings, None, self._store),
            declarations_of(spec, self.settings),
        )
        self.allowance = fusing.allowance
        self.deployment = deployment
        for_processor = intake, rereader, fusing, self.settings, topology, lambda stage: nullcontext()
        for_sweeper = classes, self.publisher, reader, self.settings
        self._processor, self.sweeper = Processor(*for_processor), Sweeper(*for_sweeper)
        if spec.has_links:
            directory = Directory(self._store, reader, deployment, None)
            placer = Placer(classes, self.publisher, reader, deployment, None)
            self._processor = LinkedProcessor(directory, placer, *for_processor)
            self.sweeper = LinkedSweeper(directory, placer, *for_sweeper)
        return self.sweep() if sweeps else []

    def sweep(self, slices=inf, scale=1):
        """Up to so many slices in each partition. Gives the messages."""
        outputs = []
        for partition in range(PARTITIONS):
            for _ in takewhile(lambda number: number < slices, count()):
                if not self.sweeper.is_due(self.ledgers[partition]):
                    break
                self.sweeper.slice(partition, self.ledgers[partition], work := Work(), scale)
                outputs += self.commit(work).outputs
        return outputs

    def stored(self):
        return b"".join(value for _, value in self._store.scan([b""])[0])

    def messages(self, records, keys=None):
        first, self._sent = self._sent, self._sent + len(records)
        values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in records]
        pairs = zip(keys or [None] * len(values), values)
        return [
            Message("t", 0, at, 1_000 + at, key, value or None, None) for at, (key, value) in enumerate(pairs, first)
        ]

    def process(self, messages, route=False):
        """In as many transactions as it takes, which `works` then holds. Gives the last."""
        self.works = []
        while messages:
            work = self.commit(self._processor.process(messages, self.ledgers, lambda inputs: route))
            self.works.append(work)
            messages = [each for each in messages if each.offset >= work.unprocessed.get(each.position[:2], inf)]
        return self.works[-1]

    def send(self, records, route=False):
        work = self.process(self.messages(records), route)
        return self.process(self.packs(work)) if route else work

    def packs(self, work):
        first, self._sent = self._sent, self._sent + len(work.packs)
        return [
            Message(self.settings.routed, partition, at, 0, None, pack, None)
            for at, (partition, pack) in enumerate(work.packs, first)
        ]

    def commit(self, work):
        require_few_oversized(work, self.ledgers, self.settings.max_dead_letter_percent)
        for partition, ledger in work.ledgers.items():
            declare(self._store, partition, ledger, self._declarations, work.writes)
        self._store.write(staged(work.writes.store))
        self.ledgers |= work.ledgers
        self.letters += work.dead_letters
        for key, value in work.outputs:
            self.entities.pop(key) if value is None else self.entities.update({key: json.loads(value)})
        return work
