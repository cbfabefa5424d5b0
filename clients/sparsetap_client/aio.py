"""The client for asyncio programs."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, Self

from numpy.typing import ArrayLike
from websockets.asyncio.client import ClientConnection, connect

from . import DEFAULT_URL
from .answers import Json, columns_of, dtype_of, parse_answer, parse_outputs
from .client import Client, stream_path
from .errors import Unreachable
from .failover import Failover
from .outbox import BATCH, WINDOW, Outbox, as_rows
from .predictor import PREDICTIONS, Numbering, outputs_route
from .sender import RETRY, TIMEOUT
from .websocket import options, translated
from .wire import Outputs, encode_binary

Connect = Callable[[], Awaitable[ClientConnection]]


class AsyncSender:
    """Sends samples to one stream, in order. A task of its own batches, reconnects and resends."""

    def __init__(self, open_socket: Connect, outbox: Outbox, timeout: float) -> None:
        self._open, self._outbox, self._timeout = open_socket, outbox, timeout
        self._work, self._progress = asyncio.Event(), asyncio.Event()
        self._task = asyncio.create_task(self._stay_connected())
        self._task.add_done_callback(lambda _: self._progress.set())
        self._trouble = "check that the stream is not paused"

    @property
    def acknowledged(self) -> int:
        return self._outbox.acknowledged

    async def send(self, u: ArrayLike | None, y: ArrayLike) -> None:
        """Hand over one sample or many. It waits only while the window is full."""
        rows = as_rows(u, y, self._outbox.dtype)
        while len(rows):
            await self._until(lambda: self._outbox.waiting < self._outbox.batch)
            rows = rows[self._outbox.add(rows) :]
            self._work.set()

    async def flush(self) -> int:
        """Wait until the service has every sample given so far, and return the stream's count of samples."""
        await self._until(lambda: not self._outbox.waiting and not self._outbox.unacknowledged)
        return self._outbox.stored

    async def disconnect(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _until(self, done: Callable[[], bool]) -> None:
        while True:
            if self._task.done():
                self._task.result()
            if done():
                return
            self._progress.clear()
            try:
                await asyncio.wait_for(self._progress.wait(), self._timeout)
            except TimeoutError:
                raise Unreachable(
                    f"nothing was acknowledged for {self._timeout:g} s: {self._trouble}"
                ) from None

    async def _stay_connected(self) -> None:
        while True:
            try:
                with translated():
                    async with await self._open() as socket:
                        writing = asyncio.create_task(self._write(socket))
                        try:
                            await self._read(socket)
                        finally:
                            writing.cancel()
                            await asyncio.gather(writing, return_exceptions=True)
            except Unreachable as error:
                self._trouble = str(error)
                await asyncio.sleep(RETRY)

    async def _read(self, socket: ClientConnection) -> None:
        while True:
            before = self.acknowledged
            self._outbox.acknowledge(int(parse_answer(await socket.recv())["samples"]))
            if self.acknowledged > before:
                self._progress.set()
                self._work.set()

    async def _write(self, socket: ClientConnection) -> None:
        for block in list(self._outbox.unacknowledged):
            await socket.send(encode_binary(block))
        while True:
            self._work.clear()
            while (taken := self._outbox.take()) is not None:
                self._progress.set()
                await socket.send(encode_binary(taken))
            await self._work.wait()


class AsyncPredictor:
    """Answers each block of samples with its predictions. Calls are served one at a time, in order."""

    def __init__(self, open_socket: Connect, columns: int, timeout: float, dtype: type = float) -> None:
        self._open, self._numbering, self._timeout = open_socket, Numbering(columns, dtype), timeout
        self._socket: ClientConnection | None = None
        self._turn = asyncio.Lock()

    async def update(self, u: ArrayLike | None, y: ArrayLike | None = None) -> Outputs:
        """Send one sample or many, and wait for their predictions. A lost connection is made again."""
        async with self._turn:
            message, failover = self._numbering.message(u, y), Failover(True, self._timeout)
            while True:
                with failover.attempt(), translated():
                    return await self._exchange(message)
                await asyncio.sleep(RETRY)

    async def disconnect(self) -> None:
        socket, self._socket = self._socket, None
        if socket:
            await socket.close()

    async def _exchange(self, message: bytes) -> Outputs:
        socket = self._socket = self._socket or await self._open()
        try:
            async with asyncio.timeout(self._timeout):
                await socket.send(message)
                return parse_outputs(await socket.recv())
        except BaseException as error:
            await (
                self.disconnect()
            )  # Or an answer that is still on its way would be taken for the next block's.
            if isinstance(error, TimeoutError):
                raise Unreachable(f"no predictions came for {self._timeout:g} s") from None
            raise


class AsyncClient:
    """`Client`'s methods, awaited. Requests run on threads; WebSockets run on the event loop."""

    def __init__(
        self, url: str | Sequence[str] = DEFAULT_URL, *, timeout: float = TIMEOUT, token: str | None = None
    ) -> None:
        self._client, self._timeout = Client(url, timeout=timeout, token=token), timeout

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.close()

    def __getattr__(self, name: str) -> Callable[..., Awaitable[Any]]:
        method = getattr(self._client, name)

        def call(*arguments: Any, **named: Any) -> Any:
            result = method(*arguments, **named)
            return list(result) if inspect.isgenerator(result) else result

        return lambda *arguments, **named: asyncio.to_thread(call, *arguments, **named)

    @asynccontextmanager
    async def sender(
        self, stream: str, *, batch: int = BATCH, window: int = WINDOW
    ) -> AsyncIterator[AsyncSender]:
        """A sender that is flushed when the block ends without an error."""
        outbox = await asyncio.to_thread(self._client.outbox, stream, batch, window)
        sender = AsyncSender(self._sockets(stream, "samples"), outbox, self._timeout)
        try:
            yield sender
            await sender.flush()
        finally:
            await sender.disconnect()

    @asynccontextmanager
    async def predictor(self, stream: str) -> AsyncIterator[AsyncPredictor]:
        spec, connect = (await self.status(stream))["model"], self._sockets(stream, PREDICTIONS)
        predictor = AsyncPredictor(connect, columns_of(spec), self._timeout, dtype_of(spec))
        try:
            yield predictor
        finally:
            await predictor.disconnect()

    async def outputs(self, stream: str, *, first: int | None = None) -> AsyncIterator[Outputs]:
        first = (await self.status(stream))["samples"] if first is None else first
        urls = self._client.socket_urls(stream_path(stream))
        failover, run = Failover(self._client.has_spares, self._timeout), None
        while True:
            with failover.attempt(), translated():
                async with await self._connect(f"{next(urls)}/{outputs_route(run, first)}") as socket:
                    failover.connected()
                    while True:
                        run, first = (outputs := parse_outputs(await socket.recv())).cursor
                        yield outputs
            await asyncio.sleep(RETRY)

    async def updates(self, stream: str) -> AsyncIterator[Json]:
        open_socket = self._sockets(stream, "updates")
        failover = Failover(self._client.has_spares, self._timeout)
        while True:
            with failover.attempt(), translated():
                async with await open_socket() as socket:
                    failover.connected()
                    while True:
                        yield parse_answer(await socket.recv())
            await asyncio.sleep(RETRY)

    def _sockets(self, stream: str, route: str) -> Connect:
        urls = self._client.socket_urls(f"{stream_path(stream)}/{route}")
        return lambda: self._connect(next(urls))

    def _connect(self, url: str) -> Awaitable[ClientConnection]:
        client = self._client
        return connect(url, additional_headers=client.headers, **options(self._timeout, client.has_spares))
