"""Entities as a data frame. This module needs the extra `parquet`."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from parker_stream.engine.entities import Entity
from parker_stream.errors import InputError, quote
from parker_stream.formats.columnar.frames import frame_columns, integer_type, like
from parker_stream.formats.output.arrow import arrow_table
from parker_stream.formats.output.shapes import entity_shape
from parker_stream.library.arguments import GivenRecords
from parker_stream.records.fields import find_name
from parker_stream.spec.spec import Spec


def entity_frame(spec: Spec, entities: Sequence[Entity], inputs: Sequence[GivenRecords], keep_key_type: bool) -> Any:
    """Return the entities as a table of the first input's kind, with its integer key types if those are to be kept."""
    table = arrow_table(entity_shape(spec), entities)
    if keep_key_type:
        for position, field in enumerate(spec.key):
            if (kind := _integer_type_of(spec, inputs[0], field)) is not None:
                table = table.set_column(position, field, _as_integers(table[field], kind, field))
    return like(inputs[0].content, table)


def _integer_type_of(spec: Spec, given: GivenRecords, field: str) -> Any:
    header = frame_columns(given.content).header
    for path in {**spec.fields, **spec.fields_of(given.source)}.get(field, (field,)):
        if (column := find_name(path, header)) is not None:
            return integer_type(given.content, header[column])
    return None


def _as_integers(keys: Any, kind: Any, field: str) -> Any:
    try:
        integers = keys.cast(kind)
        if integers.cast(pa.string()) == keys:  # or 007 and 7, which are two entities, would become one key
            return integers
    except pa.ArrowInvalid:
        pass
    raise InputError(
        f"keep_key_type: {quote(field)} holds {kind} in the first frame, but not every key is spelled as one. "
        'Set key_type = "integer" in [entity], or leave the option out.'
    )
