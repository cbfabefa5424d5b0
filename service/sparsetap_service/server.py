"""Running the service in this process."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from types import FrameType

import uvicorn

from .api.app import create_app
from .api.stopping import Stopping
from .errors import cluster_extra
from .logs import logging_to_stderr
from .runtime.base import Runtime
from .runtime.embedded import Embedded
from .settings import Settings
from .store.sqlite import FILE_NAME, SqliteStore

log = logging.getLogger(__name__)

SWITCH_SECONDS = 0.001
"""How soon a thread that has left a kernel or SQLite gets the GIL back from a busy event loop."""
REQUESTS_STOP_SECONDS = 3
"""Time for requests under way when the service is told to stop."""
NEEDS_SELECTOR_LOOP = sys.platform == "win32"
"""aiomqtt watches its socket with `add_reader`, which the default loop of Windows lacks."""


def serve(settings: Settings) -> None:
    """Serve until SIGINT or SIGTERM. Raises `OSError` if the address or the data folder cannot be used."""
    sys.setswitchinterval(SWITCH_SECONDS)
    with logging_to_stderr(settings), _listen(settings.host, settings.port) as listener:
        process = _Process(_runtime(settings))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        place = "NATS" if settings.nats else settings.data
        log.info("listening on http://%s:%d, with data in %s", host, settings.port, place)
        process.run(listener)


def _runtime(settings: Settings) -> Runtime:
    if not settings.nats:
        return Embedded(settings, SqliteStore(settings.data))
    if (settings.data / FILE_NAME).exists():
        log.warning(
            "the folder %s is not used with --nats; `sparsetap migrate` copies it into the cluster",
            settings.data,
        )
    with cluster_extra():
        from .cluster.instance import Instance
    return Instance(settings)


class _Server(uvicorn.Server):
    _signal: signal.Signals | None = None

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self._signal and sig == signal.SIGINT:
            _end_at_once(sig)  # uvicorn would cancel every task instead, with a traceback for each.
        self._signal = signal.Signals(sig)
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        log.info("stopping%s", f" on {self._signal.name}" if self._signal else "")
        await super().shutdown(sockets)
        log.info("stopped")


def _end_at_once(number: int) -> None:
    """As a crash would, which loses nothing that was acknowledged."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


class _Process:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._failure: Exception | None = None
        config = uvicorn.Config(
            Stopping(create_app(runtime, self._lifespan), lambda: self._server.should_exit),
            log_config=None,
            log_level="warning",
            access_log=False,
            timeout_graceful_shutdown=REQUESTS_STOP_SECONDS,
            # Samples hardly compress, and trying to costs most of the throughput.
            ws_per_message_deflate=False,
            # A message somewhat too large gets an error; only one far too large ends the connection.
            ws_max_size=2 * runtime.settings.max_message_bytes,
            # A sender that is being slowed is not being read, so neither are its pongs.
            ws_ping_timeout=None,
        )
        self._server: _Server = _Server(config)

    def run(self, listener: socket.socket) -> None:
        numbers = (
            (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        )
        before = {number: signal.signal(number, self._signalled) for number in numbers}
        try:
            if NEEDS_SELECTOR_LOOP:
                # Not through uvicorn: old versions take no loop factory, and new ones ignore the loop policy.
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.run(self._server.serve([listener]))
            else:
                self._server.run([listener])
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        if self._failure:
            raise OSError(f"the service cannot run: {self._failure}") from self._failure
        if numbers and self._runtime.resources.workers.busy:
            # All is stored. A filter cannot be interrupted within a sample, and Python would wait for its thread.
            logging.shutdown()
            os._exit(0)

    def _signalled(self, number: int, _frame: object) -> None:
        """uvicorn takes the signals while it runs, and passes them on to here when it has stopped."""
        self._server.should_exit = True
        if self._server.started and self._runtime.compiling:
            # The compiler's thread cannot be interrupted, and nothing is lost by not waiting for it.
            _end_at_once(number)

    @asynccontextmanager
    async def _lifespan(self, _app: object) -> AsyncIterator[None]:
        # In the background, so that /healthz answers while the filters compile.
        starting = asyncio.create_task(self._start())
        yield
        starting.cancel()
        await self._runtime.stop()

    async def _start(self) -> None:
        try:
            await self._runtime.start()
            gc.freeze()  # Or every full collection would walk the compiler's objects, with the GIL held.
            await self._runtime.run()
        except Exception as error:
            log.error("the service cannot run: %s", error, exc_info=not isinstance(error, OSError))
            self._failure, self._server.should_exit = error, True


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise OSError(f"cannot listen on {host}:{port}: {cause}") from None
