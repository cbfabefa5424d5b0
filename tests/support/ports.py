"""Loopback ports that stay free between being picked and being bound, whatever else runs meanwhile.

They lie below those that the system gives to outgoing connections, and each process has a block of its own.
"""

import functools
import itertools
import socket
from contextlib import suppress

HOST = "127.0.0.1"
BLOCK = 500
STARTS = range(20_000, 32_000, BLOCK)


@functools.cache
def _claim():
    """The socket that holds the first port of a block until the process ends, and the block's other ports in turn."""
    for start in STARTS:
        with suppress(OSError):
            return socket.create_server((HOST, start)), itertools.cycle(range(start + 1, start + BLOCK))
    raise OSError(f"every block of ports from {STARTS.start} to {STARTS.stop} is taken")


def free_port():
    _, ports = _claim()
    for port in itertools.islice(ports, BLOCK):
        with suppress(OSError), socket.create_server((HOST, port)):
            return port
    raise OSError("no port of this process's block is free")
