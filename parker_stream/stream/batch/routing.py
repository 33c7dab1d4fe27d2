"""The stateless stage that sorts a batch's rows into packs, by the partitions of their classes."""

from collections.abc import Iterator
from itertools import compress, count, repeat
from operator import attrgetter

from parker_stream.errors import RecordError
from parker_stream.records.reader import RecordReader
from parker_stream.stream.batch.intake import Rows, partitions_of
from parker_stream.stream.batch.packs import Member, packed
from parker_stream.stream.batch.work import Work

_PACK_RECORDS = 200  # rows are packed while they are still in the processor's cache


class Router:
    """A keyed input's rows stay in the partitions where their messages were."""

    def __init__(self, reader: RecordReader, partitions: int, keyed: bool) -> None:
        self._reader = reader
        self._keyed = keyed
        self._waiting: list[list[Member]] = [[] for _ in range(partitions)]
        self._packs: list[tuple[int, bytes]] = []

    def add(self, decoded: Rows, work: Work) -> None:
        """Rows without a class are refused."""
        refused: dict[int, RecordError] = {}
        keys, waiting = self._reader.keys(decoded.rows, refused), self._waiting
        # A later spec may name the flag differently.
        deletions = decoded.deletions.union(self._reader.flagged(decoded.rows, refused))
        work.refuse_rows(decoded.origins, refused)
        deleted = map(deletions.__contains__, count()) if deletions else repeat(False)
        events = map(decoded.events.get, count())
        numbers = map(attrgetter("partition"), decoded.origins) if self._keyed else partitions_of(keys, len(waiting))
        placed: Iterator[tuple[int, Member]] = zip(numbers, zip(keys, decoded.rows, decoded.origins, deleted, events))
        for partition, member in compress(placed, (row not in refused for row in count())) if refused else placed:
            waiting[partition].append(member)
        self._pack(_PACK_RECORDS)

    def packs(self) -> list[tuple[int, bytes]]:
        """Each beside its partition, and in order within it."""
        self._pack(1)
        return self._packs

    def _pack(self, fewest: int) -> None:
        for partition, members in enumerate(self._waiting):
            if len(members) >= fewest:
                self._packs += zip(repeat(partition), packed(self._reader.spec.field_names, members))
                members.clear()
