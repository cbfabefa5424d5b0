"""The parts of a running service, and the order in which they start and stop."""

import logging

from .fits.jobs import Jobs
from .ingest.mqtt import Bridge
from .settings import Settings
from .store.base import Store
from .streams.hub import Hub

log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self._store = settings, store
        self.hub = Hub(store, settings)
        self.jobs = Jobs(self.hub, settings)
        self._bridge = Bridge(self.hub, settings.mqtt, settings) if settings.mqtt else None

    @property
    def not_ready(self) -> str | None:
        """The reason, if there is one. A broker that is away is none: the other doors still work."""
        if not self.hub.closed and self._bridge and not self._bridge.tried.is_set():
            return "the service is starting: it is connecting to the broker"
        return self.hub.closed

    @property
    def mqtt_connected(self) -> bool | None:
        return self._bridge.connected if self._bridge else None

    async def start(self) -> None:
        await self.hub.start()
        if self._bridge:
            await self._bridge.start()
        log.info("ready")

    async def stop(self) -> None:
        await self.jobs.stop()
        if self._bridge:
            await self._bridge.stop()
        await self.hub.stop()
        await self._store.close()
