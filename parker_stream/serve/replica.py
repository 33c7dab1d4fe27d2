"""A catalog that follows the changelog and the overrides topic. It joins no group, so it has every key."""

import asyncio
import logging
import time
from contextlib import ExitStack, closing
from typing import NamedTuple

import msgspec

from parker_stream.engine.repair import Repairer
from parker_stream.errors import StopError
from parker_stream.formats.overrides import OverrideChanges
from parker_stream.records.links import Link, LinkChanges
from parker_stream.records.overrides import ON_RECORD, Overrides
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import LiveRecord
from parker_stream.serve.catalog import Catalog, Publication
from parker_stream.serve.index import Index
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.group.restore import Restorer
from parker_stream.stream.kafka.cluster import LATEST, Cluster, patiently, places_of
from parker_stream.stream.kafka.topics import Topology, tombstone_seconds
from parker_stream.stream.signals import RebuildError, RetryError
from parker_stream.stream.state.layout import Checkpoint
from parker_stream.stream.state.override_topic import OverrideTopic
from parker_stream.stream.state.store import Store, checkpoint_entry, staged
from parker_stream.stream.state.view import StateView
from parker_stream.stream.tools.linked_deployment import LinkedDeployment
from parker_stream.version import __version__

log = logging.getLogger("parker")
_REST, _RETRY_AFTER = 0.25, 2.0
_SAVE_EVERY = 5.0
_KEYS_AT_ONCE = 50
_MOST_CHANGED = 300_000  # past this the index is made anew, which takes no memory


class _WrittenPin(NamedTuple):
    """A pin that is on the links topic. It is on its way until the daemon has stored it, or any other than `before`."""

    pin: Link | None
    before: Link | None


class _Position(msgspec.Struct):
    """How far the index was complete when it was last committed."""

    made_by: list[str]  # all that its content depends on beside the classes and the overrides
    checkpoints: dict[int, Checkpoint]
    overrides_offset: int
    time: float
    purged_at: float = 0


class Replica(Catalog):
    """A catalog that copies a deployment's changelog into a store of its own, and writes overrides to its topic."""

    def __init__(self, repairer: Repairer, settings: StreamSettings, cluster: Cluster, stack: ExitStack) -> None:
        self._store = stack.enter_context(closing(Store(settings.state_dir / settings.app_id / "serve")))
        index = stack.enter_context(closing(Index(self._store.folder / "index.sqlite")))
        self._topic = None
        if repairer.spec.overrides:
            self._topic = stack.enter_context(closing(OverrideTopic(cluster, repairer.spec, settings)))
        overrides = self._topic.overrides if self._topic else Overrides()
        super().__init__(repairer, overrides, index, is_writable=repairer.spec.overrides)
        self._settings = settings
        self._cluster = cluster
        self._reader = RecordReader(repairer.spec, with_event_times=True)
        self._view = StateView([self._store])
        self._changed: set[bytes] | None = None  # None when the whole index is out of date
        self._purged_at = self._saved_at = 0.0
        self._pins_on_their_way: dict[bytes, _WrittenPin] = {}  # by name
        self.can_pin = repairer.spec.has_links

    async def follow(self) -> None:
        topology = await self._find_topics()
        await self._resume(topology)
        with closing(Restorer(self._cluster, self._settings, topology, self._store, self._note_changed)) as restorer:
            while True:
                try:
                    await self._catch_up(topology, restorer)
                    self.problem = None
                    await self._erase(topology)
                    await asyncio.sleep(_REST)
                except RetryError as error:
                    log.warning("%s; trying again", error)
                    self.problem = "Kafka does not answer."
                    self._cluster.logins.require_accepted()
                    await asyncio.sleep(_RETRY_AFTER)
                except RebuildError as error:
                    self._note_changed(None)
                    restorer.close()
                    self._store.rebuild(error)

    def records(self, key: bytes) -> list[LiveRecord]:
        return self._view.records(self._reader, key)

    def key_of(self, name: bytes) -> bytes | None:
        return self._view.key_of(name)

    def pin_of(self, name: bytes) -> Link | None:
        return self._pins_on_their_way[name].pin if name in self._pins_on_their_way else self._view.named(name).pin

    def publication(self, key: bytes, records: list[LiveRecord]) -> Publication:
        if not self._view.is_of(self.repairer.fingerprint):
            return "unknown"
        names = [each.name for each in records] if self.can_pin else []
        holders = [key, *(ON_RECORD + name for name in names)]
        last_override = max(map(self._topic.last_override, holders)) if self._topic else -1
        # An override on a record passes the partition of its name, and then that of its class.
        if not all(self._has_applied(holder, last_override) for holder in holders):
            return "pending"
        if any(name in self._pins_on_their_way or self.key_of(name) != key for name in names):
            return "pending"
        return "too_large" if self._view.is_oversized(key) else "published"

    async def read_decisions(self) -> None:
        if self._topic:
            self._follow_overrides(await asyncio.to_thread(self._topic.end))

    async def read_pins(self) -> None:
        self._note_on_their_way(await asyncio.to_thread(lambda: self._deployment().unread_pins()))

    async def write_pins(self, changes: LinkChanges) -> None:
        await asyncio.to_thread(lambda: self._deployment().write(changes))
        self._note_on_their_way(changes)

    async def write(self, changes: OverrideChanges) -> None:
        assert self._topic
        await asyncio.to_thread(self._topic.write, changes)
        await self.read_decisions()

    def _deployment(self) -> LinkedDeployment:
        return LinkedDeployment(self.repairer.spec, self._settings, self._cluster)

    def _note_on_their_way(self, pins: LinkChanges) -> None:
        self._pins_on_their_way |= {
            name: _WrittenPin(pin, self._view.named(name).pin) for (name, _), pin in pins.items()
        }

    def _has_applied(self, holder: bytes, override_offset: int) -> bool:
        """Tell whether the partition of a key or record has published all that it holds, up to an override."""
        first = self._view.ledger(0)
        ledger = first and self._view.ledger(partition_of(holder, first.partitions, first.placement))
        if not ledger or ledger.replaying or ledger.sweep == "repair":
            return False
        return ledger.overrides_offset > override_offset

    async def _find_topics(self) -> Topology:
        changelog = self._settings.changelog
        names = [changelog, self._settings.overrides] if self._topic else [changelog]
        while True:
            try:
                topics = await asyncio.to_thread(self._cluster.topics, names)
                if absent := [name for name in names if name not in topics]:
                    raise RetryError(f"{absent[0]} does not exist. Check --app-id, or start the daemon")
                config = await asyncio.to_thread(self._cluster.config, changelog)
                of_overrides = await asyncio.to_thread(self._cluster.config, names[-1])
                seconds = tombstone_seconds(config), tombstone_seconds(of_overrides)
                return Topology(topics, topics[changelog].partitions, seconds[0], override_tombstone_seconds=seconds[1])
            except RetryError as error:
                log.warning("%s; waiting", error)
                await asyncio.sleep(_RETRY_AFTER)

    async def _resume(self, topology: Topology) -> None:
        """Go on with the index of the last run, if it is still of use.

        The store goes back to where that was complete.
        """
        saved = self.index.position()
        position = msgspec.json.decode(saved, type=_Position) if saved else None
        if not position or position.made_by != self._made_by(topology):
            return
        self._purged_at = position.purged_at
        if any(self._store.checkpoint(at) for at in range(topology.partitions) if at not in position.checkpoints):
            return  # the store has classes of a partition that was empty then
        if self._topic and time.time() - position.time > 0.9 * topology.override_tombstone_seconds:
            return  # an override may have been cleared unseen
        for partition, checkpoint in position.checkpoints.items():
            if (own := self._store.checkpoint(partition)) and own.offset > checkpoint.offset:
                self._store.write(staged([checkpoint_entry(partition, checkpoint)]))
        self._changed = set()
        if self._topic:
            patiently(self._topic.refresh)
            self._note_changed(self._topic.changed_since(position.overrides_offset))

    def _save(self, topology: Topology) -> None:
        """Commit the index, which must be complete."""
        checkpoints = {at: each for at in range(topology.partitions) if (each := self._store.checkpoint(at))}
        offset, self._saved_at = self._topic.offset if self._topic else 0, time.time()
        position = _Position(self._made_by(topology), checkpoints, offset, self._saved_at, self._purged_at)
        self.index.commit(msgspec.json.encode(position))

    def _made_by(self, topology: Topology) -> list[str]:
        topic_ids = [topic.id for topic in topology.topics.values()]
        return [__version__, self.repairer.fingerprint, *topic_ids, *self.repairer.spec.title]

    async def _catch_up(self, topology: Topology, restorer: Restorer) -> None:
        asked_at = time.time()
        ends, overrides_end = await asyncio.to_thread(self._ends, topology)
        restorer.follow(range(topology.partitions))
        while not restorer.is_whole_up_to(ends):
            restorer.step(0)
            await asyncio.sleep(0 if restorer.is_behind else 0.01)
        self._view = StateView([self._store])
        if not self._view.is_of(self.repairer.fingerprint):
            log.warning("the daemons run another spec or model, so the answers here may differ from their output")
        self._follow_overrides(overrides_end)
        if self._changed is None:
            self._changed = set()
            await self._index_all(self._view.classes(self._reader))
            log.info("every entity is in the index")
            return  # that took long, so it catches up once more before it answers
        while self._changed:
            self.reindex([self._changed.pop() for _ in range(min(_KEYS_AT_ONCE, len(self._changed)))])
            await asyncio.sleep(0)
        self.fresh_as_of = asked_at
        self._pins_on_their_way = {
            name: each
            for name, each in self._pins_on_their_way.items()
            if each.pin != self._view.named(name).pin == each.before
        }
        if self._changed is not None and time.time() - self._saved_at > _SAVE_EVERY:
            self._save(topology)

    def _ends(self, topology: Topology) -> tuple[dict[int, int], int]:
        if self._cluster.topics(topology.topics) != topology.topics:
            raise StopError(f"{' or '.join(topology.topics)} was deleted, re-created or changed. Start again.")
        changelog = {self._settings.changelog: topology.topics[self._settings.changelog]}
        ends = self._cluster.offsets(places_of(changelog), LATEST, committed_only=True)
        return {number: end for (_, number), end in ends.items()}, self._topic.end() if self._topic else 0

    def _follow_overrides(self, end: int) -> None:
        if self._topic:
            before = self._topic.offset
            try:
                changed = self._topic.refresh(end)
            except RetryError:
                self._note_changed(self._topic.changed_since(before))
                raise
            if self.fresh_as_of and len(changed) <= _KEYS_AT_ONCE:
                self.reindex(changed)
            else:
                self._note_changed(changed)

    def _note_changed(self, keys: list[bytes] | None) -> None:
        if keys is None or self._changed is None or len(self._changed) > _MOST_CHANGED:
            if self._changed is not None:
                self.index.commit(None)
            self._changed = self.fresh_as_of = None
        else:
            self._changed.update(keys)

    async def _erase(self, topology: Topology) -> None:
        within = self._settings.erase_within
        if within and time.time() - self._purged_at > ErasureTimes.within(within).round / 1000:
            self._purged_at = time.time()
            for partition in range(topology.partitions):
                self._store.purge(partition)
                await asyncio.sleep(0)
            self._store.reopen()
            self.index.purge()
