"""`replay`: load a range of the inputs into state, then repair and publish each class once.

It joins the app's consumer group and writes the same changelog as the daemon, so it resumes after a
kill, and a daemon with its app id goes on from the offsets that it committed. It owns every
partition, so it places records itself, without the routed topic.
"""

import dataclasses
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import NamedTuple

from msgspec.structs import replace

from parker_stream.engine.fused import FusedClass, fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.errors import RecordError, StopError, UsageError
from parker_stream.formats.output.files import output_format, write_entities
from parker_stream.formats.writing import whole_file
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.sweeps import VIOLATION
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.partitions import State
from parker_stream.stream.group.polling import Batch
from parker_stream.stream.kafka.cluster import Cluster, Place, patiently
from parker_stream.stream.kafka.membership import instance_of
from parker_stream.stream.kafka.ranges import Bound, parse_bound, resolve
from parker_stream.stream.kafka.topics import require_inputs
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.links.sweeps import LinkedSweeper
from parker_stream.stream.loop import commit, process, run_loop
from parker_stream.stream.parts import Parts, open_parts
from parker_stream.stream.state.announcements import CutOrder
from parker_stream.stream.state.cuts import add_cut
from parker_stream.stream.state.layout import Cut, ReplayState
from parker_stream.stream.state.override_topic import OverrideTopic
from parker_stream.stream.state.snapshot_topic import SnapshotTopic
from parker_stream.stream.state.view import StateView, write_overrides_copy

log = logging.getLogger("parker")
_INSTANCE = "replay"
_REPORT_EVERY = 2.0
_BATCH_SCALE = 6
_PARTITIONS_AT_ONCE = 4


class _Plan(NamedTuple):
    ranges: Mapping[Place, tuple[int, int]]
    arguments: tuple[str, str]  # --from and --to, as they were written
    file: str | None
    until: int | None  # the time of --to, in milliseconds


def replay(
    repairer: Repairer,
    settings: StreamSettings,
    lifecycle: Lifecycle,
    first: Bound,
    last: Bound,
    file: str | None,
    show: Callable[[str, int, int], None] | None = None,
) -> Mapping[str, int]:
    """Replay a range of the inputs into the output topic or a file, and return the totals once it has ended.

    Everything is checked before anything is written. `show` is told what is being counted, how much of it is done,
    and the total. Without it, that is logged every few seconds.
    """
    cluster, app_id = Cluster(settings), settings.app_id
    cluster.require_reachable()
    inputs = require_inputs(cluster, settings)
    if patiently(lambda: _has_daemon(cluster, app_id)):
        raise _in_use(app_id)
    ranges = patiently(lambda: resolve(cluster, inputs, first, last))
    resuming = patiently(lambda: cluster.topics([settings.changelog]))
    if not resuming and all(start >= end for start, end in ranges.values()):
        return {}
    # Nobody waits for a replay's commits, and a larger batch touches each class less often.
    larger = dataclasses.replace(settings, batch_records=_BATCH_SCALE * settings.batch_records)
    with open_parts(
        repairer, larger, lifecycle, cluster, replay_instance=_INSTANCE, to_topic=not file, until=last.time
    ) as parts:
        if parts.override_topic:
            _warn_of_overrides(parts.override_topic, settings.overrides, last)
            write_overrides_copy(parts.store, repairer.spec, parts.override_topic.overrides)
        if parts.snapshot_topic and not patiently(parts.snapshot_topic.end):
            log.warning(
                "%s holds no snapshots. Name those of another app id with --snapshots-topic.", settings.snapshots
            )
        if settings.has_links:
            ranges |= _range_of_links(parts, last)
        running = _Replay(parts, _Plan(ranges, (first.text, last.text), file, last.time), show)
        run_loop(parts, running.turn, lambda: running.totals is not None)
    if running.totals is None:
        raise StopError("the replay was stopped before its end. Run the same command to resume it.")
    return running.totals


def _has_daemon(cluster: Cluster, app_id: str) -> bool:
    return any(instance_of(member) != _INSTANCE for member in cluster.members(app_id))


def _warn_of_overrides(topic: OverrideTopic, name: str, last: Bound) -> None:
    if not topic.offset:
        log.warning("%s holds no overrides. Name those of another app id with --overrides-topic.", name)
    elif last.time is not None:
        log.warning(
            "overrides written from %s on are left out. Compaction may have dropped older ones that were since "
            "replaced or cleared.",
            last.text,
        )
    elif last.offsets:
        log.warning("offsets name no time, so the current overrides apply. Give --to a time to leave later ones out.")


def _range_of_links(parts: Parts, last: Bound) -> dict[Place, tuple[int, int]]:
    """Return the part of the links topic that a replay reads: all of it, or up to the time of `--to`."""
    name, open_end = parts.deployment.settings.links, parse_bound("", None)
    topics = {name: parts.deployment.topology.topics[name]}
    ranges = patiently(lambda: resolve(parts.cluster, topics, open_end, open_end if last.time is None else last))
    if not any(end for _, end in ranges.values()):
        log.warning("%s holds no links. Name those of another app id with --links-topic.", name)
    elif last.time is not None:
        log.warning("links written from %s on are left out. Compaction may have dropped older ones.", last.text)
    return ranges


class _Replay:
    """One replay's progress. All that it needs to resume is in the ledgers."""

    def __init__(self, parts: Parts, plan: _Plan, show: Callable[[str, int, int], None] | None) -> None:
        self.totals: Mapping[str, int] | None = None  # once it has finished
        self._parts = parts
        self._plan = plan
        self._show = show
        self._assignment = parts.assignment
        self._settings = parts.deployment.settings
        fusing = ((self._settings.fusing_topic, number) for number in range(parts.deployment.topology.partitions))
        self._places = {*plan.ranges, *fusing}
        self._sample: tuple[float, int] | None = None

    def turn(self) -> None:
        """Take the next step: wait for the partitions, begin, load a batch, publish a slice, or finish."""
        assignment = self._assignment
        if not self._all_running():
            self._wait_for_partitions()
            return
        state = assignment.ledgers[0].replay
        if state is None:
            self._begin()
            return
        if state.arguments != self._plan.arguments:
            raise self._used_before("a replay of another range")
        if state.fingerprint != self._parts.deployment.fingerprint:
            raise self._used_before("a replay with another spec, model or output")
        ends = {(topic, number): end for topic, each in state.ranges.items() for number, (_, end) in each.items()}
        left = sum(max(0, end - assignment.partitions[place].position) for place, end in ends.items())
        if not assignment.ledgers[0].replaying:
            self._finish(state)
        elif left:
            self._report(
                "read", left, sum(end - start for each in state.ranges.values() for start, end in each.values())
            )
            self._load(ends)
        else:
            self._publish()

    def _all_running(self) -> bool:
        return self._places <= {each.place for each in self._assignment.in_state(State.RUNNING)}

    def _wait_for_partitions(self) -> None:
        assignment = self._assignment
        # Whatever is polled now is read again: a record may belong to a partition that is still restoring.
        if assignment.poll(1, 0.01).offsets:
            assignment.back_off(0.2)
        shared = assignment.joined and not assignment.partitions.keys() >= self._places
        if shared and _has_daemon(self._parts.cluster, self._settings.app_id):
            raise _in_use(self._settings.app_id)

    def _begin(self) -> None:
        assignment, work = self._assignment, Work()
        if any(each.committed.is_ours for each in assignment.partitions.values()):
            raise self._used_before("the daemon")
        ranges: dict[str, dict[int, tuple[int, int]]] = {}
        for (topic, number), (start, end) in self._plan.ranges.items():
            ranges.setdefault(topic, {})[number] = min(start, end), end
            work.offsets[topic, number] = min(start, end)
        for number, ledger in assignment.ledgers.items():
            work.ledgers[number] = ledger = copy(ledger)
            ledger.replaying, ledger.sweep = True, "repair"
        work.ledgers[0].replay = ReplayState(ranges, self._plan.arguments, self._parts.deployment.fingerprint)
        if self._parts.snapshot_topic:
            self._take_snapshots(self._parts.snapshot_topic, work)
        self._commit_with(work, Counter(dead_letters=len(work.dead_letters)))
        assignment.back_off(0)

    def _take_snapshots(self, topic: SnapshotTopic, work: Work) -> None:
        """Add the cut of each snapshot that ends within the range to every ledger, so that what it cut is never stored.

        A daemon that goes on from here starts at the first announcement that is left.
        """
        topic.refresh(topic.end())
        inputs, ends = topic.input_ends()
        left = []
        for announced in topic.announced_from(0):
            if self._plan.until is not None and announced.message.timestamp >= self._plan.until:
                left.append(announced.message.offset)
                continue
            try:
                snapshot = topic.check(announced, inputs, ends)
            except RecordError as error:
                if not left:
                    work.refuse(announced.message, error)
                continue
            if snapshot and any(end > self._plan.ranges.get(place, (0, 0))[1] for place, end in snapshot.ends.items()):
                left.append(announced.message.offset)
            elif snapshot:
                self._cut_everywhere(snapshot.source, snapshot.cut, work)
        work.ledgers[0].announcements_offset = min(left, default=topic.offset)

    def _cut_everywhere(self, source: str, cut: Cut, work: Work) -> None:
        for number, ledger in self._assignment.ledgers.items():
            add_cut(work.ledgers.setdefault(number, copy(ledger)), source, cut)

    def _load(self, ends: Mapping[Place, int]) -> None:
        assignment = self._assignment
        with self._parts.metrics.stage("poll"):
            most = min(self._settings.batch_records, 10**6)
            messages, offsets, share = assignment.poll(most, 0.3, share=self._parts.committer.pace.share)
        if not self._all_running():
            assignment.back_off(0)
            return
        if any(offset > ends.get(place, 0) for place, offset in offsets.items()):
            messages = [each for each in messages if each.offset < ends.get((each.topic, each.partition), 0)]
        offsets = {place: min(offset, ends[place]) for place, offset in offsets.items() if place in ends}
        work = process(self._parts, Batch(messages, offsets, share), publish=False)
        work.timestamps.clear()  # history's age is no delay
        while work.announcements:  # those of TRUNCATEs, which need no topic to reach every partition
            if isinstance(order := work.announcements.pop(), CutOrder):
                self._cut_everywhere(order.source, order.cut, work)
        if work.offsets:
            read = sum(work.counts["input_messages", each.topic] for each in self._settings.input)
            self._commit_with(work, Counter(records=read, dead_letters=len(work.dead_letters)))
            assignment.membership.pause(place for place, offset in work.offsets.items() if offset == ends.get(place))

    def _publish(self) -> None:
        assignment, work = self._assignment, Work(share=self._parts.committer.pace.share)
        assignment.poll(1, 0)  # only to stay in the group
        ledgers = assignment.ledgers
        if not self._all_running():
            return
        sweeper, unswept = (
            self._parts.sweeper,
            [at for at, each in ledgers.items() if each.sweep and each.names_after is not None],
        )
        if isinstance(sweeper, LinkedSweeper) and unswept:  # any partition's names may still move a record
            sweeper.replay_names(unswept[0], ledgers, work, _BATCH_SCALE * work.share)
            commit(self._parts, work)
            return
        totals: Counter[str] = Counter()
        pending = [] if self._plan.file else [number for number, ledger in ledgers.items() if ledger.sweep]
        for number in pending[:_PARTITIONS_AT_ONCE]:
            with self._parts.metrics.stage("sweep"):
                totals += self._parts.sweeper.slice(number, ledgers[number], work, _BATCH_SCALE * work.share)
            if self._parts.sweeper.is_out_of_time(work):
                break
        totals["cost"], totals["oversized"] = sum(work.costs), len(work.oversized)
        if pending:
            left = sum(ledgers[number].classes - ledgers[number].swept for number in pending)
            self._report("published", left, sum(ledger.classes for ledger in ledgers.values()))
        else:
            for number, ledger in ledgers.items():
                work.ledgers[number] = ledger = copy(ledger)
                ledger.replaying, ledger.names_after = False, b""
        self._commit_with(work, totals)

    def _finish(self, state: ReplayState) -> None:
        totals = Counter(state.totals)
        if self._plan.file:
            totals = Counter({name: totals[name] for name in ("records", "dead_letters")})
            with whole_file(self._plan.file) as file:
                write_entities(
                    file, output_format(self._plan.file), self._parts.deployment.spec, self._fuse_stored(totals)
                )
        self.totals = totals

    def _fuse_stored(self, totals: Counter[str]) -> Iterator[FusedClass]:
        classes = StateView([self._parts.store]).classes(self._parts.reader, self._settings.expire_after)
        publisher = self._parts.publisher
        for fused in fuse_classes(publisher.repairer, classes, publisher.overrides):
            self._parts.lifecycle.beat()
            totals.update(entities=1, cost=fused.repair.cost)
            totals.update({VIOLATION + name: count for name, count in fused.tally.violations.items()})
            yield fused

    def _commit_with(self, work: Work, more: Counter[str]) -> None:
        """Add `more` to the replay's totals, and commit the work.

        The totals commit with the work that they count, so a resumed replay reports the whole.
        """
        first = work.ledgers[0] = copy(work.ledgers.get(0, self._assignment.ledgers[0]))
        assert first.replay is not None
        first.replay = replace(first.replay, totals=dict(Counter(first.replay.totals) + more))
        commit(self._parts, work)

    def _report(self, verb: str, left: int, total: int) -> None:
        now = time.monotonic()
        if self._show:
            self._show(verb, total - left, total)
        elif self._sample is None or left > self._sample[1]:
            self._sample = now, left
            log.info("%s %s of %s", verb, f"{total - left:,}", f"{total:,}")
        elif now - self._sample[0] >= _REPORT_EVERY and left < self._sample[1]:
            rate = (self._sample[1] - left) / (now - self._sample[0])
            log.info(
                "%s %s of %s, at %s a second; %.0f s left",
                verb,
                f"{total - left:,}",
                f"{total:,}",
                f"{rate:,.0f}",
                left / rate,
            )
            self._sample = now, left

    def _used_before(self, by: str) -> UsageError:
        return UsageError(
            f"the app id {self._settings.app_id} holds the state of {by}. Choose a new one with --app-id."
        )


def _in_use(app_id: str) -> StopError:
    return StopError(
        f"a running daemon is using the app id {app_id}, or was until moments ago. Choose a new one with --app-id."
    )
