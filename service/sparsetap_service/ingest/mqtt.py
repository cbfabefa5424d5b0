"""Keeps the service connected to its broker."""

import asyncio
import logging
import time
from contextlib import suppress

from aiomqtt import MqttError

from ..errors import Unavailable
from ..settings import Settings, parse_broker
from ..streams.hub import Hub
from ..tasks import first_of, pulse
from . import mqtt_link
from .mqtt_in import Intake
from .mqtt_out import Publisher

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 0.1, 5.0
"""Seconds before connecting again, doubling from the one to the other."""
STOP_SECONDS = 3.0
"""Time for the last acknowledgements and models."""


class Bridge:
    def __init__(self, hub: Hub, url: str, settings: Settings) -> None:
        self._hub, self._broker, self._settings = hub, parse_broker(url), settings
        self._address = f"{self._broker.host}:{self._broker.port}"
        self._stopping, self._remapped, self._followed = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._cursors: dict[str, tuple[int, int]] = {}
        self._problem: str | None = None
        self.connected = False
        self.tried = asyncio.Event()
        """Set once the subscription is made, or the first attempt has failed."""

    async def start(self) -> None:
        # 21 letters and digits: within the 23 that every broker must accept.
        client_id = self._settings.mqtt_client_id or f"sparsetap{await self._hub.identity()}"
        self._task = asyncio.create_task(self._stay_connected(client_id))
        await self.tried.wait()

    async def follow_mappings(self) -> None:
        """Subscribe to newly mapped topics, so that what is published from now on arrives."""
        self._remapped.set()
        if self.connected:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._followed.wait(), STOP_SECONDS)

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
        prefix = self._settings.mqtt_prefix
        async with mqtt_link.connect(self._broker, client_id, self._settings) as link:
            publisher = Publisher(link, self._hub, prefix, self._settings.mqtt_interval, self._cursors)
            intake = Intake(link, self._hub, prefix, publisher.complain)

            async def announce() -> None:
                # Senders take a model as the sign that the service listens, so the subscription comes first.
                self._remapped.clear()
                await intake.subscribe()
                log.info("broker %s: subscribed to %s", self._address, intake.topic)
                self.connected, self._problem = True, None
                self.tried.set()
                await publisher.publish_models()

            async def follow() -> None:
                while await self._remapped.wait():
                    self._remapped.clear()
                    await intake.subscribe()
                    if not self._remapped.is_set():
                        pulse(self._followed)

            async def leave() -> None:
                await self._stopping.wait()
                await intake.finish()
                await self._hub.drain()
                await publisher.flush()

            await first_of(
                link.until_lost(),
                intake.take(),
                intake.acknowledge(),
                publisher.publish_errors(),
                announce(),
                follow(),
                leave(),
            )
