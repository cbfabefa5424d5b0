"""Keeps the service connected to its broker."""

import asyncio
import itertools
import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from aiomqtt import MqttError

from ..concurrency.tasks import all_of, first_of
from ..errors import Unavailable
from ..settings import Settings, parse_broker
from ..streams.fleet import Fleet
from . import mqtt_link
from .mqtt_in import Intake
from .mqtt_out import Publisher
from .mqtt_routes import Routes

if TYPE_CHECKING:
    from ..store.jetstream.claim import Claim

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 0.1, 5.0
"""Seconds before connecting again, doubling from the one to the other."""
STOP_SECONDS = 3.0
"""Time for the last acknowledgements and models."""


def client_id(settings: Settings, identity: str) -> str:
    # 21 letters and digits: within the 23 that every broker must accept.
    return settings.mqtt_client_id or f"sparsetap{identity}"


class Bridge:
    def __init__(self, fleet: Fleet, url: str, settings: Settings, claim: "Claim | None" = None) -> None:
        """In a cluster, `claim` is this instance's right to the connection."""
        self._claim = claim
        self._fleet, self._broker, self._settings = fleet, parse_broker(url), settings
        self._address = f"{self._broker.host}:{self._broker.port}"
        self._stopping, self._remapped = asyncio.Event(), asyncio.Event()
        self._intake: Intake | None = None
        self._routes = Routes(fleet.hubs, self._remapped.set)
        self._terms = ((claim.number if claim else 0, number) for number in itertools.count())
        self._task: asyncio.Task[None] | None = None
        self._problem: str | None = None
        self.connected = False
        self.tried = asyncio.Event()
        """Set once the subscription is made, or the first attempt has failed."""

    def start(self, client_id: str) -> None:
        self._task = asyncio.create_task(self._stay_connected(client_id))

    async def follow_mapping(self, stream: str) -> None:
        """Subscribe to a stream's newly mapped topics, so that what is published from now on arrives."""
        await self._routes.refresh(self._fleet.of(stream))
        if self.connected and self._intake:
            with suppress(TimeoutError, MqttError):  # The next connection subscribes to everything.
                await asyncio.wait_for(self._intake.subscribe(), STOP_SECONDS)

    async def stop(self) -> None:
        self._stopping.set()
        if self._task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._task, STOP_SECONDS)

    async def _stay_connected(self, client_id: str) -> None:
        delay = FIRST_RETRY
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                await self._session(client_id)
            except Exception as error:
                if str(error) != self._problem:
                    self._problem = str(error)
                    unexpected = not isinstance(error, MqttError | OSError | Unavailable)
                    log.warning("broker %s: %s; trying again", self._address, error, exc_info=unexpected)
            lasted = self.connected and time.monotonic() - began > LAST_RETRY
            delay = FIRST_RETRY if lasted else min(2 * delay, LAST_RETRY)
            self.connected = False
            self.tried.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), delay)

    async def _session(self, client_id: str) -> None:
        prefix, hubs = self._settings.mqtt_prefix, self._fleet.hubs
        # First, since the broker sends what it has queued at once, and a topic without a route is dropped.
        await all_of(*map(self._routes.refresh, hubs))
        if self._claim:
            await self._claim.verify()  # Connecting would evict a successor.
        async with mqtt_link.connect(self._broker, client_id, self._settings) as link:
            publisher = Publisher(link, hubs, prefix, self._settings.mqtt_interval)
            self._intake = intake = Intake(link, self._fleet, self._routes, prefix, publisher.complain)

            async def announce() -> None:
                # Senders take a model as the sign that the service listens, so the subscription comes first.
                self._remapped.clear()
                await intake.subscribe()
                log.info("broker %s: subscribed to %s", self._address, intake.topic)
                self.connected, self._problem = True, None
                self.tried.set()
                await all_of(*map(publisher.publish_models, hubs))

            async def follow() -> None:
                while await self._remapped.wait():
                    self._remapped.clear()
                    await intake.subscribe()

            async def leave() -> None:
                await self._stopping.wait()
                if self._claim and self._claim.lost.is_set():
                    return
                await intake.finish()
                if self._claim:
                    return  # The next holder publishes the last models.
                for hub in hubs:
                    await hub.drain(
                        STOP_SECONDS / 2
                    )  # A long backlog must not cost the others their last models.
                    await publisher.flush(hub)

            await first_of(
                link.until_lost(),
                intake.take(next(self._terms)),
                *map(self._routes.follow, hubs),
                publisher.publish_errors(),
                announce(),
                follow(),
                leave(),
            )
