"""The way from message to entity under links: to the partition of the record's name, and from there to its class."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import islice
from typing import Any

from parker_stream.errors import RecordError
from parker_stream.formats.links import decode_link, slot_key
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.packs import Items, Routed
from parker_stream.stream.batch.processor import Processor
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.links.directory import Directory
from parker_stream.stream.links.packs import LinkChange, LinkPack, Move, MovePack, link_packs, opened_under_links
from parker_stream.stream.links.placing import Pending, Placer
from parker_stream.stream.state.layout import Ledger

_NAMES_AT_ONCE = 400


class LinkedProcessor(Processor):
    """A Processor whose arrivals go by their records' names, and that also reads the links topic.

    `as_usual` are the arguments of a Processor.
    """

    def __init__(self, directory: Directory, placer: Placer, *as_usual: Any) -> None:
        super().__init__(*as_usual)
        self._directory = directory
        self._placer = placer

    def _other_packs(self, inputs: Sequence[Message], work: Work) -> tuple[list[tuple[int, bytes]], Sequence[Message]]:
        topic, changes = self._settings.links, []
        for message in inputs:
            if message.topic != topic:
                continue
            work.counts["input_messages", topic] += 1
            try:
                slot, link = decode_link(self._spec, message.key, message.value)
            except RecordError as error:
                work.refuse(message, error)
                continue
            spelling = message.key.decode() if message.key and message.key != slot_key(slot) else None
            changes.append((slot.name, LinkChange(slot.is_pin, link, spelling)))
        work.counts["records", "applied"] += len(changes)
        return link_packs(changes, self._partitions), [message for message in inputs if message.topic != topic]

    def _opened(self, value: bytes | None, position: tuple[str, int, int]) -> Routed:
        return opened_under_links(value, position)

    def _fuse(
        self,
        packs: Mapping[int, Sequence[Items]],
        ledgers: Mapping[int, Ledger],
        work: Work,
        publish: bool,
        is_alone: bool,
    ) -> None:
        """Update the names, and then the classes. New moves skip the routed topic only if they can overtake none."""
        moves = {}
        for partition, some in packs.items():
            work.ledgers.setdefault(partition, copy(ledgers[partition]))
            moves[partition] = self._update_names(partition, some, work, publish)
        pending: Pending = {}
        for partition, some in packs.items():
            for pack in some:
                if isinstance(pack, MovePack):
                    self._placer.take_pack(pack, work.ledgers[partition], pending)
        for partition, own in moves.items():
            if is_alone:
                self._placer.take(own, work.ledgers[partition], {**ledgers, **work.ledgers}, pending)
            else:
                self._placer.route(own, work.ledgers[partition], work)
        self._placer.apply(pending, ledgers, work, publish, self._fusing.allowance)

    def _update_names(self, partition: int, packs: Sequence[Items], work: Work, publish: bool) -> list[Move]:
        """Apply one partition's arrivals and changes of links, and return the moves that come of them."""
        changes: dict[bytes, list[LinkChange]] = defaultdict(list)
        for pack in packs:
            if isinstance(pack, LinkPack):
                for name, change in zip(pack.keys, pack.items):
                    changes[name].append(change)
        moves: list[Move] = []

        def update(names: Iterable[bytes], arrivals: Sequence[Arrival]) -> None:
            directory, ledger = self._directory, work.ledgers[partition]
            entries = {each.name: each for each in directory.load(partition, ledger, list(names))}
            directory.apply_arrivals(entries, arrivals, self._fusing.after, ledger, work)
            for name, entry in entries.items():
                if name in changes:
                    directory.apply_links(entry, changes.pop(name), work)
                moves.extend(directory.settle(partition, entry, work, publish))

        for arrivals in self._records(partition, packs, work):
            update(dict.fromkeys(each.key for each in arrivals), arrivals)
        only_linked = iter(list(changes))
        while names := list(islice(only_linked, _NAMES_AT_ONCE)):
            update(names, [])
        return moves
