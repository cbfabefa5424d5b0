"""A partition's events and past models. All partitions share one stream, whose sequence numbers are the ids."""

import asyncio
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import aclosing, suppress

import msgpack

from ...errors import Unavailable
from ..base import HistoryItem, surplus
from .bus import Bus, token
from .claim import Claim, Fence
from .layout import HISTORY, Layout

log = logging.getLogger(__name__)

AT_ONCE = 32
"""Requests in flight."""


class PartitionHistory:
    """Streams go by the id of their life here, so a stream that is made again finds nothing of the last."""

    def __init__(self, bus: Bus, layout: Layout, claim: Claim) -> None:
        self._bus, self._claim = bus, claim
        self._stream, self._all = layout.stream(HISTORY), f"{layout.name}.{HISTORY}"
        self._prefix = f"{self._all}.{claim.lease}"
        self._fence: Fence | None = None
        self._stored: set[HistoryItem] = set()
        """What an `add` stored before it failed, and must not store again when it is repeated."""
        self._room = asyncio.Semaphore(AT_ONCE)

    async def fence(self) -> None:
        subject = f"{self._prefix}.owner"
        self._fence = Fence(self._claim, subject, sequence := await self._bus.publish(subject, b""))
        await self._bus.purge(self._stream, subject, before=sequence)

    async def add(self, items: Sequence[HistoryItem]) -> None:
        groups: dict[str, list[HistoryItem]] = defaultdict(list)
        for item in items:
            groups[item.stream].append(item)
        for failure in await asyncio.gather(
            *map(self._add_in_order, groups.values()), return_exceptions=True
        ):
            if failure:
                self._stored.intersection_update(items)
                raise failure
        self._stored.clear()

    async def page(self, life: str, kind: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        found = []
        async with aclosing(self._bus.scan(self._stream, self._subject(life, kind), after + 1)) as messages:
            async for message in messages:
                found.append((message.sequence, zlib.decompress(msgpack.unpackb(message.data)[1])))
                if len(found) == limit:
                    break
        return found

    async def last(self) -> int:
        return found.sequence if (found := await self._bus.last(self._stream, f"{self._all}.>")) else 0

    async def last_clock(self, life: str) -> int:
        # Clocks only rise, and the items that have one are apart from the others.
        found = await self._bus.last(self._stream, f"{self._prefix}.{life}.*.clocked")
        return int(msgpack.unpackb(found.data)[0]) if found else -1

    async def trim(self, life: str, kind: str, most: int, thin: bool) -> None:
        self._claim.check()
        subject = self._subject(life, kind)
        if await self._bus.count(self._stream, subject) > most:
            dropped = surplus(
                [item.sequence async for item in self._bus.scan(self._stream, subject)], most, thin
            )
            if thin:
                await asyncio.gather(*map(self._delete, dropped))
            elif dropped:
                await self._bus.purge(self._stream, subject, before=dropped[-1] + 1)

    async def discard(self, life: str) -> None:
        with suppress(Unavailable):  # They are then strays.
            await self.purge([f"{self._prefix}.{life}.>"])

    async def strays(self, lives: Iterable[str]) -> set[str]:
        """The subjects of streams that are gone."""
        known = {"owner", *lives}
        subjects = await self._bus.subjects(self._stream, f"{self._prefix}.>")
        return {subject for subject in subjects if subject.split(".")[3] not in known}

    async def purge(self, subjects: Iterable[str]) -> None:
        for subject in subjects:
            await self._bus.purge(self._stream, subject)

    def _subject(self, life: str, kind: str, which: str = "*") -> str:
        return f"{self._prefix}.{life}.{token(kind)}.{which}"

    async def _add_in_order(self, items: list[HistoryItem]) -> None:
        assert self._fence
        async with self._room:
            for item in (item for item in items if item not in self._stored):
                life, kind, clock, payload = item
                self._claim.check()
                data = msgpack.packb((clock, zlib.compress(payload, 1)))
                if len(data) > self._bus.largest:
                    log.warning("a past model of %d bytes is too large for NATS, and is left out", len(data))
                elif clock is None:
                    await self._bus.publish(self._subject(life, kind, "plain"), data)
                else:  # The next owner's replay raises these again, so a stale owner must not store them.
                    await self._fence.write(self._subject(life, kind, "clocked"), data)
                self._stored.add(item)

    async def _delete(self, sequence: int) -> None:
        async with self._room:
            await self._bus.delete(self._stream, sequence)
