"""What the log says of bad input. It names fields, causes, positions and troublesome keys, but no other values."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Hashable, Mapping

from parker_stream.errors import quote
from parker_stream.formats.messages.source_names import SourceNames
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.work import Work
from parker_stream.stream.monitoring.metrics import Metrics
from parker_stream.stream.state.layout import OTHER_SOURCES

log = logging.getLogger("parker")
_REPEAT_AFTER = 30.0
_MOST_CAUSES = 5_000
_LONGEST_KEY = 250


class Notices:
    """Logs bad input, with one line for each cause now and then, however many records fail alike."""

    def __init__(self, intake: Intake, metrics: Metrics, settings: StreamSettings) -> None:
        self._input_sources = {each.source for each in settings.input}
        self._intake = intake
        self._metrics = metrics
        self._sources = SourceNames(intake.reader.spec)
        self._unlogged: Counter[Hashable] = Counter()
        self._logged_at: dict[Hashable, float] = {}
        self._reported: set[tuple[str | None, ...]] = set()
        self._has_news = False

    def committed(self, work: Work) -> None:
        """Log a committed work's dead letters, unreadable values, and slow, large or oversized classes."""
        self._has_news = True
        self._sources.note(counted[1] for counted in work.counts if counted[0] == "source_records")
        reasons = Counter(letter.error.reason for letter in work.dead_letters)
        for reason, (message, error) in {letter.error.reason: letter for letter in work.dead_letters}.items():
            if count := self._due(reason, reasons[reason]):
                place = f"{message.topic} partition {message.partition} offset {message.offset}"
                log.warning("%d dead letter(s) for %s; the latest, %s: %s", count, reason, place, error)
        for (attribute, cause), more in work.unreadable.items():
            if count := self._due((attribute, cause), more):
                log.warning("%d value(s) of %s read as null: %s", count, quote(attribute), cause)
        self._name_worst(work.workload.slow, "%d class(es) were slow to update; the slowest, %s, took %.1f s")
        self._name_worst(work.workload.large, "%d class(es) were large to update; the largest, %s, wrote %d bytes")
        self._name_worst(
            work.overfull, "links put %d class(es) past max_class_size; the largest, %s, keeps its %d records"
        )
        for key, size in work.oversized.items():
            log.error(
                "the entity %s takes %d bytes, more than the output topic accepts, so it has a tombstone until it "
                "fits. Lower output.detail, raise the topic's max.message.bytes, or mend its records or overrides.",
                quote(key.decode(), _LONGEST_KEY),
                size,
            )

    def report_missing_names(self) -> None:
        """Update the metrics of fields and sources that no record has had, and warn of each once.

        It also logs the reader's doubts about the input. It does nothing unless a work has committed since the last
        call.
        """
        if not self._has_news:
            return
        self._has_news = False
        fields = [(topic, field, near or "") for topic, field, near in self._intake.missing_fields()]
        self._metrics.set_only("missing_fields", fields)
        self._metrics.set_only("missing_sources", self._sources.misspelled.items())
        for topic, field, near in set(fields) - self._reported:
            hint = f"Did you mean {quote(near)}? " if near else ""
            log.warning(
                "no record of %s has had the field %s so far. %s[fields] maps other names.", topic, quote(field), hint
            )
        for listed, _ in self._sources.misspelled.items() - self._reported:
            log.warning("%s", self._sources.warning(listed))
        for doubt in self._intake.reader.doubts:
            if (doubt,) not in self._reported:
                self._reported.add((doubt,))
                self._metrics.add("input_warnings", 1)
                log.warning("%s", doubt)
        self._reported.update(fields, self._sources.misspelled.items())

    def report_sources_without_input(self, stored: Collection[str], once_named: Collection[str]) -> None:
        """Warn once of each source that has stored records and still counts, although no input names it any more."""
        for source in sorted(set(stored) - self._input_sources - self._intake.reader.spec.retired_sources):
            # An input without a fixed source may bring any source's records.
            is_gone = source in once_named or (None not in self._input_sources and source != OTHER_SOURCES)
            if is_gone and ("without input", source) not in self._reported:
                self._reported.add(("without input", source))
                log.warning(
                    "no input names the source %s any more, but its stored records still count. If it has been "
                    "switched off, set retired = true in its table under [sources].",
                    quote(source),
                )

    def _name_worst(self, amounts: Mapping[bytes, float], text: str) -> None:
        if amounts and (count := self._due(text, len(amounts))):
            key = max(amounts, key=amounts.__getitem__)
            log.warning(text, count, quote(key.decode(), _LONGEST_KEY), amounts[key])

    def _due(self, cause: Hashable, count: int) -> int:
        """Add to a cause's count, and return the total since it was last logged, or 0 if that was too recently."""
        if len(self._logged_at) > _MOST_CAUSES:
            self._logged_at.clear()
            self._unlogged.clear()
        self._unlogged[cause] += count
        now = time.monotonic()
        if now - self._logged_at.get(cause, -_REPEAT_AFTER - 1) < _REPEAT_AFTER:
            return 0
        self._logged_at[cause] = now
        return self._unlogged.pop(cause)
