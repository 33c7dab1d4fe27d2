"""Which record stands when a snapshot may yet make some messages count as never sent.

A snapshot *cuts* the messages that its source sent before it began. A record that lost to one of those then stands
after all, as when a corrected file has the same versions as the wrong one. So the standing record carries the others in
`sent`, as they were sent. One is dropped once a record has beaten it that outlives it under every possible cut.
"""

from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from parker_stream.errors import RecordError
from parker_stream.records.history import History, supersedes
from parker_stream.records.record import Record


class SnapshotHistory(History):
    """Decides which records stand as History does, and keeps what is needed to decide again after a cut."""

    def after(self, stored: Record | None, arriving: Record, is_resent: bool = False) -> Record | None:
        """Return the record to store after an arrival. If an arrival with an `origin` loses, that is `stored`.

        The returned record's `sent` is brought up to date.
        """
        version = arriving.version
        winner = super().after(stored, arriving, is_resent)
        if stored is None or arriving.origin is None:
            return winner
        as_sent = replace(arriving, version=version, sent=())
        earlier = stored.sent or (replace(stored),)
        if winner is None and is_resent:
            sent = [as_sent, *earlier]
        elif winner is None:
            sent = [*(each for each in earlier if not _is_beaten_for_good(each, as_sent)), as_sent]
        else:
            sent = [each for each in earlier if not _outlives(as_sent, each)]
            if winner.version != version:  # it took that version from an earlier record, which a cut may remove
                markers = [each for each in earlier if each.version is not None and _outlives(as_sent, each)]
                sent += [replace(each, raw=None, values=(), violations=()) for each in markers]
            sent.append(as_sent)
        standing = winner or stored
        standing.sent = tuple(sent) if len(sent) > 1 and any(map(_leaves_a_trace, sent)) else ()
        return standing

    def after_cut(self, stored: Record, is_cut: Callable[[Record], bool]) -> Record | None:
        """Return what stands if some messages were never sent: `stored` itself if none of its are, or else None."""
        sent = stored.sent or (stored,)
        kept = [each for each in sent if not is_cut(each)]
        if len(kept) == len(sent):
            return stored
        standing = None
        for record in kept:
            with suppress(RecordError):  # a delete whose row was cut
                standing = self.after(standing, replace(record)) or standing
        return standing


def _outlives(later: Record, earlier: Record) -> bool:
    """Tell whether every cut that spares the earlier record also spares the later one."""
    mine, theirs = later.origin, earlier.origin
    if mine is None or theirs is None:
        return theirs is None
    if (mine.topic, mine.partition) != (theirs.topic, theirs.partition) or mine.offset < theirs.offset:
        return False
    return mine.snapshot is None or (theirs.snapshot is not None and mine.snapshot >= theirs.snapshot)


def _is_beaten_for_good(earlier: Record, later: Record) -> bool:
    return earlier.version is not None and _outlives(later, earlier) and supersedes(later, earlier)


def _leaves_a_trace(record: Record) -> bool:
    return record.raw is not None or record.version is not None
