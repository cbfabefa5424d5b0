"""Samples from a broker. A message is acknowledged once it is stored or refused, in the order of arrival."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from paho.mqtt.client import MQTTMessage

from ...concurrency.tasks import pulse
from ...errors import BirthWanted, NotFound, ServiceError, Unavailable
from ...streams.fleet import Fleet
from ...streams.ordering.redelivery import fingerprint_of
from ...streams.pipeline.admission import BATCH_BYTES, RETAINED, Envelope, Term
from .link import Link
from .rebirths import Rebirths
from .requests import Requests
from .routes import Routes
from .session import Session
from .subscriptions import Subscriptions

log = logging.getLogger(__name__)

CONFIRM_SECONDS = 0.5
"""Between two confirmations, each of which costs a round trip and a write to the store."""
LOGGED_CHARACTERS = 300
"""Of a topic or an error, both of which hold whatever the publisher chose."""


class Intake:
    """If the store fails, `Unavailable` ends the connection, and the broker sends the messages again."""

    def __init__(
        self,
        link: Link,
        fleet: Fleet,
        routes: Routes,
        subscriptions: Subscriptions,
        session: Session,
        complain: Callable[[str, str], None],
        rebirths: Rebirths,
    ) -> None:
        self._link, self._fleet, self._routes, self._complain = link, fleet, routes, complain
        self._subscriptions, self._session, self._rebirths = subscriptions, session, rebirths
        self._taking, self._progress = asyncio.Lock(), asyncio.Event()
        self._began, self._acknowledged = session.serial, 0
        self._caught_up = False
        """The broker has sent again all that earlier connections left unacknowledged."""

    async def take(self, term: Term) -> None:
        session = self._session
        while True:
            messages = await self._link.receive(BATCH_BYTES)
            async with self._taking:
                await session.number(numbered := [message for message in messages if message.qos])
                routed = [(each, message.topic) for message in messages for each in self._envelopes(message)]
                outcomes = await self._fleet.deliver(
                    [envelope for envelope, _ in routed], (*term, session.serial, session.confirmed)
                )
                refused = {}
                for (envelope, topic), outcome in zip(routed, outcomes, strict=True):
                    self._rebirths.hear(topic)
                    if isinstance(outcome, BirthWanted):
                        self._rebirths.ask(topic)
                    elif isinstance(outcome, ServiceError):
                        refused[envelope.stream] = topic, outcome
                self._report(refused)
                for message in numbered:
                    self._link.acknowledge(message.mid, message.qos)
                self._acknowledged += len(numbered)
                self._caught_up |= not all(message.dup for message in numbered)  # Repeats come first.
                pulse(self._progress)

    async def confirm(self, requests: Requests) -> None:
        """Find out, again and again, which acknowledgements the broker has."""
        session, link, done = self._session, self._link, -1
        while True:
            while self._acknowledged == done:
                await self._progress.wait()
            before = self._acknowledged
            await asyncio.sleep(CONFIRM_SECONDS)
            acknowledged, caught_up = self._acknowledged, self._caught_up
            await requests.round_trip()
            # A repeat that crossed its acknowledgement has arrived by now, and must still find its fingerprint.
            arrived = link.arrived
            while self._acknowledged < arrived:
                await self._progress.wait()
            if caught_up or arrived == before:
                session.confirmed = max(session.confirmed, self._began + acknowledged)
                with suppress(Unavailable):
                    await session.save()
                    done = acknowledged

    async def finish(self, requests: Requests) -> None:
        """Take no more, and see that the broker knows what was taken, so that it sends nothing twice."""
        self._link.stop_receiving()
        await self._taking.acquire()
        await requests.round_trip()

    def _report(self, refused: Mapping[str, tuple[str, ServiceError]]) -> None:
        """The last refusal of each stream in one batch."""
        for stream, (topic, error) in refused.items():
            self._complain(stream, str(error))
            shown = topic[:LOGGED_CHARACTERS]
            if isinstance(error, NotFound):
                log.warning("dropped an MQTT message on %r: there is no such stream", shown)
            else:
                cause = str(error)[:LOGGED_CHARACTERS]
                log.warning('stream "%s" rejected an MQTT message on %r: %r', stream, shown, cause)

    def _envelopes(self, message: MQTTMessage) -> list[Envelope]:
        topic, payload = message.topic, bytes(message.payload)
        mapped, own = self._routes.streams(topic), self._subscriptions.stream_of(topic)
        if not mapped and own is None:
            # The session still holds the subscription of an earlier mapping or prefix.
            log.info("unsubscribing from %r, which no stream takes", topic[:LOGGED_CHARACTERS])
            self._subscriptions.leave(topic)
            return []
        if not payload:  # It only clears a retained message.
            return []
        if message.retain:  # The broker repeats it at every subscription, so it is no new sample.
            return [Envelope(stream, payload, RETAINED + topic, time.time()) for stream in mapped]
        fingerprint = fingerprint_of(message.mid, topic, payload) if message.qos else b""
        details = (payload, topic if mapped else None, time.time(), bool(message.dup), fingerprint)
        return [Envelope(stream, *details) for stream in mapped or [own or ""]]
