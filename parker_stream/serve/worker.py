"""The one thread that uses the engine, the store and the index while the server runs.

The engine is not for several threads, and a repair or a compaction may take long. The server's own event loop
therefore hands all such work over, and stays free to answer the probes.
"""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs coroutines on an event loop in a thread of its own, until it is closed.

    They take turns only where they await, so what one does between two awaits needs no lock.
    """

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._work, name="worker")
        self._thread.start()

    async def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Run the coroutine in the worker's thread, and return its result. Cancelling this cancels it too."""
        return await run_on(self._loop, coroutine)

    def close(self) -> None:
        """Cancel what is unfinished, and block until the thread has ended."""
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _work(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closing.wait())


async def run_on(loop: asyncio.AbstractEventLoop, coroutine: Coroutine[Any, Any, T]) -> T:
    """Run the coroutine on another thread's event loop, and return its result."""
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, loop))
