"""The loop that drives `run` and `replay`: what happens between batches, after a commit, and after each error."""

import gc
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count

from parker_stream.stream.batch.dead_letters import require_few_oversized
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.partitions import State
from parker_stream.stream.group.polling import Batch
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.parts import Parts
from parker_stream.stream.signals import RebuildError, RejoinError, RetryError, RewindError
from parker_stream.stream.state.declarations import declarations_of, declare

log = logging.getLogger("parker")
_RETRY_SECONDS = 2.0
_GAUGES_EVERY = 0.5
_FULL_COLLECTION_EVERY = 120


def run_loop(parts: Parts, turn: Callable[[], None], is_done: Callable[[], bool] = lambda: False) -> None:
    """Call `turn` again and again, and block until `lifecycle.stop()` or until `is_done()`.

    `turn` polls once and commits what comes of it. Before each turn, partitions that are not running are taken a step
    further. The errors in `signals` are handled here, and any other ends the loop.
    """
    assignment, metrics = parts.assignment, parts.metrics
    # A batch makes a great many short-lived objects and hardly a cycle, so collect only between batches.
    gc.freeze()
    gc.disable()
    collections, gauges_at = count(1), 0.0
    while not parts.lifecycle.stopping and not is_done():
        parts.lifecycle.beat()
        try:
            if parts.watch.problem:
                raise parts.watch.problem
            parts.cluster.logins.require_accepted()
            _advance(parts)
            turn()
        except RetryError as error:
            log.warning("%s; trying again, and nothing is lost", error)
            metrics.add("retries", 1)
            assignment.back_off(_RETRY_SECONDS)
            time.sleep(0.1)
        except RewindError as error:
            log.warning("a transaction was aborted (%s); going on from the last commit", error)
            metrics.add("transactions", 1, "aborted")
            assignment.rewind()
        except RejoinError as error:
            assignment.rejoin(error)
            parts.watch.expect_owners()
        except RebuildError as error:
            parts.store.rebuild(error)
            assignment.rewind()
        if time.monotonic() - gauges_at > _GAUGES_EVERY:
            gauges_at = time.monotonic()
            _update_gauges(parts)
            gc.collect(2 if next(collections) % _FULL_COLLECTION_EVERY == 0 else 0)


def process(
    parts: Parts, batch: Batch, must_route: Callable[[Sequence[Message]], bool] | None = None, publish: bool = True
) -> Work:
    """Return the work for a batch, with the offsets to commit.

    What there was no time for is kept for the next batch.
    """
    assignment = parts.assignment
    work = parts.processor.process(batch.messages, assignment.ledgers, must_route, publish)
    work.share = batch.share - assignment.put_back(work.unprocessed)
    for place, offset in (batch.offsets | work.unprocessed).items():
        partition = assignment.partitions[place]
        if offset > partition.position or not partition.recorded:
            work.offsets[place] = offset
    return work


def commit(parts: Parts, work: Work) -> None:
    """Commit the work, and move the partitions' positions, the ledgers and the metrics on. Blocks until it is done."""
    partitions, ledgers, settings = parts.assignment.partitions, parts.assignment.ledgers, parts.deployment.settings
    # A ledger and its partition's offset always commit together: the offset is what fences the write,
    # and either without the other is how lost state is recognised.
    for topic, number in list(work.offsets):
        if topic == settings.fusing_topic:
            work.ledgers.setdefault(number, ledgers[number])
    for number in work.ledgers:
        place = settings.fusing_topic, number
        work.offsets.setdefault(place, partitions[place].position)
        if not partitions[place].recorded:
            own = declarations_of(parts.deployment.spec, settings)
            declare(parts.store, number, work.ledgers[number], own, work.writes)
    require_few_oversized(work, ledgers, settings.max_dead_letter_percent)
    with parts.metrics.stage("commit"):
        parts.committer.commit(work, parts.assignment.membership)
    ledgers.update(work.ledgers)
    if work.workload.done or any(offset > partitions[place].position for place, offset in work.offsets.items()):
        parts.metrics.set("last_progress_timestamp_seconds", time.time())
    for place, offset in work.offsets.items():
        partitions[place].position, partitions[place].recorded = offset, True
        if place[0] == settings.routed:
            parts.watch.consumed[place] = offset
    parts.metrics.committed(work)
    parts.notices.committed(work)


def _advance(parts: Parts) -> None:
    """Take new partitions and any standby a step further, and set whether the process is ready."""
    assignment = parts.assignment
    all_running = len(assignment.in_state(State.RUNNING)) == len(assignment.partitions)
    stands_by = parts.deployment.settings.standby and assignment.joined
    if all_running and not stands_by:
        assignment.restorer.close()
    else:
        with parts.metrics.stage("restore"):
            try:
                restoring = assignment.in_state(State.RESTORING)
                assignment.advance(parts.deployment.settings.commit_interval if restoring else 0)
            except RetryError as error:  # the running partitions need not wait
                log.warning("%s; trying again", error)
                assignment.postpone(_RETRY_SECONDS)
            if stands_by and all_running:
                assignment.stand_by()
    parts.lifecycle.ready = assignment.joined and all_running


def _update_gauges(parts: Parts) -> None:
    assignment, metrics = parts.assignment, parts.metrics
    ledgers = assignment.ledgers.values()
    parts.notices.report_missing_names()
    for topic, lag in assignment.lag().items():
        metrics.set("lag_messages", lag, topic)
    metrics.set("connected", parts.watch.reaches_kafka, "brokers")
    metrics.set("connected", assignment.joined, "group")
    metrics.set("standby_partitions", assignment.restorer.followed)
    metrics.set("batch_share", parts.committer.pace.share)
    metrics.set("stored_classes", sum(ledger.classes for ledger in ledgers))
    metrics.set("stored_records", sum(ledger.records for ledger in ledgers))
    metrics.set("unlinked_records", sum(ledger.unlinked for ledger in ledgers))
    metrics.set("links_without_record", sum(ledger.dangling for ledger in ledgers))
    _update_source_gauges(parts)
    metrics.set("oversized_entities", sum(ledger.oversized for ledger in ledgers))
    to_repair = (max(1, each.classes - each.swept) for each in ledgers if each.sweep == "repair")
    metrics.set("rerepair_remaining_classes", sum(to_repair))
    metrics.set("restore_remaining_messages", assignment.restorer.remaining)
    metrics.set("restored_messages", assignment.restorer.restored)
    metrics.set("repair_cache_hits", parts.publisher.hits)
    metrics.set("state_size_bytes", parts.store.size())
    for state in State:  # last, so that a scrape which shows all running has the finished restore's figures
        metrics.set("partitions", len(assignment.in_state(state)), state.value)


def _update_source_gauges(parts: Parts) -> None:
    ledgers = parts.assignment.ledgers.values()
    stored = Counter(dict.fromkeys(parts.deployment.spec.sources, 0))
    for ledger in ledgers:
        stored.update(ledger.sources)
    # A ledger of an earlier release starts from zero, until its sweep has counted.
    parts.metrics.set_by_source("source_stored_records", {source: max(0, count) for source, count in stored.items()})
    parts.notices.report_sources_without_input(+stored, {name for each in ledgers for name in each.input_sources})
    if parts.snapshot_topic:
        started = {source: each / 1000 for source, each in parts.snapshot_topic.started.items()}
        cuts = [item for ledger in ledgers for item in ledger.cuts.items()]
        applied = {
            source: max([cut.time / 1000 for name, cut in cuts if name == source], default=0) for source in started
        }
        parts.metrics.set_by_source("source_snapshot_start_timestamp_seconds", started)
        parts.metrics.set_by_source("source_snapshot_timestamp_seconds", applied)
