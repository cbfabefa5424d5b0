"""Asking Sparkplug nodes to send their births again, for the streams whose mappings allow it."""

import asyncio
import time

from ...mapping.payloads.sparkplug_wire import rebirth_request
from ...mapping.sparkplug_topics import address_of
from .requests import Requests

REST_SECONDS = 10.0
"""Between two requests to one node. Each makes it send all its metrics to every host."""


class Rebirths:
    def __init__(self, requests: Requests) -> None:
        self._requests = requests
        self._asked: dict[str, float] = {}
        self._due: asyncio.Queue[str] = asyncio.Queue()
        """It holds a mapped node once for each `REST_SECONDS` at most."""

    def ask(self, topic: str) -> None:
        """Of the node that sent a message on this topic."""
        if sender := address_of(topic):
            command, now = sender.of_node.topic("CMD"), time.monotonic()
            if command not in self._asked or now - self._asked[command] > REST_SECONDS:
                self._asked[command] = now
                self._due.put_nowait(command)

    async def send(self) -> None:
        while True:
            command = await self._due.get()
            await self._requests.publish(command, rebirth_request(time.time()), at_most_once=True)
