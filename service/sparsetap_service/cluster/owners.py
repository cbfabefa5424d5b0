"""What the holder of a lease runs: a partition's hub, or the connection to the broker."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from ..concurrency.tasks import unwatched
from ..errors import ServiceError, Unavailable
from ..ingest.mqtt import Bridge
from ..store.jetstream.claim import Claim
from ..store.jetstream.partition import PartitionStore
from ..streams.hub import Hub
from .calls import Moved
from .hub_proxy import DELIVERIES, READS, WRITES, method_of

FINISH_SECONDS = 2.0
"""For the writes under way when a partition is handed over."""


class PartitionOwner:
    def __init__(
        self, claim: Claim, store: PartitionStore, hub: Hub, confirm_majority: Callable[[], Awaitable[None]]
    ) -> None:
        self._confirm_majority = confirm_majority
        self._claim, self._store, self.hub = claim, store, hub
        self._open = False
        self._calls: dict[asyncio.Task[object], bool] = {}
        """Those under way, and whether each writes."""

    async def start(self) -> None:
        await self._store.open()
        await self.hub.open()
        self._open = True

    async def handle(self, method: str, arguments: Sequence[Any]) -> object:
        if not self._open or self._claim.lost.is_set():
            raise Moved
        if not (writes := method in WRITES) and method not in READS:
            raise ServiceError(f"this instance does not know the call {method}; upgrade it")
        # A task of its own, so that a write is seen through when its caller leaves, and all can be ended at once.
        self._calls[task := unwatched(asyncio.create_task(self._run(method, arguments)))] = writes
        task.add_done_callback(self._calls.pop)
        try:
            await asyncio.wait([task])
        finally:
            if not writes:
                task.cancel()
        if not writes and (task.cancelled() or self._claim.lost.is_set()):
            raise Moved
        if task.cancelled():
            raise Unavailable(
                "the stream has moved to another instance; send again whatever was not acknowledged"
            )
        return task.result()

    async def stop(self) -> None:
        if self._open and not self._claim.lost.is_set():
            await self.hub.checkpoint()
            self._open = False
            if writing := [task for task, writes in self._calls.items() if writes]:
                await asyncio.wait(writing, timeout=FINISH_SECONDS)
        self._open = False
        for task in self._calls:
            task.cancel()
        await self.hub.stop(0)
        await self._store.close()

    async def _run(self, method: str, arguments: Sequence[Any]) -> object:
        """An owner that has been succeeded must not answer from memory. Storing samples proves that it has not."""
        if method not in DELIVERIES:
            try:
                await self._verify()
            except Unavailable:
                if self._claim.lost.is_set():
                    raise Moved from None
                raise
        result = await method_of(self.hub, method)(*arguments)
        if method in DELIVERIES and any(isinstance(outcome, ServiceError) for outcome in result):
            await self._verify()
        return result

    async def _verify(self) -> None:
        await self._confirm_majority()
        await self._claim.verify()


class BrokerOwner:
    def __init__(self, claim: Claim, bridge: Bridge, client_id: str) -> None:
        self._claim, self.bridge, self._client_id = claim, bridge, client_id

    async def start(self) -> None:
        self.bridge.start(self._client_id)

    async def handle(self, method: str, arguments: Sequence[Any]) -> object:
        if not self.bridge.tried.is_set() or self._claim.lost.is_set():
            raise Moved
        if method == "follow_mapping":
            await self.bridge.follow_mapping(*arguments)
        return self.bridge.connected

    async def stop(self) -> None:
        await self.bridge.stop()
