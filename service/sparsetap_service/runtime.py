"""The parts of a running service, and the order in which they start and stop."""

import logging
from contextlib import suppress

from .errors import Conflict, Invalid, NotFound
from .fits.jobs import Jobs
from .ingest.mqtt import Bridge
from .settings import Declared, Settings
from .store.base import Store
from .streams.hub import Hub

log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self._store = settings, store
        self.hub = Hub(store, settings)
        self._declared = False
        self.jobs = Jobs(self.hub, settings)
        self._bridge = Bridge(self.hub, settings.mqtt, settings) if settings.mqtt else None

    @property
    def not_ready(self) -> str | None:
        """The reason, if there is one. A broker that is away is none: the other doors still work."""
        if not self.hub.closed and not self._declared:
            return "the service is starting: it is creating the declared streams"
        if not self.hub.closed and self._bridge and not self._bridge.tried.is_set():
            return "the service is starting: it is connecting to the broker"
        return self.hub.closed

    @property
    def mqtt_connected(self) -> bool | None:
        return self._bridge.connected if self._bridge else None

    async def start(self) -> None:
        await self.hub.start()
        for name, declared in self.settings.streams.items():
            await self._declare(name, declared)
        self._declared = True
        if self._bridge:
            await self._bridge.start()
        log.info("ready")

    async def follow_mappings(self) -> None:
        if self._bridge:
            await self._bridge.follow_mappings()

    async def _declare(self, name: str, declared: Declared) -> None:
        """Create a stream of the configuration file, or retune it to match. What it has learnt is never dropped."""
        model = declared.model.model_dump(mode="json")
        try:
            with suppress(NotFound):
                if (await self.hub.status(name))["model"] != model:
                    await self.hub.update(name, model, None)
            await self.hub.create(name, model, mqtt=declared.mqtt)
        except (Invalid, Conflict) as error:
            log.error('the declared stream "%s" is left as it was: %s', name, error)

    async def stop(self) -> None:
        await self.jobs.stop()
        if self._bridge:
            await self._bridge.stop()
        await self.hub.stop()
        await self._store.close()
