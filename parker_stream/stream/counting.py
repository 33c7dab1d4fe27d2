"""What a batch adds to the data metrics. The counts take effect only if its transaction commits."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter, ne

from parker_stream.engine.records import Record
from parker_stream.engine.repair import Repair
from parker_stream.spec.spec import Spec
from parker_stream.stream.work import Arrival, DeadLetter, Work

Repaired = tuple[Repair, Sequence[Record], Sequence[Record]]
"""A repair, the records that arrived for it, and all of its class's if those were read."""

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


def count_repairs(work: Work, spec: Spec, repaired: Sequence[Repaired]) -> None:
    """A changed cell is counted once, when its record arrives, against the entity that results."""
    count_outcomes(work, [each[0] for each in repaired])
    if spec.has_per_source:
        rows = {id(each): row for repair, _, members in repaired for each, row in zip(members, repair.rows or ())}
        pairs = [(each, rows.get(id(each), ())) for _, arrived, _ in repaired for each in arrived]
    else:
        pairs = [(each, repair.values) for repair, arrived, _ in repaired for each in arrived]
    differences = Counter([(each.source, *map(ne, each.values, fused)) for each, fused in pairs if each.values])
    for (source, *differs), count in differences.items():
        work.counts["source_changed_cells", source] += count * sum(map(bool, differs))
        for name in compress(spec.attribute_names, differs):
            work.counts["changed_cells", name] += count
