"""A cluster's snapshots, which belong to no partition: a summary in a bucket, and two objects."""

import heapq
from collections.abc import Sequence
from typing import Any

import orjson

from ..base import SnapshotSummary
from .bus import Bus, token
from .layout import Layout
from .objects import Objects


class ClusterSnapshots:
    """Implements `SnapshotStore`. A key is the stream and the snapshot, so either can be looked up."""

    def __init__(self, bus: Bus, layout: Layout) -> None:
        self._bus, self._contents = bus, Objects(bus, layout.stream("snapshots"))
        self._index, self._index_prefix = layout.bucket("snapshots")

    async def save_snapshot(self, summary: SnapshotSummary, model: bytes, checkpoint: bytes) -> None:
        handles = [await self._contents.put(model), await self._contents.put(checkpoint)]
        key = f"{self._index_prefix}.{token(summary.stream)}.{token(summary.id)}"
        await self._bus.publish(key, orjson.dumps({"summary": tuple(summary), "objects": handles}))

    async def count_snapshots(self) -> int:
        return (await self._bus.call(lambda: self._bus.js.stream_info(self._index))).state.messages

    async def snapshots(self, stream: str | None, after: str, limit: int) -> list[SnapshotSummary]:
        entries = self._bus.scan(
            self._index, f"{self._index_prefix}.{'*' if stream is None else token(stream)}.*"
        )
        found = [SnapshotSummary(*orjson.loads(entry.data)["summary"]) async for entry in entries]
        return heapq.nsmallest(limit, (summary for summary in found if summary.id > after))

    async def snapshot_model(self, snapshot: str) -> bytes | None:
        return await self._object(snapshot, 0)

    async def snapshot_checkpoint(self, snapshot: str) -> bytes | None:
        return await self._object(snapshot, 1)

    async def delete_snapshot(self, snapshot: str) -> bool:
        if handles := await self._handles(snapshot):
            await self._bus.purge(self._index, self._key(snapshot))
            await self._contents.discard(*handles)
        return bool(handles)

    def _key(self, snapshot: str) -> str:
        return f"{self._index_prefix}.*.{token(snapshot)}"

    async def _handles(self, snapshot: str) -> Sequence[Any]:
        entry = await self._bus.last(self._index, self._key(snapshot))
        return list(orjson.loads(entry.data)["objects"]) if entry else ()

    async def _object(self, snapshot: str, which: int) -> bytes | None:
        handles = await self._handles(snapshot)
        return (await self._contents.get(handles[which]) or None) if handles else None
