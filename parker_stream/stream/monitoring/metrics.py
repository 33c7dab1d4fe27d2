"""The metrics' values. The loop updates them once per batch; a scrape reads them from another thread."""

import threading
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from parker_stream.engine.repair import Repairer
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.dead_letters import REASONS
from parker_stream.stream.batch.work import Work
from parker_stream.stream.monitoring.definitions import DEFINITIONS, PARTITION_STATES, STAGES
from parker_stream.stream.state.layout import MOST_SOURCES, OTHER_SOURCES
from parker_stream.version import __version__

NO_SOURCE = "(none)"
_COST_STEPS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 10_000, 100_000)
_CONFIDENCE_BUCKETS = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1)
_DELAY_BUCKETS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1_800, 21_600)


class _Histogram:
    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds = bounds
        self.at_most = [0] * len(bounds)
        self.count = 0
        self.sum = 0.0

    def observe(self, values: Iterable[float]) -> None:
        ordered = sorted(values)
        for bucket, bound in enumerate(self.bounds):
            self.at_most[bucket] += bisect_right(ordered, bound)
        self.count += len(ordered)
        self.sum += sum(ordered)


class Metrics(Collector):
    """Holds every metric's value. The loop updates them, and Prometheus calls `collect` from another thread."""

    def __init__(self, repairer: Repairer, settings: StreamSettings) -> None:
        spec = repairer.spec
        self._lock = threading.Lock()
        self._values: dict[str, dict[tuple[str, ...], float]] = {name: {} for name in DEFINITIONS}
        self._sources = {source: _label(source) for source in spec.sources}
        self._timed = 0.0
        self._rules = spec.violation_names
        # One clean cell of an ordinary source is the unit; unreliable records cost less than that.
        unit = repairer.weights.ordinary_weight
        small = [unit // share for share in (100, 10, 3) if unit >= share]
        self._histograms = {
            "repair_cost": _Histogram(sorted({0, *small, *(unit * step for step in _COST_STEPS)})),
            "confidence": _Histogram(_CONFIDENCE_BUCKETS),
            "delay_seconds": _Histogram(_DELAY_BUCKETS),
        }
        topics = [each.topic for each in settings.input]
        known: dict[str, Iterable[str]] = {
            "violations": spec.violation_names,
            "unmet": [rule.name for rule in spec.expectations],
            "changed_cells": spec.attribute_names,
            "input_messages": topics,
            "lag_messages": settings.consumed_topics,
            "records": ("applied", "superseded", "dead_lettered"),
            "published": ("entity", "tombstone"),
            "heavy_classes": ("slow", "large", "overfull"),
            "dead_letters": REASONS,
            "stage_seconds": STAGES,
            "transactions": ("committed", "aborted"),
            "rebalances": ("assigned", "revoked", "lost"),
            "connected": ("brokers", "group"),
            "partitions": PARTITION_STATES,
        }
        for name, definition in DEFINITIONS.items():
            labels = [(_label(label),) for label in known.get(name, ())] if definition.labels else [()]
            self._values[name] = dict.fromkeys(labels, 0)
        for label in self._sources.values():
            self._start_source(label)
        model = repairer.fingerprint.partition("-")[2] or "none"
        self.set("build_info", 1, __version__, spec.fingerprint, model, settings.app_id)
        self.set("last_commit_timestamp_seconds", time.time())
        self.set("last_progress_timestamp_seconds", time.time())

    def add(self, name: str, amount: float, *labels: str) -> None:
        with self._lock:
            self._values[name][labels] = self._values[name].get(labels, 0) + amount

    def set(self, name: str, value: float, *labels: str) -> None:
        with self._lock:
            self._values[name][labels] = value

    def set_only(self, name: str, series: Iterable[Sequence[str]]) -> None:
        """Set these series to 1, and drop all others."""
        with self._lock:
            self._values[name] = {tuple(map(_label, labels)): 1 for labels in series}

    def set_by_source(self, name: str, values: Mapping[str, float]) -> None:
        """Set a gauge's series for these sources, and drop all others."""
        series: dict[tuple[str, ...], float] = {}
        for source, value in values.items():
            labels = (self._source(source),)
            series[labels] = series.get(labels, 0) + value
        with self._lock:
            self._values[name] = series

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time that the `with` block takes to the named stage.

        The time of a stage within another counts for the inner one alone.
        """
        start, timed_before = time.perf_counter(), self._timed
        try:
            yield
        finally:
            own = time.perf_counter() - start - (self._timed - timed_before)
            self._timed += own
            self.add("stage_seconds", own, name)

    def committed(self, work: Work) -> None:
        """Add the counts of a work whose transaction has just committed."""
        for (name, *labels), amount in work.counts.items():
            shown = [self._source(labels[0]), *labels[1:]] if name.startswith("source_") else labels
            self.add(name, amount, *map(_label, shown))
        tombstones = [value for _, value in work.outputs].count(None)
        self.add("published", tombstones, "tombstone")
        self.add("published", len(work.outputs) - tombstones, "entity")
        for letter in work.dead_letters:
            self.add("dead_letters", 1, letter.error.reason)
        self.add("records", len(work.dead_letters), "dead_lettered")
        self.add("heavy_classes", len(work.workload.slow), "slow")
        self.add("heavy_classes", len(work.workload.large), "large")
        self.add("heavy_classes", len(work.overfull), "overfull")
        self.add("transactions", 1, "committed")
        now = time.time()
        self.set("last_commit_timestamp_seconds", now)
        with self._lock:
            self._histograms["repair_cost"].observe(work.costs)
            self._histograms["confidence"].observe(work.confidences)
            # Some messages have no timestamp, and some producers' clocks run ahead.
            times = sorted(work.timestamps)
            times = times[bisect_right(times, 0) : bisect_right(times, now * 1000)]
            self._histograms["delay_seconds"].observe([now - each / 1000 for each in times])

    def collect(self) -> list[Metric]:
        with self._lock:
            return [self._family(name) for name in DEFINITIONS]

    def _family(self, name: str) -> Metric:
        kind, labels, text = DEFINITIONS[name]
        if kind == "histogram":
            histogram = self._histograms[name]
            buckets = [(str(float(bound)), count) for bound, count in zip(histogram.bounds, histogram.at_most)]
            buckets.append(("+Inf", histogram.count))
            return HistogramMetricFamily(f"parker_{name}", text, buckets=buckets, sum_value=histogram.sum)
        family = (CounterMetricFamily if kind == "counter" else GaugeMetricFamily)(
            f"parker_{name}", text, labels=labels
        )
        for values, value in self._values[name].items():
            family.add_metric(values, value)
        return family

    def _source(self, source: str) -> str:
        """Return a source's label. Sources beyond the first MOST_SOURCES share one."""
        if source not in self._sources:
            if len(self._sources) >= MOST_SOURCES:
                return OTHER_SOURCES
            self._sources[source] = _label(source) or NO_SOURCE
            self._start_source(self._sources[source])
        return self._sources[source]

    def _start_source(self, label: str) -> None:
        """Start a source's series at zero.

        A series that starts at its first event hides that event from `rate`.
        """
        for name in ("source_records", "source_failing_records", "source_changed_cells", "source_removed_records"):
            self.add(name, 0, label)
        for rule in self._rules[:50]:
            self.add("source_violations", 0, label, _label(rule))


def _label(text: str) -> str:
    return (
        text if len(text) <= 250 and text.isprintable() else "".join(c if c.isprintable() else "?" for c in text[:250])
    )
