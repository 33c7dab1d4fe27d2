"""When a routed input may skip the routed topic, which halves its delay.

A process that owns every partition would only send packs to itself. It may fuse its input directly
once no pack is left unread: then no record can overtake an earlier one of its class.
"""

import time
from collections.abc import Mapping

from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.group.partitions import Partition, State
from parker_stream.stream.kafka.cluster import LATEST, Cluster, Place, places_of
from parker_stream.stream.kafka.topics import Topology


class RoutingBypass:
    """Decides, for each batch, whether its input may be fused without passing through the routed topic."""

    def __init__(self, cluster: Cluster, settings: StreamSettings, topology: Topology) -> None:
        self._cluster = cluster
        self._consumed = set(places_of({name: topology.topics[name] for name in settings.consumed_topics}))
        self._routed = [place for place in self._consumed if place[0] == settings.routed]
        self._ends: Mapping[Place, int] = {}
        self._ends_at = 0.0

    def note_packs_sent(self) -> None:
        """Forget the routed topic's end offsets. Call it when packs are about to be sent."""
        self._ends = {}

    def is_safe(self, partitions: Mapping[Place, Partition], offsets: Mapping[Place, int]) -> bool:
        """Tell whether this process runs every partition, and will have read every pack after this batch.

        `offsets` are those that the batch in hand will commit. It may block to ask Kafka for the end offsets.
        """
        if not partitions.keys() >= self._consumed or any(each.state != State.RUNNING for each in partitions.values()):
            return False
        # Another process may have sent packs up to the moment when a partition came to this one.
        if not self._ends or self._ends_at <= max(each.since for each in partitions.values()):
            self._ends, self._ends_at = self._cluster.offsets(self._routed, LATEST), time.monotonic()
        return all(offsets.get(place, partitions[place].position) >= end for place, end in self._ends.items())
