"""A TCP relay on loopback, which can be cut as a network is: in silence."""

import socket
import threading
from contextlib import suppress

from tests.support.servers import HOST

CHUNK = 2**16


class Relay:
    """While it is cut, nothing passes, and neither end is told, not even that the other has closed.

    What was sent meanwhile arrives after `heal`, as it would by TCP's retransmission.
    """

    def __init__(self, target):
        self._target, self._listener = target, socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self._passing, self._sockets = threading.Event(), [self._listener]
        self.cut, self.heal = self._passing.clear, self._passing.set

    def __enter__(self):
        self.heal()
        _spawn(self._accept)
        return self

    def __exit__(self, *_):
        for end in self._sockets[:]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
        self.heal()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                self._sockets.append(near)
                _spawn(self._join, near)

    def _join(self, near):
        self._passing.wait()
        with suppress(OSError), near:
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with socket.create_connection((HOST, self._target)) as far:
                far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.append(far)
                back = _spawn(self._pump, far, near)
                self._pump(near, far)
                back.join()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(CHUNK):
                self._passing.wait()
                sink.sendall(data)
        self._passing.wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def _spawn(job, *arguments):
    (thread := threading.Thread(target=job, args=arguments, daemon=True)).start()
    return thread
