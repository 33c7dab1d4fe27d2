"""Checking a partition's stored state against the spec and topics that this process runs with."""

import time
import zlib
from copy import copy
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from parker_stream.errors import SpecError, StopError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import LINKED, StreamSettings
from parker_stream.stream.kafka.own_topics import REPLAY_REMEDY
from parker_stream.stream.kafka.topics import Topology, more_partitions
from parker_stream.stream.state.cuts import forget_lost_topics
from parker_stream.stream.state.layout import FORMAT, Ledger, Recount

ACCEPT_GAPS = "start once with --accept-gaps to go on from the oldest records that are left"
OFFSET_MARK = "parker-stream"
"""Starts the metadata of the offsets that we commit, which tells them from ones that an operator set."""

_IDENTITY_KEYS = ("key", "source", "record_id", "version", "key_type", "version_formats")
_REMEMBERED_SPECS = 8
_FIRST_FORMAT_WITH_DECLARATIONS = 3


class Consent(NamedTuple):
    """What an operator has allowed with a flag."""

    accept_gaps: bool = False
    add_attributes: bool = False


NO_CONSENT = Consent()


def identity(spec: Spec) -> list[object]:
    """Return what tells records apart and orders their updates, as in _IDENTITY_KEYS, without unset keys at the end."""
    found: list[object] = [list(spec.key), spec.source, spec.record_id, spec.version]
    key_types = {name: kind for name, kind in sorted(spec.key_types.items()) if kind != "text"}
    if key_types or spec.version_formats:
        found.append(key_types or None)
    if spec.version_formats:
        found.append(sorted(spec.version_formats))
    return found


def horizon(ledger: Ledger, expire_after: float | None) -> int:
    """Return the time, in milliseconds, before which records have expired."""
    return ledger.latest_event - int(expire_after * 1000) if expire_after else -(2**63)


def require_servable(ledger: Ledger, spec: Spec) -> None:
    """Raise SpecError if the spec identifies records differently, or needs an attribute that was not stored.

    Stored records can be read under any rules, costs and domains, but hold nothing more than was kept.
    """
    if (ledger.placement == LINKED) != spec.has_links:
        stored_with = "without" if spec.has_links else "with"
        raise SpecError(f"links: the state of this app id was made {stored_with} [links]. {REPLAY_REMEDY}")
    for role, stored, wanted in zip_longest(_IDENTITY_KEYS, ledger.identity, identity(spec)):
        if stored != wanted:
            raise SpecError(
                f"entity.{role} is now {quote(wanted)}, but the stored records were told apart by {quote(stored)}. "
                f"{REPLAY_REMEDY}"
            )
    for name in _not_stored(ledger, spec):
        if spec.attributes[spec.attribute_names.index(name)].clearable:
            raise SpecError(
                f"{quote(name)} cannot be clearable: the records that were stored without it would claim a null. "
                f"{REPLAY_REMEDY}"
            )
        if name not in ledger.added:
            raise SpecError(
                f"the stored records do not hold the attribute {quote(name)}. {REPLAY_REMEDY} "
                "Or run once with --add-attributes: stored records then give it only once they are sent again."
            )


def _not_stored(ledger: Ledger, spec: Spec) -> list[str]:
    return [name for name in spec.attribute_names if not all(name in names for names in ledger.layouts)]


@dataclass(frozen=True)
class Deployment:
    """The spec, settings and topics that this process runs with. It makes new ledgers, and checks stored ones."""

    spec: Spec
    settings: StreamSettings
    topology: Topology
    fingerprint: str  # of the spec, the model and the destination
    consent: Consent = NO_CONSENT

    @property
    def offset_mark(self) -> str:
        """The metadata of the offsets that this process commits.

        It says how records were keyed and placed, to a process that only routes and so reads no ledger.
        """
        placing = ascii([identity(self.spec), LINKED if self.spec.has_links else self.settings.keyed])
        return f"{OFFSET_MARK} {zlib.crc32(placing.encode()):08x}"

    def new_ledger(self) -> Ledger:
        topics = {name: (topic.id, topic.partitions) for name, topic in self.topology.topics.items()}
        placement = self.settings.placement
        names = [list(self.spec.attribute_names)]
        partitions = self.topology.partitions
        ledger = Ledger(identity(self.spec), placement, partitions, names, self.fingerprint, topics, format=FORMAT)
        ledger.output_limit = self.topology.limits.output
        ledger.input_sources = sorted({each.source for each in self.settings.input if each.source})
        return ledger

    def adopt(self, stored: Ledger) -> Ledger:
        """Return a copy of a stored ledger that is brought up to date with this deployment.

        The copy starts a repair sweep if entities may have changed. Raises SpecError or StopError when going on would
        give wrong results.
        """
        fresh, ledger = self.new_ledger(), copy(stored)
        ledger.removed = self._removed(stored)
        lacking = _not_stored(stored, self.spec)
        ledger.added = [name for name in lacking if self.consent.add_attributes or name in stored.added]
        ledger.added += [name for name in stored.added if name in ledger.removed]
        require_servable(ledger, self.spec)
        if stored.placement != fresh.placement:
            raise SpecError(
                f"stream.input.keyed: the state was placed as {stored.placement}, not as {fresh.placement}. "
                f"{REPLAY_REMEDY}"
            )
        if stored.partitions != fresh.partitions:
            raise more_partitions(self.settings.fusing_topic)
        for name in stored.topics.keys() & fresh.topics.keys():
            self._check_topic(name, stored.topics[name], fresh.topics[name])
        ledger.topics = fresh.topics
        ledger.input_sources = sorted({*stored.input_sources, *fresh.input_sources})
        forget_lost_topics(ledger, stored.topics, self.settings.snapshots)
        if stored.layouts[-1] != (names := [*self.spec.attribute_names, *ledger.removed]):
            ledger.layouts = [*stored.layouts, names]
        if stored.fingerprint != fresh.fingerprint:
            earlier = [
                item for item in stored.superseded.items() if item[0] not in (fresh.fingerprint, stored.fingerprint)
            ]
            ledger.superseded = dict([*earlier, (stored.fingerprint, time.time())][-_REMEMBERED_SPECS:])
        # A later release may read a stored value rightly that an earlier one did not.
        if (stored.fingerprint, stored.format) != (fresh.fingerprint, FORMAT) and not stored.replaying:
            ledger.fingerprint, ledger.format, ledger.recount = fresh.fingerprint, FORMAT, Recount()
            ledger.repair_all_again()
        if stored.topics.get(self.settings.overrides) != fresh.topics.get(self.settings.overrides):
            ledger.overrides_offset = ledger.overrides_at = 0
        if stored.topics.get(self.settings.routed) != fresh.topics.get(self.settings.routed):
            ledger.pack_progress = None
        ledger.output_limit = fresh.output_limit
        if stored.oversized and stored.output_limit < fresh.output_limit and not stored.replaying:
            ledger.repair_all_again()
        return ledger

    def _removed(self, stored: Ledger) -> dict[str, float]:
        """Return the stored attributes that this spec lacks, each with the time until which it is still stored."""
        if stored.format < _FIRST_FORMAT_WITH_DECLARATIONS:
            return {}
        until = time.time() + self.settings.keep_removed
        lost = [name for name in stored.layouts[-1] if name not in self.spec.attribute_names]
        return {name: min(until, stored.removed.get(name, until)) for name in lost}

    def _check_topic(self, name: str, before: tuple[str, int], now: tuple[str, int]) -> None:
        followed = self.settings.changelog, self.settings.overrides, self.settings.snapshots
        if name in (self.settings.output, self.settings.members):
            if before[0] == now[0] and before[1] != now[1]:
                raise StopError(
                    f"the number of partitions of {name} has changed, so a key's old and new entities would both stay "
                    "in it. Name a new topic with --output or --members-topic; everything is then published there."
                )
        elif (
            before[0] != now[0] and name in (*self.settings.consumed_topics, *followed) and not self.consent.accept_gaps
        ):
            raise StopError(
                f"the topic {name} was re-created, and what it held unread is gone. Either {ACCEPT_GAPS}. "
                f"Or: {REPLAY_REMEDY}"
            )
