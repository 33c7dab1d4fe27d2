"""Keeping Ctrl-C out of Z3's bindings, where it would be lost.

Python drops a KeyboardInterrupt that is raised in a `__del__`, and ctypes wraps one that is raised while it converts
an argument. The bindings run both all the time. So a Z3 object is made, used and freed only while SIGINT is deferred.
"""

import signal
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_kept: dict[weakref.ref[object], object] = {}


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Hold SIGINT back from its Python handler until the block ends, and then deliver it."""
    handler = signal.getsignal(signal.SIGINT)
    # Python runs handlers only in the main thread.
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for number in received:
            signal.raise_signal(number)


def kept_for(owner: object, resource: T) -> T:
    """Keep a resource alive past its owner, and free those whose owners have gone. Call it with interrupts deferred.

    An owner may be dropped anywhere, and must not run the resource's finalizers there.
    """
    for reference in _kept.copy():
        if reference() is None:
            _kept.pop(reference, None)
    _kept[weakref.ref(owner)] = resource
    return resource
