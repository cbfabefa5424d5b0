"""The `Store` of one partition."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace

import msgpack

from ...errors import Unavailable
from ..base import HistoryItem, Record
from .bus import Bus, token
from .claim import Claim
from .history import PartitionHistory
from .layout import Layout
from .log import Log
from .objects import Objects
from .snapshots import ClusterSnapshots

INLINE_BYTES = 4096
"""A longer definition, as with a warm start, is an object: the entry is written again at every checkpoint."""
_DELETED = {"KV-Operation": "DEL", "Nats-TTL": "1h"}


@dataclass(frozen=True)
class _Entry:
    """A stream's value in the bucket."""

    stream: str
    life: str
    """Random. The journal and the history go by it, so nothing of a deleted stream reaches a namesake."""
    definition: bytes | str
    """Itself, or an object's handle."""
    checkpoints: Sequence[tuple[int, str]] = ()
    """Positions and handles, newest first."""
    floor: int = 0
    """The journal is trimmed up to here."""

    @property
    def handles(self) -> set[str]:
        outside = {self.definition} if isinstance(self.definition, str) else set()
        return outside | {handle for _, handle in self.checkpoints}


class PartitionStore(ClusterSnapshots):
    """Implements `Store`, once `open` has returned and until its claim is lost."""

    gathering_seconds = 0.05
    """Every commit is flushed on every node, and has to be read again at a failover."""

    def __init__(self, bus: Bus, layout: Layout, claim: Claim) -> None:
        super().__init__(bus, layout)
        self._claim, self._state = claim, layout.bucket("state")[0]
        self._log, self._history = Log(bus, layout, claim), PartitionHistory(bus, layout, claim)
        self._objects = Objects(bus, layout.stream(f"checkpoints-{claim.lease}"))
        self._entries: dict[str, _Entry] = {}
        self._notes: dict[str, dict[str, str]] = defaultdict(dict)
        self._changing = asyncio.Lock()

    async def open(self) -> None:
        """Fence the last owner out everywhere, and only then read what it left."""
        await asyncio.gather(self._log.fence(), self._history.fence())
        latest = {
            entry.subject: entry.data
            async for entry in self._bus.scan(self._state, f"{self._claim.prefix}.*.>")
        }
        for subject, data in latest.items():
            if data and subject.startswith(f"{self._claim.prefix}.stream."):
                entry = _Entry(*msgpack.unpackb(data, use_list=False))
                self._entries[entry.stream] = entry
            elif data:
                topic, key, value = msgpack.unpackb(data)
                self._notes[topic][key] = value
        entries = self._entries.values()
        await self._log.load({entry.life: entry.floor for entry in entries})
        objects = await self._objects.strays(handle for entry in entries for handle in entry.handles)
        items = await self._history.strays(entry.life for entry in entries)
        # If nobody has claimed since, all that was read is one owner's, and the strays are nobody's.
        await self._claim.verify()
        await asyncio.gather(self._objects.purge(objects), self._history.purge(items))

    async def definitions(self) -> dict[str, bytes]:
        return {
            stream: await self._objects.get(held) if isinstance(held := entry.definition, str) else held
            for stream, entry in list(self._entries.items())
        }

    async def create_stream(self, stream: str, definition: bytes) -> None:
        async with self._changing:
            await self._replace(stream, _Entry(stream, secrets.token_hex(6), await self._held(definition)))

    async def redefine_stream(self, stream: str, definition: bytes) -> None:
        async with self._changing:
            await self._replace(
                stream, replace(self._entries[stream], definition=await self._held(definition))
            )

    async def delete_stream(self, stream: str) -> None:
        async with self._changing:
            await self._replace(stream, None)

    async def append(self, records: Sequence[Record]) -> None:
        await self._log.append(
            [(self._life(stream), position, payload) for stream, position, payload in records]
        )

    async def journal(self, stream: str, after: int) -> list[Record]:
        found = await self._log.read(self._life(stream))
        after = max(after, entry.floor) if (entry := self._entries.get(stream)) else after
        return [Record(stream, position, found[position]) for position in sorted(found) if position > after]

    async def checkpoints(self, stream: str, most: int = 2) -> list[Record]:
        kept = entry.checkpoints[:most] if (entry := self._entries.get(stream)) else ()
        return [Record(stream, position, await self._objects.get(handle)) for position, handle in kept]

    async def save_checkpoint(self, checkpoint: Record, fallback: int) -> None:
        self._claim.check()
        stream, position, payload = checkpoint
        newest = position, await self._objects.put(payload)
        async with self._changing:
            entry = self._entries[stream]
            kept = [old for old in entry.checkpoints if old[0] == fallback != position]
            await self._replace(
                stream, replace(entry, checkpoints=(newest, *kept), floor=max(entry.floor, fallback))
            )

    async def add_history(self, items: Sequence[HistoryItem]) -> None:
        await self._history.add([item._replace(stream=self._life(item.stream)) for item in items])

    async def history(self, stream: str, kind: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        return await self._history.page(self._life(stream), kind, after, limit)

    async def last_history_id(self) -> int:
        return await self._history.last()

    async def last_clock(self, stream: str) -> int:
        return await self._history.last_clock(self._life(stream))

    async def trim_history(self, stream: str, kind: str, most: int, thin: bool) -> None:
        await self._history.trim(self._life(stream), kind, most, thin)

    async def notes(self, topic: str) -> dict[str, str]:
        return dict(self._notes[topic])

    async def set_note(self, topic: str, key: str, value: str | None) -> None:
        name = f"note.{token(topic)}.{token(key)}"
        if value is None:
            await self._claim.put(name, b"", _DELETED)
            self._notes[topic].pop(key, None)
        else:
            await self._claim.put(name, msgpack.packb((topic, key, value)))
            self._notes[topic][key] = value

    async def close(self) -> None:
        self._claim.lose("it has been handed over")

    def _life(self, stream: str) -> str:
        return entry.life if (entry := self._entries.get(stream)) else "gone"

    async def _held(self, definition: bytes) -> bytes | str:
        return definition if len(definition) <= INLINE_BYTES else await self._objects.put(definition)

    async def _replace(self, stream: str, new: _Entry | None) -> None:
        """The write of the entry decides. What it leaves unused goes afterwards, now or at the next `open`."""
        key, old = f"stream.{token(stream)}", self._entries.get(stream)
        if new:
            await self._claim.put(key, msgpack.packb(astuple(new)))
            self._entries[stream] = new
        else:
            await self._claim.put(key, b"", _DELETED)
            self._entries.pop(stream, None)
        if old:
            await self._objects.discard(*old.handles - (new.handles if new else set()))
            floor = new.floor if new and new.life == old.life else None
            if floor is None:
                await self._history.discard(old.life)
            with suppress(Unavailable):
                await self._log.trim(old.life, floor)
