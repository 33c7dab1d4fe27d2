"""`Fuser`, the library's way into the engine."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, TypeVar, cast

from parker_stream.engine.entities import Entity
from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.explaining.explanation import Explanation
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.pricing.costs import CostFunction
from parker_stream.engine.pricing.model import Model
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError, ParkerWarning
from parker_stream.extras import require_extra
from parker_stream.library.arguments import (
    OnRefused,
    Records,
    inputs_of,
    is_frame,
    require_model,
    require_spec,
    type_name,
)
from parker_stream.library.incremental import Incremental
from parker_stream.library.linking import read_links
from parker_stream.library.reading import ArgumentReader
from parker_stream.records.overrides import ACCEPTED, Overrides, parse_override, require_overrides
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec

Frame = TypeVar("Frame")


class Fuser:
    """Fuses records under one spec. Use one Fuser in each thread.

    Its calls take `records` as mappings, as a pandas, Polars or Arrow table, or as a dict of either by source. Change
    events count as records. `source` names the source of all of them, as `--source` does. A record that the daemon
    would dead-letter raises RecordError, or is passed to `on_refused(position, error)` and left out. What the commands
    warn of is issued as a ParkerWarning.

    `costs` maps attribute names to cost functions of your own, which replace the spec's. `overrides` are shaped like
    the lines of an overrides file, and `links` like the rows of a links file.
    Raises SpecError if no entity can satisfy the rules, and ModelError if the model does not fit.
    """

    def __init__(
        self,
        spec: Spec,
        model: Model | None = None,
        *,
        costs: Mapping[str, CostFunction] | None = None,
        overrides: Iterable[Mapping[str, Any]] = (),
        links: Records = (),
    ) -> None:
        require_spec(spec)
        require_model(model)
        if costs and not (isinstance(costs, Mapping) and all(map(callable, costs.values()))):
            raise TypeError('costs must map attribute names to functions, as in {"price": lambda old, new: 2}.')
        for warning in spec.warnings:
            warnings.warn(warning, ParkerWarning, stacklevel=2)
        self._repairer = Repairer(spec, model, costs)
        self._reader = ArgumentReader(RecordReader(spec))
        self._overrides = read_overrides(spec, overrides)
        self._links = read_links(spec, links)

    def fuse(self, records: Records, *, source: str | None = None, on_refused: OnRefused | None = None) -> list[Entity]:
        """Return one entity for each key, in the order of the keys, shaped like the JSON output."""
        classes = self._reader.classes(records, source, on_refused, self._links)
        return [fused.entity() for fused in fuse_classes(self._repairer, classes, self._overrides)]

    def fuse_frame(
        self,
        frame: Frame | Mapping[str, Frame],
        *,
        source: str | None = None,
        on_refused: OnRefused | None = None,
        keep_key_type: bool = False,
    ) -> Frame:
        """Fuse a table of records, or a dict of tables by source, into one of that kind with a row for each entity.

        Keys come back as text. With `keep_key_type`, a key column of integers keeps its type, so that the result can be
        merged onto the input. Raises InputError for a missing column.
        """
        require_extra("parquet", "fuse_frame", "pyarrow")
        from parker_stream.library.frames import entity_frame

        frames = list(frame.values()) if isinstance(frame, Mapping) else [frame]
        for each in frames or [frame]:
            if not is_frame(each):
                raise InputError(
                    "fuse_frame takes a pandas, Polars or Arrow table, or a dict of those by source, "
                    f"not {type_name(each)}. Pass a list of records to fuse."
                )
        spec, classes = self._repairer.spec, self._reader.classes(frame, source, on_refused, self._links)
        entities = [fused.entity() for fused in fuse_classes(self._repairer, classes, self._overrides)]
        return cast(Frame, entity_frame(spec, entities, inputs_of(spec, frame, source), keep_key_type))

    def explain(
        self, records: Records, *, source: str | None = None, on_refused: OnRefused | None = None
    ) -> Explanation:
        """Explain the entity of one key's records. Raises InputError if they have several keys, or none."""
        reader = RecordReader(self._repairer.spec, shows_event_times=True)
        classes = ArgumentReader(reader).classes(records, source, on_refused, self._links)
        if len(classes) != 1:
            raise InputError(
                f"explain takes the records of one key, and these have {len(classes):,}. Select one first."
            )
        return explain(next(fuse_classes(self._repairer, classes, self._overrides)))

    def minimal_repairs(self, records: Records) -> Iterator[Entity]:
        """Yield every cheapest entity for the records of one key, starting with the one that `fuse` gives.

        On an unbounded attribute there may be no end to them: take what you need with `islice`.
        """
        classes = self._reader.classes(records, links=self._links)
        if len(classes) > 1:
            raise InputError(f"minimal_repairs takes the records of one key, and these have {len(classes)}.")
        fused = fuse_classes(self._repairer, classes, self._overrides)
        return (repair.entity() for first in fused for repair in chain([first], first.ties()))

    def incremental(self) -> Incremental:
        """Return an empty store of records in memory, which tells how each update changes the entities."""
        return Incremental(self._repairer, self._overrides, self._links)


def read_overrides(spec: Spec, contents: Iterable[Mapping[str, Any]]) -> Overrides:
    """Read overrides that are shaped like the lines of an overrides file. Raises InputError for a bad one."""
    if isinstance(contents, str | bytes | Mapping) and contents:
        raise InputError('overrides must be a list of dicts, each with the key, "attribute" and "value".')
    overrides = Overrides()
    for content in contents:
        require_overrides(spec)
        override = parse_override(spec, content)
        if override.attribute != ACCEPTED:
            override.read(spec)
        overrides.set(override.subject, override)
    return overrides
