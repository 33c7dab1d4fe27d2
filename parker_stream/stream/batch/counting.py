"""What a batch adds to the data metrics. The counts take effect only if its transaction commits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, compress
from operator import attrgetter, countOf, eq, ne

from parker_stream.engine.repair import Repair
from parker_stream.records.record import Batch, Record
from parker_stream.spec.spec import Spec
from parker_stream.stream.batch.arrivals import Arrivals
from parker_stream.stream.batch.work import Work

_PROBE = 40


def count_arrivals(work: Work, arrivals: Arrivals, applied: int) -> None:
    """Those that were not applied were superseded."""
    counts, batch = work.counts, arrivals.batch
    counts["records", "applied"] += applied
    counts["records", "superseded"] += len(arrivals) - applied
    # A piece's rows share their source's object, so they are counted faster apart from the batch's total.
    work.by_source["source_records"].update(Counter(batch.sources))
    for (source, names), count in Counter(compress(zip(batch.sources, batch.violations), batch.violations)).items():
        work.by_source["source_failing_records"][source] += count
        for name in names:
            counts["violations", name] += count
            counts["source_violations", source, name] += count
    work.timestamps.fromlist(arrivals.timestamps)


def count_outcomes(work: Work, repairs: Sequence[Repair]) -> None:
    work.costs += map(attrgetter("cost"), repairs)
    work.counts["repairs",] += len(repairs)
    work.counts["unproven_repairs",] += len(repairs) - sum(map(attrgetter("optimal"), repairs))
    for finding in ("ambiguous", "imputed"):
        work.counts[f"{finding}_repairs",] += sum(map(bool, map(attrgetter(finding), repairs)))


def count_changed_cells(
    work: Work, spec: Spec, batch: Batch, repairs: Mapping[bytes, Repair], members: Mapping[bytes, Sequence[Record]]
) -> None:
    """A cell is counted once, when its record arrives, against the entity that results."""
    if spec.has_per_source:
        rows = {id(each): row for key, repair in repairs.items() for each, row in zip(members[key], repair.rows or ())}
        fused = [tuple(rows[id(record)]) for record in batch.records]
    else:
        fused = list(map({key: tuple(repair.values) for key, repair in repairs.items()}.__getitem__, batch.keys))
    sources = batch.sources
    if 2 * countOf(map(eq, batch.values[:_PROBE], fused), True) < _PROBE:
        given = batch.columns
    else:  # most records are right as they stand, so leave those out first
        differs = list(map(ne, batch.values, fused))
        sources, fused = list(compress(sources, differs)), list(compress(fused, differs))
        given = list(zip(*compress(batch.values, differs)))
    changed = [list(compress(sources, map(ne, *columns))) for columns in zip(given, zip(*fused))]
    for name, cells in zip(spec.attribute_names, changed):
        work.counts["changed_cells", name] += len(cells)
    work.by_source["source_changed_cells"].update(Counter(chain.from_iterable(changed)))
