"""What a batch adds to the data metrics. The counts take effect only if its transaction commits."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, compress
from operator import attrgetter, itemgetter, ne

from parker_stream.engine.records import Record
from parker_stream.engine.repair import Repair
from parker_stream.spec.spec import Spec
from parker_stream.stream.work import Arrival, Work

Repaired = tuple[Repair, Sequence[Record], Sequence[Record]]
"""A repair, the records that arrived for it, and all of its class's if those were read."""

_source, _values, _violations = attrgetter("source"), attrgetter("values"), attrgetter("violations")


def count_arrivals(work: Work, arrivals: Sequence[Arrival], undo: bool = False) -> None:
    """`undo` is for arrivals that were counted and then refused."""
    counts, sign = work.counts, -1 if undo else 1
    records = list(map(attrgetter("record"), arrivals))
    for source, count in Counter(map(_source, records)).items():
        counts["source_records", source] += sign * count
    failing = filter(_violations, records)
    for (source, names), count in Counter(map(attrgetter("source", "violations"), failing)).items():
        counts["source_failing_records", source] += sign * count
        for name in names:
            counts["violations", name] += sign * count
            counts["source_violations", source, name] += sign * count
    if not undo:
        work.timestamps += map(attrgetter("origin.timestamp"), arrivals)


def count_outcomes(work: Work, repairs: Sequence[Repair]) -> None:
    work.costs += map(attrgetter("cost"), repairs)
    work.counts["repairs",] += len(repairs)
    work.counts["unproven_repairs",] += len(repairs) - sum(map(attrgetter("optimal"), repairs))
    for finding in ("ambiguous", "imputed"):
        work.counts[f"{finding}_repairs",] += sum(map(bool, map(attrgetter(finding), repairs)))


def count_repairs(work: Work, spec: Spec, repaired: Sequence[Repaired]) -> None:
    """A changed cell is counted once, when its record arrives, against the entity that results."""
    count_outcomes(work, list(map(itemgetter(0), repaired)))
    records = list(filter(_values, chain.from_iterable(map(itemgetter(1), repaired))))
    if spec.has_per_source:
        rows = {id(each): row for repair, _, members in repaired for each, row in zip(members, repair.rows or ())}
        fused = [rows[id(each)] for each in records]
    else:
        fused = [repair.values for repair, arrived, _ in repaired for each in arrived if each.values]
    differs = bytes(map(ne, chain.from_iterable(map(_values, records)), chain.from_iterable(fused)))
    sources, width = list(map(_source, records)), len(spec.attributes)
    columns = [differs[at::width] for at in range(width)]
    for name, column in zip(spec.attribute_names, columns):
        work.counts["changed_cells", name] += column.count(1)
    for source, count in Counter(chain.from_iterable(compress(sources, column) for column in columns)).items():
        work.counts["source_changed_cells", source] += count
