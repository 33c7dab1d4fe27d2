"""What a batch adds to the data metrics. The counts take effect only if its transaction commits."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, compress
from operator import ne

from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.publishing import EntityMessage
from parker_stream.stream.batch.work import Work


def count_arrivals(work: Work, arrivals: Sequence[Arrival], applied: int) -> None:
    """Add the arrivals' outcomes, sources, violations and timestamps to the work's metrics.

    `applied` is how many of them were applied. The others count as superseded.
    """
    counts = work.counts
    counts["records", "applied"] += applied
    counts["records", "superseded"] += len(arrivals) - applied
    for (source, violations), count in Counter(
        [(each.record.source, each.record.violations) for each in arrivals]
    ).items():
        counts["source_records", source] += count
        counts["source_failing_records", source] += count if violations else 0
        for name in violations:
            counts["violations", name] += count
            counts["source_violations", source, name] += count
    work.timestamps += [each.timestamp or 0 for each in arrivals]


def count_repairs(work: Work, spec: Spec, repaired: Iterable[tuple[EntityMessage, Iterable[Record]]]) -> None:
    """Add the repairs' costs, outcomes and changed cells to the work's metrics.

    Each entity comes with the records that have just arrived. Their cells are counted against it, this once.
    """
    repairs, positions = [], range(len(spec.attributes))
    changed: dict[str, list[int]] = defaultdict(list)  # by source, the attribute of each changed cell
    for entity, arrived in repaired:
        if (repair := entity.repair) is None:
            continue
        repairs.append(repair)
        if entity.confidence is not None:
            work.confidences.append(entity.confidence)
        shared = tuple(repair.values)
        rows = {id(record): tuple(row) for record, row in zip(entity.records, repair.rows)} if repair.rows else None
        for record in arrived:
            given = record.values
            if given and not record.is_retired and given != (row := rows[id(record)] if rows else shared):
                changed[record.source] += compress(positions, map(ne, given, row))
    counts = work.counts
    for source, attributes in changed.items():
        counts["source_changed_cells", source] += len(attributes)
    for attribute, count in Counter(chain.from_iterable(changed.values())).items():
        counts["changed_cells", spec.attribute_names[attribute]] += count
    for number in (number for each in repairs for number in each.unmet):
        counts["unmet", spec.expectations[number].name] += 1
    work.costs += [each.cost for each in repairs]
    counts["repairs",] += len(repairs)
    counts["unproven_repairs",] += len([each for each in repairs if not each.optimal])
    counts["ambiguous_repairs",] += len([each for each in repairs if each.ambiguous])
    counts["imputed_repairs",] += len([each for each in repairs if each.imputed])
