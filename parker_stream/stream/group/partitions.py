"""The partitions that this process owns, and the states that each passes through."""

import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum

from parker_stream.stream.group.offset_lookup import Committed
from parker_stream.stream.kafka.cluster import Place


class State(Enum):
    """How far an owned partition has come towards being processed."""

    WAITING = "waiting"  # for its committed offset, which an earlier owner's open transaction may still change
    RESTORING = "restoring"  # the local store is catching up with the changelog
    READY = "ready"  # paused, and about to be resumed at its position
    RUNNING = "running"


TRANSITIONS: Mapping[State, frozenset[State]] = {
    State.WAITING: frozenset({State.RESTORING, State.READY, State.WAITING}),
    State.RESTORING: frozenset({State.READY, State.WAITING}),
    State.READY: frozenset({State.RUNNING, State.WAITING}),
    State.RUNNING: frozenset({State.READY, State.WAITING}),
}
"""An abort sends any state to WAITING. A partition that is revoked or lost is simply forgotten."""

NO_OFFSET = Committed(-1, "")


@dataclass
class Partition:
    """One topic partition that this process owns, with its state and its position."""

    place: Place
    state: State = State.WAITING
    asking: Future[Committed | None] | None = None
    committed: Committed = NO_OFFSET
    position: int = -1  # the next offset to process
    recorded: bool = False  # whether this process has committed an offset for it
    not_before: float = 0.0  # the monotonic time before which it is not moved on
    sweep_from: float = 0.0  # the monotonic time before which it is not swept
    since: float = field(default_factory=time.monotonic)

    def move_to(self, state: State) -> None:
        """Enter a state, and note when. Raises RuntimeError if TRANSITIONS does not allow it."""
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"{self.place} cannot go from {self.state.value} to {state.value}")
        self.state, self.asking, self.since = state, None, time.monotonic()
