"""Samples from a broker. A message is acknowledged once it is stored or refused, in the order of arrival."""

import asyncio
import logging
import time
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from ..errors import ServiceError
from ..streams.fleet import Fleet
from ..streams.ordering.redelivery import fingerprint_of
from ..streams.pipeline.admission import BATCH_BYTES, Envelope, Term
from .mqtt_link import Forbidden, Link
from .mqtt_routes import Routes

log = logging.getLogger(__name__)


class Intake:
    """If the store fails, `Unavailable` ends the connection, and the broker sends the messages again."""

    def __init__(
        self, link: Link, fleet: Fleet, routes: Routes, prefix: str, complain: Callable[[str, str], None]
    ) -> None:
        self._link, self._fleet, self._routes, self._complain = link, fleet, routes, complain
        self._before, self._after = f"{prefix}/", "/samples"
        self.topic = f"{self._before}+{self._after}"
        self._subscribed: set[str] = set()
        self._taking, self._subscribing = asyncio.Lock(), asyncio.Lock()

    async def take(self, term: Term) -> None:
        while True:
            messages = await self._link.receive(BATCH_BYTES)
            async with self._taking:
                envelopes = [envelope for message in messages for envelope in self._envelopes(message)]
                for envelope, outcome in zip(
                    envelopes, await self._fleet.deliver(envelopes, term), strict=True
                ):
                    if isinstance(outcome, ServiceError):
                        self._complain(envelope.stream, str(outcome))
                for message in messages:
                    self._link.acknowledge(message.mid, message.qos)

    async def finish(self) -> None:
        """Take no more, and see that the broker knows what was taken, so that it sends nothing twice."""
        self._link.stop_receiving()
        await self._taking.acquire()
        await self._link.subscribe(self.topic)  # Its answer shows that the acknowledgements were read.

    async def subscribe(self) -> None:
        """Subscribe to the streams' own topics, and to those that mappings name and are not covered yet."""
        async with self._subscribing:
            mapped = {topic for topic in self._routes.topics() if self._stream_of(topic) is None}
            for topic in ({self.topic} | mapped) - self._subscribed:
                try:
                    await self._link.subscribe(topic)
                except Forbidden as error:
                    if topic == self.topic:
                        raise
                    for stream in self._routes.streams(topic):
                        self._complain(stream, str(error))
                    log.warning("%s", error)
                self._subscribed.add(topic)

    def _stream_of(self, topic: str) -> str | None:
        name = topic.removeprefix(self._before).removesuffix(self._after)
        return name if topic == f"{self._before}{name}{self._after}" and "/" not in name else None

    def _envelopes(self, message: MQTTMessage) -> list[Envelope]:
        topic, payload = message.topic, bytes(message.payload)
        mapped, own = self._routes.streams(topic), self._stream_of(topic)
        if not mapped and own is None:
            # The session still holds the subscription of an earlier mapping or prefix.
            self._link.unsubscribe(topic)
            self._subscribed.discard(topic)
            return []
        # The broker repeats a retained message at every subscription, and an empty one only clears it.
        if message.retain or not payload:
            return []
        fingerprint = fingerprint_of(message.mid, topic, payload) if message.qos else b""
        details = (payload, topic if mapped else None, time.time(), bool(message.dup), fingerprint)
        return [Envelope(stream, *details) for stream in mapped or [own or ""]]
