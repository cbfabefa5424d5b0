"""The service on its own: one process, one hub, one store."""

from collections.abc import Sequence

from ..ingest.mqtt import Bridge, client_id
from ..settings import Settings
from ..store.base import Store, identity
from ..streams.hub import Hub
from .base import Runtime


class Embedded(Runtime):
    def __init__(self, settings: Settings, store: Store) -> None:
        super().__init__(settings)
        self._store, self._hub = store, Hub(store, settings, self.resources)
        self._bridge: Bridge | None = None
        self.fleet.open([self._hub], self._hub.snapshots)

    @property
    def mqtt_connected(self) -> bool | None:
        return self._bridge.connected if self._bridge else None

    async def follow_mapping(self, stream: str) -> None:
        if self._bridge:
            await self._bridge.follow_mapping(stream)

    def _own_hubs(self) -> Sequence[Hub]:
        return [self._hub]

    async def _recover(self) -> None:
        await self._hub.start()

    async def _connect(self, broker: str) -> None:
        self._bridge = Bridge(self.fleet, broker, self.settings)
        self._bridge.start(client_id(self.settings, await identity(self._store)))
        await self._bridge.tried.wait()

    async def _leave(self) -> None:
        if self._bridge:
            await self._bridge.stop()
        await self._hub.stop()
        await self._store.close()
