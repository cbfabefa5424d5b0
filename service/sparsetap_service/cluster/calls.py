"""Calls between instances, by NATS request and reply.

A request is repeated until it is answered, since NATS drops messages when a server fails. It carries a number,
so the other side runs it once, and says "working" now and then while it takes long.
"""

import asyncio
import itertools
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import nats.errors
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from ..concurrency.tasks import cancellable
from ..errors import ServiceError, Unavailable
from ..store.jetstream.bus import Bus
from ..store.jetstream.layout import Layout
from ..store.jetstream.objects import Objects
from .codec import decode, encode

log = logging.getLogger(__name__)

HOLD_SECONDS, ANSWER_SECONDS = 0.5, 1.5
"""How long a request is held before "working" is said, and how long the caller waits for any word."""
FORGET_SECONDS = 60.0
"""A caller that has not been heard of for this long has given up: three times its patience."""
WORKING, MOVED, DONE = range(3)

Handler = Callable[[str, Sequence[Any]], Coroutine[Any, Any, object]]


class Moved(Exception):
    """The call has changed nothing here, and should go to whoever has the lease now."""


class Post:
    """Wraps what is sent. What is too long for a message travels through an object store."""

    def __init__(self, bus: Bus, layout: Layout) -> None:
        self.bus, self._objects = bus, Objects(bus, layout.stream("transfers"))

    async def wrap(self, value: object) -> bytes | str:
        data = encode(value)
        return data if len(data) <= self.bus.largest else await self._objects.put(data)

    async def unwrap(self, wrapped: bytes | str) -> Any:
        if isinstance(wrapped, str) and not (wrapped := await self._objects.get(wrapped)):
            raise Unavailable("a long message between two instances was lost")
        return decode(wrapped)

    async def discard(self, wrapped: bytes | str) -> None:
        if isinstance(wrapped, str):
            await self._objects.discard(wrapped)


class Caller:
    def __init__(self, post: Post) -> None:
        self._post, self._name, self._numbers = post, secrets.token_hex(8), itertools.count(1)
        self._writes: dict[int, None] = {}
        """Those under way, oldest first."""

    async def call(
        self,
        subject: str,
        method: str,
        arguments: Sequence[Any],
        writes: bool,
        wanted: Callable[[], Awaitable[bool]],
    ) -> Any:
        """After each silence, `wanted` says whether to ask again. Raises `Moved` if it is safe to try elsewhere."""
        wrapped, number, reached = await self._post.wrap(arguments), next(self._numbers), False
        if writes:
            self._writes[number] = None
        try:
            while True:
                request = (self._name, number, next(iter(self._writes), number), writes, method, wrapped)
                try:
                    sent = self._post.bus.client.request(subject, encode(request), ANSWER_SECONDS)
                    reply = await cancellable(sent)
                except nats.errors.Error as error:
                    reached |= not isinstance(error, nats.errors.NoRespondersError)
                    if await wanted():
                        continue
                    if writes and reached:
                        raise Unavailable(
                            "the instance that had this stream was lost; send again whatever was not acknowledged"
                        ) from None
                    raise Moved from None
                state, answer = decode(reply.data)
                if state == MOVED:
                    raise Moved
                if state == DONE:
                    break
                reached = True
            result = await self._post.unwrap(answer)
            await self._post.discard(answer)
        finally:
            self._writes.pop(number, None)
            await self._post.discard(wrapped)
        if isinstance(result, ServiceError):
            raise result
        return result


@dataclass
class _Account:
    """One caller's calls."""

    heard: float = 0.0
    floor: int = 0
    """It has the answers to all its writes below this number."""
    forgotten: int = 0
    """The last write whose answer was dropped for its age. One that waits for a backlog holds `floor` down."""
    writes: dict[int, tuple[asyncio.Task[bytes], float]] = field(default_factory=dict)
    reads: dict[int, tuple[asyncio.Task[bytes], float]] = field(default_factory=dict)
    """Each with when it was last asked for."""


class Answerer:
    def __init__(self, post: Post, handle: Handler) -> None:
        self._post, self._handle = post, handle
        self._accounts: dict[str, _Account] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._subscription: Subscription | None = None
        self._swept, self._retired = time.monotonic(), False

    async def listen(self, subject: str) -> None:
        self._subscription = await self._post.bus.client.subscribe(subject, cb=self._take)

    def retire(self) -> None:
        """It answers a while longer, since silence would leave callers in doubt about their writes."""
        self._retired = True
        self._spawn(self._close())

    async def _close(self) -> None:
        await asyncio.sleep(4 * ANSWER_SECONDS)
        if self._subscription:
            with suppress(nats.errors.Error):
                await self._subscription.unsubscribe()

    def _spawn(self, job: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(self._tasks.discard)

    async def _take(self, message: Msg) -> None:
        self._spawn(self._reply(message))

    async def _reply(self, message: Msg) -> None:
        # An empty request asks whether the lease is held.
        answer = encode((MOVED, b"")) if self._retired else b""
        if message.data:
            caller, number, floor, writes, method, wrapped = decode(message.data)
            account, now = self._accounts.setdefault(caller, _Account()), time.monotonic()
            account.heard, account.floor = now, max(account.floor, floor)
            known = account.writes if writes else account.reads
            if writes and (number < account.floor or (number <= account.forgotten and number not in known)):
                return  # A late copy of a call that is over.
            task = known[number][0] if number in known else asyncio.create_task(self._run(method, wrapped))
            known[number] = task, now
            self._sweep(now)
            if (await asyncio.wait([task], timeout=HOLD_SECONDS))[0]:
                account.reads.pop(number, None)
            answer = task.result() if task.done() and not task.cancelled() else encode((WORKING, b""))
        with suppress(nats.errors.Error):
            await self._post.bus.client.publish(message.reply, answer)

    async def _run(self, method: str, wrapped: bytes | str) -> bytes:
        try:
            return encode(
                (DONE, await self._post.wrap(await self._handle(method, await self._post.unwrap(wrapped))))
            )
        except Moved:
            return encode((MOVED, b""))
        except ServiceError as error:
            return encode((DONE, encode(error)))
        except Exception as error:
            log.exception("a call from another instance failed")
            failure = ServiceError(
                f"another instance failed with {type(error).__name__}; its log has the details"
            )
            return encode((DONE, encode(failure)))

    def _sweep(self, now: float) -> None:
        """Forget the writes whose answers have arrived, and end the reads that nobody waits for."""
        if now - self._swept < HOLD_SECONDS:
            return
        self._swept = now
        for caller, account in list(self._accounts.items()):
            for number, (task, asked) in list(account.writes.items()):
                if task.done() and (number < account.floor or now - asked > FORGET_SECONDS):
                    account.forgotten = max(account.forgotten, number)
                    del account.writes[number]
            for number, (task, asked) in list(account.reads.items()):
                if now - asked > 4 * ANSWER_SECONDS:
                    task.cancel()
                    del account.reads[number]
            if now - account.heard > FORGET_SECONDS:
                del self._accounts[caller]
