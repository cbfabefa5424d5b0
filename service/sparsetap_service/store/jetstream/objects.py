"""Bytes of any size in an object store. An object is never changed, so a stale writer can spoil none."""

import asyncio
import base64
import secrets
from collections.abc import Iterable
from contextlib import suppress

from nats.js import api
from nats.js.object_store import ObjectStore

from ...errors import Unavailable
from .bus import Bus


class Objects:
    """An object is known by its handle: its name, the id of its chunks, and their count."""

    def __init__(self, bus: Bus, bucket: str) -> None:
        self._bus, self._bucket, self._stream = bus, bucket, f"OBJ_{bucket}"
        self._store = ObjectStore(bucket, self._stream, bus.js)

    async def put(self, data: bytes) -> str:
        name, options = secrets.token_hex(9), api.ObjectMetaOptions(max_chunk_size=self._bus.largest // 2)
        info = await self._bus.call(
            lambda: self._store.put(name, data, api.ObjectMeta(name, options=options))
        )
        return f"{name}.{info.nuid}.{info.chunks}"

    async def get(self, handle: str) -> bytes:
        """Empty if it is gone. nats-py's own `get` makes a consumer each time, and may wait for ever."""
        chunks, _ = self._subjects(handle)
        found = await self._bus.glance(self._stream, chunks)
        if len(found) != int(handle.rpartition(".")[2]):
            found = [chunk async for chunk in self._bus.scan(self._stream, chunks)]
        return b"".join(chunk.data for chunk in found)

    async def discard(self, *handles: str) -> None:
        """Leaves no marker, as nats-py's `delete` would for ever. What cannot go now is a stray."""
        with suppress(Unavailable):
            await self.purge(subject for handle in handles for subject in self._subjects(handle))

    async def strays(self, wanted: Iterable[str]) -> set[str]:
        """The subjects that belong to none of these objects: what crashes have left."""
        known = {subject for handle in wanted for subject in self._subjects(handle)}
        return await self._bus.subjects(self._stream, ">") - known

    async def purge(self, subjects: Iterable[str]) -> None:
        await asyncio.gather(*(self._bus.purge(self._stream, subject) for subject in subjects))

    def _subjects(self, handle: str) -> tuple[str, str]:
        name, chunks, _ = handle.split(".")
        return (
            f"$O.{self._bucket}.C.{chunks}",
            f"$O.{self._bucket}.M.{base64.urlsafe_b64encode(name.encode()).decode()}",
        )
