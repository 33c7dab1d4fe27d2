"""Where changed claims are written: into their class's bundle, or else into entries of their own."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from parker_stream.stream.batch.arrivals import deletion_marker
from parker_stream.stream.batch.settling import Changes
from parker_stream.stream.batch.work import Entries, Work
from parker_stream.stream.state import bundles, layout
from parker_stream.stream.state.heads import Head, Heads
from parker_stream.stream.state.layout import CLASS, FORMAT_BYTE

Revisions = dict[bytes, bytes | None]
"""Claims by identity. None removes one."""


class Filing:
    """Adds one partition's writes to `work`. A class is filed once, after its digest is final."""

    def __init__(self, heads: Heads, partition: int, work: Work) -> None:
        self._heads = heads
        self._partition = partition
        self._start = layout.class_start(partition)
        self._layout = len(work.ledgers[partition].layouts) - 1
        self._records, self._classes = Entries(partition, [], []), Entries(partition, [], [])
        self._stored_heads = work.heads
        work.records.append(self._records)
        work.classes.append(self._classes)

    def file(self, classes: Mapping[bytes, Head], changes: Changes) -> None:
        live, replaced = changes.live, Counter(record.key for record in changes.replaced)
        revised: defaultdict[bytes, Revisions] = defaultdict(dict)
        for store_key, arrival in changes.deletions.items():
            revised[arrival.record.key][layout.identity_in(store_key)] = deletion_marker(arrival, self._layout)
        identities, claims = live.identities, live.claims(self._layout)
        parts = identities * 2
        parts[::2], parts[1::2] = identities, claims
        for key, (start, end) in live.runs.items():
            head = classes[key]
            if not (head.entries or key in replaced or key in revised):
                bundle = bundles.extended(head.bundle, parts[2 * start : 2 * end])
                if (credit := bundles.credit_after(head.credit, bundle, end - start)) >= 0:
                    head.bundle, head.credit = bundle, credit
                    self.keep(key, head, logged=True)
                    continue
            revised[key].update(zip(identities[start:end], claims[start:end]))
        for key, revisions in revised.items():
            self.revise(key, classes[key], revisions, replaced[key])

    def revise(self, key: bytes, head: Head, revisions: Revisions, replaced: int) -> None:
        """`replaced` is how many of the identities the class has already."""
        if head.entries:
            removed = list(revisions.values()).count(None)
            head.entries += len(revisions) - removed - replaced
            self._spread(key, head, revisions)
            # The entry that carried the digest may be a removed one, which compaction drops.
            self.keep(key, head, logged=removed > 0)
            return
        had_bundle = bool(head.bundle)
        claims = {identity: claim for identity, claim in (bundles.claims_in(head.bundle) | revisions).items() if claim}
        head.bundle = bundles.bundled(claims)
        head.credit = bundles.credit_after(head.credit, head.bundle, len(revisions))
        if head.credit < 0:
            head.bundle, head.entries, head.credit = b"", len(claims), 0
            self._spread(key, head, claims)
        self.keep(key, head, logged=had_bundle or not head.entries)

    def keep(self, key: bytes, head: Head, logged: bool) -> None:
        """Store the head. With `logged`, its digest and bundle also go to the changelog."""
        is_empty = not (head.bundle or head.entries)
        self._stored_heads.append((self._start + key, None if is_empty else self._heads.value(head)))
        if logged:
            self._classes.keys.append(CLASS + key)
            self._classes.values.append(None if is_empty else FORMAT_BYTE + head.digest + head.bundle)

    def _spread(self, key: bytes, head: Head, claims: Mapping[bytes, bytes | None]) -> None:
        start, header = layout.record_start(self._partition, key), FORMAT_BYTE + head.digest
        self._records.keys.extend([start + identity for identity in claims])
        self._records.values.extend([claim and header + claim for claim in claims.values()])
