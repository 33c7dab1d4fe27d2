"""What a batch adds to the data metrics. The counts take effect only if its transaction commits."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter, ne

from parker_stream.engine.records import Record
from parker_stream.engine.repair import Repair
from parker_stream.spec.spec import Spec
from parker_stream.stream.work import Arrival, DeadLetter, Work

_source = attrgetter("source")


def count_arrivals(work: Work, arrivals: Sequence[Arrival], standing: int, refused: Sequence[DeadLetter]) -> None:
    counts = work.counts
    counts["records", "applied"] += standing - len(refused)
    counts["records", "superseded"] += len(arrivals) - standing
    if refused:
        origins = {id(letter.origin) for letter in refused}
        arrivals = [arrival for arrival in arrivals if id(arrival.origin) not in origins]
    records = list(map(attrgetter("record"), arrivals))
    for source, count in Counter(map(_source, records)).items():
        counts["source_records", source] += count
    failing = filter(attrgetter("violations"), records)
    for (source, names), count in Counter(map(attrgetter("source", "violations"), failing)).items():
        counts["source_failing_records", source] += count
        for name in names:
            counts["violations", name] += count
            counts["source_violations", source, name] += count
    work.timestamps += map(attrgetter("origin.timestamp"), arrivals)


def count_outcomes(work: Work, repairs: Sequence[Repair]) -> None:
    work.costs += map(attrgetter("cost"), repairs)
    work.counts["repairs",] += len(repairs)
    work.counts["unproven_repairs",] += len(repairs) - sum(map(attrgetter("optimal"), repairs))
    for finding in ("ambiguous", "imputed"):
        work.counts[f"{finding}_repairs",] += sum(map(bool, map(attrgetter(finding), repairs)))


def count_repairs(
    work: Work, spec: Spec, repaired: Sequence[tuple[Repair, Sequence[tuple[bytes, Arrival]], Sequence[Record]]]
) -> None:
    """A changed cell is counted once, when its record arrives, against the entity that results."""
    count_outcomes(work, [repair for repair, _, _ in repaired])
    records, fused = [], []
    for repair, changes, members in repaired:
        rows = dict(zip(map(id, members), repair.rows)) if repair.rows else None
        for _, arrival in changes:
            if arrival.record.values is not None:
                records.append(arrival.record)
                fused.append(rows[id(arrival.record)] if rows else repair.values)
    sources = list(map(_source, records))
    for name, given, published in zip(spec.attribute_names, zip(*map(attrgetter("values"), records)), zip(*fused)):
        for source, count in Counter(compress(sources, map(ne, given, published))).items():
            work.counts["changed_cells", name] += count
            work.counts["source_changed_cells", source] += count
