"""Every metric, once. The exporter and docs/reference/metrics.md are both made from this table."""

from typing import NamedTuple


class Definition(NamedTuple):
    """A metric's Prometheus type, label names and help text."""

    kind: str
    labels: tuple[str, ...]
    help: str


def _events(text: str, *labels: str) -> Definition:
    return Definition("counter", labels, f"Events: {text}")


def _state(text: str, *labels: str) -> Definition:
    return Definition("gauge", labels, f"State: {text}")


DATA = {
    "repair_cost": Definition("histogram", (), "Events: the cost of each repair. Buckets follow the spec's scale."),
    "confidence": Definition("histogram", (), "Events: each repaired entity's confidence, with `output.confidence`."),
    "repairs": _events("classes repaired, once per batch that touches them."),
    "ambiguous_repairs": _events("repairs with an attribute on which the minimal repairs disagree."),
    "imputed_repairs": _events("repairs that publish a value that no source gave."),
    "unproven_repairs": _events("repairs that ran out of budget and are marked feasible."),
    "violations": _events("arriving records that fail a rule or hold a value outside its domain.", "rule"),
    "unmet": _events("repairs whose entity breaks an expectation.", "rule"),
    "changed_cells": _events("cells of arriving records that differ from the entity that results.", "attribute"),
    "source_records": _events("records accepted from each source.", "source"),
    "source_failing_records": _events("records from each source with at least one violation.", "source"),
    "source_violations": _events("violations by source and rule.", "source", "rule"),
    "source_changed_cells": _events("changed cells by the source that gave them.", "source"),
    "source_stored_records": _state(
        "each source's records in this process's partitions, even if it is retired.", "source"
    ),
    "source_removed_records": _events("records that a snapshot lacked, and that were therefore removed.", "source"),
    "source_snapshot_timestamp_seconds": _state("when the last snapshot that took effect was begun, or 0.", "source"),
    "source_snapshot_start_timestamp_seconds": _state("when the last snapshot was begun, or 0.", "source"),
    "moves": _events("records that went from one entity to another, under `[links]`."),
    "unlinked_records": _state("stored records with no link and no key of their own, under `[links]`."),
    "links_without_record": _state("record names that have a link or a pin, but no record."),
    "expired_records": _events("records dropped for their age."),
    "input_warnings": _events(
        "kinds of doubtful input noticed, such as damaged keys or mixed times. The log has each."
    ),
    "missing_fields": _state(
        "1 for a field that no record of an input has had since the start, with the nearest name that they have.",
        *("topic", "field", "nearest"),
    ),
    "missing_sources": _state(
        "1 for a name in `[sources]` or a `priority` that no record has had since the start, while a near one occurs.",
        *("source", "nearest"),
    ),
    "oversized_entities": _state("entities that are too large for the output topic, and have a tombstone there."),
    "heavy_classes": _events(
        "updates of a class that were `slow` (over 1 s), `large` (over 256 KiB written) or `overfull` "
        "(moved past `max_class_size`). The log names keys.",
        "kind",
    ),
    "stored_classes": _state("classes with a live record, in this process's partitions."),
    "stored_records": _state("live records in this process's partitions."),
}
DAEMON = {
    "input_messages": _events("messages read from each input topic.", "topic"),
    "records": _events("records by what became of them: applied, superseded or dead_lettered.", "outcome"),
    "published": _events("messages published: an entity or a tombstone.", "kind"),
    "dead_letters": _events("dead letters by reason.", "reason"),
    "delay_seconds": Definition("histogram", (), "Events: from a record's Kafka timestamp to its commit."),
    "stage_seconds": _events("time in each stage of the loop, aborted work included.", "stage"),
    "transactions": _events("transactions by outcome: committed or aborted.", "outcome"),
    "rebalances": _events("partitions assigned, revoked or lost.", "kind"),
    "retries": _events("times that the loop paused because Kafka or Schema Registry did not answer."),
    "restored_messages": _events("changelog messages applied to the local store."),
    "repair_cache_hits": _events("repairs answered by an earlier class that looked alike."),
    "lag_messages": _state("offsets not yet processed. One of the routed topic holds many records.", "topic"),
    "partitions": _state("this process's partitions in each state.", "state"),
    "restore_remaining_messages": _state("changelog offsets that the running restores have yet to read."),
    "rerepair_remaining_classes": _state("stored classes not yet repaired under a changed spec or model."),
    "state_size_bytes": _state("the local store's tables and write buffers."),
    "last_commit_timestamp_seconds": _state("when a transaction last committed, or the process started."),
    "last_progress_timestamp_seconds": _state(
        "when a commit last applied a record or moved an offset on, or the process started."
    ),
    "connected": _state("1 while the `brokers` answer, and while this process is in the `group`.", "to"),
    "standby_partitions": _state("partitions of other processes whose changelog this one has read to its end."),
    "batch_share": _state("the part of a full batch that may be taken now. It shrinks while commits are slow."),
    "build_info": _state("always 1; the labels say what is running.", "version", "spec", "model", "app_id"),
}
DEFINITIONS = DATA | DAEMON
STAGES = ("poll", "decode", "route", "fuse", "commit", "restore", "sweep")
PARTITION_STATES = ("waiting", "restoring", "ready", "running")


def full_name(name: str) -> str:
    """Return a metric's name as Prometheus shows it."""
    return f"parker_{name}_total" if DEFINITIONS[name].kind == "counter" else f"parker_{name}"
