"""A batch's rows sorted by class, so that each class is read, updated and repaired once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, compress, count, repeat
from operator import attrgetter

from parker_stream.engine.fields import Row
from parker_stream.engine.records import RecordReader
from parker_stream.errors import RecordError
from parker_stream.stream.intake import Rows, crc32
from parker_stream.stream.work import Origin, Work

Member = tuple[Row, Origin, bool]
"""A row, its message, and whether it is a deletion."""

Classes = dict[bytes, list[Member]]
_PIECE_ROWS, _PIECE_CLASSES = 800, 200
_partition = attrgetter("partition")


class Gathering:
    def __init__(self, reader: RecordReader, partitions: int, keyed: bool) -> None:
        self.rows = 0
        self._reader = reader
        self._keyed = keyed
        self._partitions: list[Classes] = [defaultdict(list) for _ in range(partitions)]

    def add(self, decoded: Rows, work: Work, partition: int | None = None) -> None:
        """Without a `partition`, a keyed input's rows stay where their messages were, and others go by their keys."""
        refused: dict[int, RecordError] = {}
        keys = self._reader.keys(decoded.rows, refused)
        numbers: Iterator[int]
        if partition is not None:
            numbers = repeat(partition)
        else:
            numbers = (
                map(_partition, decoded.origins) if self._keyed else map(crc32, keys, repeat(len(self._partitions)))
            )
        deleted = map(decoded.deletions.__contains__, count()) if decoded.deletions else repeat(False)
        placed: Iterator[tuple[int, bytes, Member]] = zip(numbers, keys, zip(decoded.rows, decoded.origins, deleted))
        if refused:
            placed = (each for row, each in enumerate(placed) if row not in refused)
            work.refuse_rows(decoded.origins, refused)
        partitions = self._partitions
        for number, key, member in placed:
            partitions[number][key].append(member)
        self.rows += len(keys)

    def pieces(self) -> Iterator[tuple[int, Classes]]:
        """Whole classes of one partition, in key order: RocksDB then finds each place next to the last."""
        for number, classes in enumerate(self._partitions):
            piece: Classes = {}
            rows = 0
            for key in sorted(classes):
                piece[key] = members = classes.pop(key)
                rows += len(members)
                if rows >= _PIECE_ROWS or len(piece) >= _PIECE_CLASSES or not classes:
                    yield number, piece
                    piece, rows = {}, 0


def as_rows(classes: Classes) -> tuple[Rows, Sequence[bytes]]:
    """With each row's key."""
    rows, origins, deleted = zip(*chain.from_iterable(classes.values()))
    keys = list(chain.from_iterable(map(repeat, classes, map(len, classes.values()))))
    return Rows(list(rows), list(origins), set(compress(count(), deleted)) if any(deleted) else set()), keys
