"""Asking Sparkplug nodes to send their births again, for the streams whose mappings allow it."""

import asyncio
import math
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
        self._waiting: dict[str, asyncio.TimerHandle] = {}
        self._due: asyncio.Queue[str] = asyncio.Queue()
        """It holds a mapped node once for each `REST_SECONDS` at most."""

    def ask(self, topic: str) -> None:
        """Of the node that sent a message on this topic."""
        if not (sender := address_of(topic)):
            return
        command, loop = sender.of_node.topic("CMD"), asyncio.get_running_loop()
        now, last = loop.time(), self._asked.get(command, -math.inf)
        if now - last > REST_SECONDS:
            self._request(command)
        elif command not in self._waiting:
            self._waiting[command] = loop.call_at(last + REST_SECONDS, self._request, command)

    def hear(self, topic: str) -> None:
        """A birth answers a request that is still waiting."""
        if self._waiting and (sender := address_of(topic)) and sender.event == "BIRTH":
            self._stop_waiting(sender.of_node.topic("CMD"))

    def _request(self, command: str) -> None:
        self._stop_waiting(command)
        self._asked[command] = asyncio.get_running_loop().time()
        self._due.put_nowait(command)

    def _stop_waiting(self, command: str) -> None:
        if waiting := self._waiting.pop(command, None):
            waiting.cancel()

    async def send(self) -> None:
        while True:
            command = await self._due.get()
            await self._requests.publish(command, rebirth_request(time.time()), at_most_once=True)
