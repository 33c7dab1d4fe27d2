"""Ports for the servers that tests start."""

import fcntl
import os
import random
import socket
import tempfile
from pathlib import Path

# Below the range from which the system gives ports to outgoing connections, which could take one at any moment.
_PORTS = range(20_000, 32_000)
_LOCKS = (Path(tempfile.gettempdir()) / f"parker-ports-{os.getuid()}.lock").open("a")
_given: set[int] = set()


def free_port() -> int:
    """It stays reserved until this process ends, by a lock that every other test process respects."""
    for port in random.SystemRandom().sample(_PORTS, 1_000):
        if port in _given:
            continue
        try:
            fcntl.lockf(_LOCKS, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        _given.add(port)
        return port
    raise OSError("no port is free")
