"""The values that a repair decides, and the copies of the edits that hold between them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from parker_stream.engine.pricing.tally import Votes, is_absent
from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.values.domains import Code

SHARED = -1


class Cell(NamedTuple):
    """A shared attribute of the class, or a per-source one of a group of like records."""

    attribute: int
    group: int  # which records, or SHARED
    votes: Votes

    @property
    def given(self) -> list[Code]:
        return [value for value in self.votes if value is not None]

    @property
    def absent(self) -> bool:
        return is_absent(self.votes)


def instances(edits: Sequence[Edit], cells: Sequence[Cell]) -> Iterator[tuple[Edit, dict[int, int]]]:
    """Yield each edit with its attributes' cells: once, or once for each group if it names a per-source attribute."""
    position = {(cell.attribute, cell.group): at for at, cell in enumerate(cells)}
    groups = sorted({cell.group for cell in cells} - {SHARED})
    for edit in edits:
        named = edit.attributes
        for group in [SHARED] if all((index, SHARED) in position for index in named) else groups:
            yield edit, {index: position.get((index, SHARED), position.get((index, group), 0)) for index in named}
