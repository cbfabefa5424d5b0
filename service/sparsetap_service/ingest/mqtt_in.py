"""Samples from a broker. A message is acknowledged once it is stored or refused, in the order of arrival."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from ..errors import Conflict, Invalid, NotFound
from ..streams.hub import Hub, Published, Ticket
from .mqtt_link import Forbidden, Link

log = logging.getLogger(__name__)

MAX_OWED = 10_000
"""Messages that may await their commit."""


class _Owed(NamedTuple):
    mid: int
    qos: int
    tickets: dict[str, Ticket]


class Intake:
    """If the store fails, `Unavailable` ends the connection, and the broker sends the messages again."""

    def __init__(self, link: Link, hub: Hub, prefix: str, complain: Callable[[str, str], None]) -> None:
        self._link, self._hub, self._complain = link, hub, complain
        self._before, self._after = f"{prefix}/", "/samples"
        self.topic = f"{self._before}+{self._after}"
        self._owed: asyncio.Queue[_Owed] = asyncio.Queue(MAX_OWED)
        self._unconfirmed: dict[str, Ticket] = {}
        self._subscribed: set[str] = set()
        self._taking = asyncio.Lock()

    async def take(self) -> None:
        while True:
            message = await self._link.receive()
            async with self._taking:
                await self._owed.put(await self._submit(message))

    async def acknowledge(self) -> None:
        while True:
            mid, qos, tickets = await self._owed.get()
            for stream, ticket in tickets.items():
                with suppress(NotFound):
                    await self._hub.confirm(stream, ticket)
                if self._unconfirmed.get(stream) == ticket:
                    del self._unconfirmed[stream]
            self._link.acknowledge(mid, qos)
            self._owed.task_done()

    async def finish(self) -> None:
        """Take no more, and see that the broker knows what was taken, so that it sends nothing twice."""
        self._link.stop_receiving()
        await self._taking.acquire()
        await self._owed.join()
        await self._link.subscribe(self.topic)  # Its answer shows that the acknowledgements were read.

    async def subscribe(self) -> None:
        """Subscribe to the streams' own topics, and to those that mappings name and are not covered yet."""
        for topic in (self.topic, *(topic for topic in self._hub.routes if self._stream_of(topic) is None)):
            if topic not in self._subscribed:
                try:
                    await self._link.subscribe(topic)
                except Forbidden as error:
                    if topic == self.topic:
                        raise
                    for stream in self._hub.routes.get(topic, ()):
                        self._complain(stream, str(error))
                    log.warning("%s", error)
                self._subscribed.add(topic)

    def _stream_of(self, topic: str) -> str | None:
        name = topic.removeprefix(self._before).removesuffix(self._after)
        return name if topic == f"{self._before}{name}{self._after}" and "/" not in name else None

    async def _submit(self, message: MQTTMessage) -> _Owed:
        topic, owed = message.topic, _Owed(message.mid, message.qos, {})
        mapped, own = self._hub.routes.get(topic, []), self._stream_of(topic)
        if not mapped and own is None:
            # The session still holds the subscription of an earlier mapping or prefix.
            self._link.unsubscribe(topic)
            self._subscribed.discard(topic)
        # The broker repeats a retained message at every subscription, and an empty one only clears it.
        elif not message.retain and message.payload:
            payload = bytes(message.payload)
            sent = Published(topic, payload, time.time(), bool(message.dup)) if mapped else payload
            for stream in mapped or [own or ""]:
                try:
                    ticket = await self._hub.submit(stream, sent, self._unconfirmed.get(stream), True)
                except (Invalid, Conflict, NotFound) as error:
                    self._complain(stream, str(error))
                else:
                    self._unconfirmed[stream] = owed.tickets[stream] = ticket
        return owed
