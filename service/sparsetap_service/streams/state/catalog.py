"""Which streams there are, and which topics feed them."""

import asyncio
import heapq
import re
import secrets

import sparsetap as st

from ...concurrency.tasks import pulse
from ...errors import Invalid, NotFound
from .definition import Definition
from .stream import Stream

ID_LENGTH = 128
ID_PATTERN = re.compile(rf"[A-Za-z0-9_][A-Za-z0-9_.:-]{{0,{ID_LENGTH - 1}}}")
"""Safe as it stands in a URL, a topic and a metric's label."""


def check_id(name: str) -> None:
    if not ID_PATTERN.fullmatch(name):
        raise Invalid(
            f"id: must be 1 to {ID_LENGTH} letters, digits and _ . : -, and start with a letter, a digit or _"
        )


class Catalog:
    def __init__(self, memory: dict[str, int]) -> None:
        self._memory = memory
        self.streams: dict[str, Stream] = {}
        self.routes: dict[str, list[str]] = {}
        """The streams whose mappings name each topic."""
        # From a random start, so that no version seen at an earlier owner of these streams comes up again.
        self._version = self.routes_version = 1 + secrets.randbits(52)
        self.changed, self.rerouted = asyncio.Event(), asyncio.Event()

    def find(self, name: str) -> Stream:
        stream = self.streams.get(name)
        if stream is None or stream.deleted:
            raise NotFound(f'there is no stream "{name[:ID_LENGTH]}"')
        return stream

    def page(self, after: str, count: int) -> list[Stream]:
        names = heapq.nsmallest(count, (name for name in self.streams if name > after))
        return [self.streams[name] for name in names]

    def settle(self, name: str) -> None:
        """Make the reservation match what the stream, if there is one, has turned out to be."""
        if stream := self.streams.get(name):
            self._memory[name] = st.memory_needed(stream.spec)
        else:
            self._memory.pop(name, None)

    def add(self, stream: Stream) -> None:
        self.streams[stream.id] = stream
        self._route(stream)
        self.settle(stream.id)
        self.touch(stream)

    def remove(self, stream: Stream) -> None:
        del self.streams[stream.id]
        if stream.defined.mqtt:
            self._unroute(stream)
        self.settle(stream.id)
        self.touch(stream)

    def redefine(self, stream: Stream, defined: Definition) -> None:
        self._unroute(stream)
        stream.define(defined)
        self._route(stream)

    def _route(self, stream: Stream) -> None:
        for topic in stream.defined.mqtt.topics if stream.defined.mqtt else ():
            self.routes[topic] = [*self.routes.get(topic, ()), stream.id]
            self._note_rerouted()

    def _unroute(self, stream: Stream) -> None:
        others = (
            (topic, [name for name in names if name != stream.id]) for topic, names in self.routes.items()
        )
        self.routes = {topic: names for topic, names in others if names}
        self._note_rerouted()

    def _note_rerouted(self) -> None:
        self.routes_version += 1
        pulse(self.rerouted)

    def touch(self, stream: Stream) -> None:
        stream.version = self._version = self._version + 1
        pulse(stream.changed)
        pulse(self.changed)
