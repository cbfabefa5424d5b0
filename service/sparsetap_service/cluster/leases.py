"""A lease as one instance sees it: standing by for it, holding it, and calling whoever else does."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import nats.errors

from ..concurrency.tasks import cancellable, first_of
from ..errors import ServiceError, Unavailable
from ..store.jetstream.bus import PATIENCE, PAUSE
from ..store.jetstream.claim import Claim, latest_claim
from ..store.jetstream.layout import Layout
from .calls import Answerer, Caller, Moved, Post
from .election import DELIVERY_SECONDS, Election

log = logging.getLogger(__name__)


class Owner(Protocol):
    """What runs under a lease, for as long as one claim stands."""

    async def start(self) -> None: ...

    async def handle(self, method: str, arguments: Sequence[Any]) -> object:
        """Raises `Moved` before it has started and once it is stopping."""

    async def stop(self) -> None:
        """In good order, unless the claim is lost."""


class Lease:
    def __init__(
        self,
        name: str,
        instance: str,
        post: Post,
        layout: Layout,
        caller: Caller,
        make_owner: Callable[[Claim], Owner],
    ) -> None:
        self.name, self._instance, self._make_owner = name, instance, make_owner
        self._post, self._bus, self._layout, self._caller = post, post.bus, layout, caller
        self._title = f"partition {name}" if name.isdigit() else f"the connection to the {name}"
        self.election = Election(post.bus, layout, name)
        self.taken = False
        """By this instance, from before its claim until it has stopped."""
        self.owner: Owner | None = None
        self.release = asyncio.Event()
        """Set to have the lease handed over."""
        self._claim, self._looked = 0, 0.0
        self._trouble: str | None = None
        self._looking = asyncio.Lock()

    async def contend(self, wanted: Callable[[], bool], leaving: asyncio.Event) -> None:
        while not leaving.is_set():
            if not wanted():
                await asyncio.sleep(2 * PAUSE)
            elif await self.election.ask():
                self.taken = wanted() and not leaving.is_set()
                self.release.clear()
                try:
                    if self.taken:
                        await self._take()
                except Exception as error:
                    log.warning("%s: %s", self._title, error, exc_info=not isinstance(error, ServiceError))
                finally:
                    self.taken = False
                await self.election.let_go()
                if not leaving.is_set():
                    await asyncio.sleep(2 * DELIVERY_SECONDS)  # Another's turn to be pinned.

    async def call(self, method: str, arguments: Sequence[Any], writes: bool) -> Any:
        """Waits for the lease to have an owner."""
        deadline = None
        while True:
            began = time.monotonic()
            with suppress(Moved):
                if self.owner:
                    return await self.owner.handle(method, arguments)
                return await self._call_owner(method, arguments, writes)
            # A call that was at work for long has shown that the lease had an owner until just now.
            now = time.monotonic()
            deadline = now + PATIENCE if deadline is None or now - began > PATIENCE / 2 else deadline
            if now > deadline:
                raise Unavailable(f"no instance has taken {self._title} in {PATIENCE:g} s")
            await asyncio.sleep(PAUSE)
            await self._look()

    async def _call_owner(self, method: str, arguments: Sequence[Any], writes: bool) -> Any:
        claim, silent_since, last_silence = self._claim, 0.0, 0.0

        async def still_owner() -> bool:
            nonlocal silent_since, last_silence
            if (now := time.monotonic()) - last_silence > PATIENCE / 2:
                silent_since = now
            if now - silent_since > PATIENCE:
                raise Unavailable(f"the instance that has {self._title} does not answer")
            await self._look()
            if self._claim == claim:
                await asyncio.sleep(PAUSE)
            last_silence = time.monotonic()
            return self._claim == claim

        return await self._caller.call(self._subject(claim), method, arguments, writes, still_owner)

    async def _look(self) -> None:
        """Find the latest claim. Many waiting calls share one look."""
        asked = time.monotonic()
        async with self._looking:
            if self._looked < asked - PAUSE:
                try:
                    if latest := await latest_claim(self._bus, self._layout, self.name):
                        self._claim = max(self._claim, latest.sequence)
                    self._trouble = None
                except Unavailable as error:
                    self._trouble = str(error)
                self._looked = time.monotonic()
            if self._trouble:
                raise Unavailable(self._trouble)

    def _subject(self, claim: int) -> str:
        return f"{self._layout.name}.call.{self.name}.{claim}"

    async def _take(self) -> None:
        latest = await latest_claim(self._bus, self._layout, self.name)
        if latest and await self._answers(latest.sequence):
            return  # JetStream forgets its pins when it elects a leader. That is no reason to move a lease.
        await (claim := Claim(self._bus, self._layout, self.name)).take(
            self._instance, latest.sequence if latest else 0
        )
        self._claim = max(self._claim, claim.number)  # Or calls would go to the last owner while this starts.
        answerer = Answerer(self._post, (owner := self._make_owner(claim)).handle)

        async def hold() -> None:
            await answerer.listen(self._subject(claim.number))
            try:
                await first_of(owner.start(), self.release.wait())
                self.owner = owner
                log.info("%s: taken", self._title)
                await first_of(self.release.wait(), claim.lost.wait())
            finally:
                await owner.stop()

        try:
            await first_of(hold(), self._keep_pin(claim))
            log.info("%s: %s", self._title, claim.cause or "handed over")
        finally:
            self.owner = None
            answerer.retire()

    async def _answers(self, claim: int) -> bool:
        try:
            return not (await self._bus.client.request(self._subject(claim), b"", DELIVERY_SECONDS)).data
        except nats.errors.Error:
            return False

    async def _keep_pin(self, claim: Claim) -> None:
        while self.taken:
            if not await cancellable(self.election.ask()):
                with suppress(Unavailable, TimeoutError):
                    async with asyncio.timeout(DELIVERY_SECONDS):
                        await claim.verify()
