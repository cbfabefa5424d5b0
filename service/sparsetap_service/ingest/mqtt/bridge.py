"""Keeps the service connected to its broker."""

import asyncio
import itertools
import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from aiomqtt import MqttError

from ...concurrency.tasks import all_of, first_of
from ...errors import Unavailable
from ...settings import Settings, parse_broker
from ...streams.fleet import Fleet
from .intake import Intake
from .link import Link
from .notices import Notices
from .outputs import OutputPublisher
from .presence import Presence
from .publisher import Publisher
from .rebirths import Rebirths
from .refusals import Refusals
from .requests import Requests
from .routes import Routes
from .session import Session
from .subscriptions import Subscriptions, wildcard_of

if TYPE_CHECKING:
    from ...store.jetstream.claim import Claim

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 0.1, 5.0
"""Seconds before connecting again, doubling from the one to the other."""
STOP_SECONDS = 3.0
"""Time for the last acknowledgements and models."""
NOTICE_SECONDS = 0.5
"""How late a refusal may be in a stream's status."""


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
        self._subscriptions: Subscriptions | None = None
        self._session, self._refusals = Session(fleet), Refusals()
        self._presence = Presence(self._broker, settings, self._session, self._refusals)
        self._narrowed = False
        """The last connection's end has narrowed the search for a request that the broker refuses."""
        self._routes = Routes(fleet.hubs, self._remapped.set)
        self._terms = ((claim.number if claim else 0, number) for number in itertools.count())
        self._task: asyncio.Task[None] | None = None
        self._problem: str | None = None
        self.connected = False
        self.tried = asyncio.Event()
        """Set once the subscription is made, or the first attempt has failed."""

    def start(self, client_id: str) -> None:
        self._task = asyncio.create_task(first_of(self._stay_connected(client_id), self._show_refusals()))

    async def follow_mapping(self, stream: str) -> None:
        """Subscribe to a stream's newly mapped topics, so that what is published from now on arrives."""
        held, hub = self._subscriptions.held if self._subscriptions else frozenset(), self._fleet.of(stream)
        await self._routes.refresh(hub)
        if self.connected and self._subscriptions:
            with suppress(TimeoutError, MqttError):  # The next connection subscribes to everything.
                again = held & self._routes.topics_of(
                    stream, hub
                )  # For the retained values that a hold starts from.
                await asyncio.wait_for(self._subscriptions.update(again), STOP_SECONDS)

    async def stop(self) -> None:
        self._stopping.set()
        if self._task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._task, STOP_SECONDS)

    async def _stay_connected(self, client_id: str) -> None:
        delay = FIRST_RETRY
        while not self._stopping.is_set():
            began, self._narrowed = time.monotonic(), False
            try:
                await self._connect(client_id)
            except Exception as error:
                if str(error) != self._problem:
                    self._problem = str(error)
                    unexpected = not isinstance(error, MqttError | OSError | Unavailable)
                    log.warning("broker %s: %s; trying again", self._address, error, exc_info=unexpected)
            lasted = self.connected and time.monotonic() - began > LAST_RETRY
            delay = FIRST_RETRY if lasted or self._narrowed else min(2 * delay, LAST_RETRY)
            self.connected = False
            if not self._narrowed:
                self.tried.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), delay)

    async def _show_refusals(self) -> None:
        notices = Notices(self._fleet, self._routes, self._refusals, self._settings.mqtt_prefix)
        while True:
            await asyncio.sleep(NOTICE_SECONDS)
            if self._refusals.expire():
                self._remapped.set()
            await notices.show()

    async def _connect(self, client_id: str) -> None:
        # First, since the broker sends what it has queued at once, and a topic without a route is dropped.
        await all_of(*map(self._routes.refresh, self._fleet.hubs))
        await self._session.load()
        if self._claim:
            await self._claim.verify()  # Connecting would evict a successor.
        async with self._presence.connect(client_id) as link:
            await self._session.begin(wildcard_of(self._settings.mqtt_prefix))
            requests = Requests(link, self._refusals, self._presence.topic)
            try:
                await self._converse(link, requests)
            finally:
                self._narrowed = self._refusals.blame(requests.unanswered)

    async def _converse(self, link: Link, requests: Requests) -> None:
        prefix, hubs = self._settings.mqtt_prefix, self._fleet.hubs
        publisher = Publisher(requests, hubs, prefix, self._settings.mqtt_interval)
        self._subscriptions = subscriptions = Subscriptions(
            link, requests, self._routes, self._session, prefix
        )
        outputs = {hub: OutputPublisher(requests, hub, prefix) for hub in hubs}
        rebirths = Rebirths(requests)
        intake = Intake(
            link, self._fleet, self._routes, subscriptions, self._session, publisher.complain, rebirths
        )

        async def announce() -> None:
            # Senders take a model as the sign that the service listens, so the subscription comes first.
            self._remapped.clear()
            await subscriptions.update()
            await self._presence.announce(requests)
            log.info("broker %s: subscribed to %s", self._address, subscriptions.wildcard)
            if not requests.form.qos:
                log.warning("broker %s has no QoS 1: samples can be lost on the way", self._address)
            if not requests.form.retain:
                log.warning(
                    "broker %s retains nothing: a new subscriber waits for the next model", self._address
                )
            self.connected, self._problem = True, None
            self.tried.set()
            await all_of(
                *map(publisher.publish_models, hubs),
                *(each.run() for each in outputs.values()),
                publisher.publish_errors(),
                rebirths.send(),
                self._presence.repeat(requests),
            )

        async def follow() -> None:
            while await self._remapped.wait():
                self._remapped.clear()
                await subscriptions.update()

        async def leave() -> None:
            await self._stopping.wait()
            if self._claim and self._claim.lost.is_set():
                return
            await intake.finish(requests)
            if self._claim:
                return  # The next holder publishes the last models.
            for hub in hubs:
                # A long backlog must not cost the other streams their last models.
                await hub.drain(STOP_SECONDS / 2)
                await publisher.flush(hub)
                await outputs[hub].flush()

        await first_of(
            link.until_lost(),
            intake.take(next(self._terms)),
            intake.confirm(requests),
            *map(self._routes.follow, hubs),
            announce(),
            follow(),
            leave(),
        )
