"""Samples from a broker. A message is acknowledged once it is stored or refused, in the order of arrival."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from ..errors import Conflict, Invalid, NotFound
from ..streams.hub import Hub, Ticket
from .mqtt_link import Link

MAX_OWED = 10_000
"""Messages that may await their commit."""


class _Owed(NamedTuple):
    mid: int
    qos: int
    stream: str = ""
    ticket: Ticket | None = None


class Intake:
    """If the store fails, `Unavailable` ends the connection, and the broker sends the messages again."""

    def __init__(self, link: Link, hub: Hub, prefix: str, complain: Callable[[str, str], None]) -> None:
        self._link, self._hub, self._complain = link, hub, complain
        self._before, self._after = f"{prefix}/", "/samples"
        self.topic = f"{self._before}+{self._after}"
        self._owed: asyncio.Queue[_Owed] = asyncio.Queue(MAX_OWED)
        self._unconfirmed: dict[str, Ticket] = {}
        self._taking = asyncio.Lock()

    async def take(self) -> None:
        while True:
            message = await self._link.receive()
            async with self._taking:
                await self._owed.put(await self._submit(message))

    async def acknowledge(self) -> None:
        while True:
            mid, qos, stream, ticket = await self._owed.get()
            if ticket:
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

    async def _submit(self, message: MQTTMessage) -> _Owed:
        topic = message.topic
        # A session may still hold the subscription of an earlier prefix.
        ours = topic.startswith(self._before) and topic.endswith(self._after)
        # The broker repeats a retained message at every subscription, and an empty one only clears it.
        if ours and not message.retain and message.payload:
            stream = topic[len(self._before) : -len(self._after)]
            payload, last = bytes(message.payload), self._unconfirmed.get(stream)
            try:
                ticket = await self._hub.submit(stream, payload, after=last, shared=True)
            except (Invalid, Conflict, NotFound) as error:
                self._complain(stream, str(error))
            else:
                self._unconfirmed[stream] = ticket
                return _Owed(message.mid, message.qos, stream, ticket)
        return _Owed(message.mid, message.qos)
