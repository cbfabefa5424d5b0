"""What the connection to the broker leaves with a hub: notices for its streams, and a note of the session."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping

import orjson

from ...store.base import Store
from ..paging import Json
from ..state.catalog import Catalog

TOPIC, KEY = "broker", "session"  # Of the note in the store.
UNMAPPED = ""
"""In place of an id: every stream that has no mapping."""


class BrokerNotes:
    def __init__(self, store: Store, catalog: Catalog, load_all: Callable[[], Awaitable[None]]) -> None:
        self._store, self._catalog, self._load_all = store, catalog, load_all
        self._saving = asyncio.Lock()

    async def show(self, notices: Mapping[str, Mapping[str, str]]) -> None:
        """Replace what the streams' statuses say of the broker. The notices are by stream, then by code."""
        await self._load_all()
        for name, stream in self._catalog.streams.items():
            common = {} if stream.defined.mqtt else notices.get(UNMAPPED, {})
            stream.broker_notices = {**common, **notices.get(name, {})}

    async def session(self) -> Json:
        note: Json = orjson.loads((await self._store.notes(TOPIC)).get(KEY, "{}"))
        return note

    async def save_session(self, note: Json) -> None:
        """A note from an earlier connection, which has a lower `serial`, never replaces a later one's."""
        async with self._saving:
            if note["serial"] >= (await self.session()).get("serial", 0):
                await self._store.set_note(TOPIC, KEY, orjson.dumps(note).decode())
