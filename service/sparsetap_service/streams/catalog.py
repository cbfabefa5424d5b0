"""Which streams there are, what they may cost together, and which of them have changed."""

import asyncio
import heapq
import re

import sparsetap as st

from ..errors import Conflict, Invalid, NotFound
from ..settings import MIB, Settings
from ..tasks import pulse
from .definition import Definition
from .journal import AnySpec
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
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.streams: dict[str, Stream] = {}
        self.routes: dict[str, list[str]] = {}
        self._memory: dict[str, int] = {}
        self.departed: dict[str, int] = {}
        """Deleted streams whose model may still be published somewhere, with the version they went at."""
        self.version = 1
        self.changed = asyncio.Event()

    def find(self, name: str) -> Stream:
        stream = self.streams.get(name)
        if stream is None or stream.deleted:
            raise NotFound(f'there is no stream "{name[:ID_LENGTH]}"')
        return stream

    def page(self, after: str, count: int) -> list[Stream]:
        names = heapq.nsmallest(count, (name for name in self.streams if name > after))
        return [self.streams[name] for name in names]

    def reserve(self, name: str, spec: AnySpec) -> None:
        """Set memory aside for a stream with this spec, in place of what it had. Raises past a limit."""
        settings, held = self._settings, self._memory.get(name, 0)
        if not held and len(self._memory) >= settings.max_streams:
            raise Conflict(
                f"the limit of {settings.max_streams:,} streams is reached; "
                "delete one, or raise SPARSETAP_MAX_STREAMS"
            )
        needed = st.memory_needed(spec)
        free = settings.max_memory_bytes - sum(self._memory.values()) + held
        if needed > max(free, held):
            raise Conflict(
                f"this model needs {needed / MIB:,.1f} MiB and {max(free, 0) / MIB:,.1f} MiB are left; "
                "make it smaller, delete a stream, or raise SPARSETAP_MAX_MEMORY_BYTES"
            )
        self._memory[name] = needed

    def settle(self, name: str) -> None:
        """Make the reservation match what the stream, if there is one, has turned out to be."""
        if stream := self.streams.get(name):
            self._memory[name] = st.memory_needed(stream.view.spec)
        else:
            self._memory.pop(name, None)

    def add(self, stream: Stream) -> None:
        self.streams[stream.id] = stream
        self._route(stream)
        self.settle(stream.id)
        self.touch(stream)

    def remove(self, stream: Stream, announce: bool) -> None:
        del self.streams[stream.id]
        self._unroute(stream)
        self.settle(stream.id)
        self.touch(stream)
        if announce:
            self.departed[stream.id] = self.version

    def redefine(self, stream: Stream, defined: Definition) -> None:
        self._unroute(stream)
        stream.define(defined)
        self._route(stream)

    def _route(self, stream: Stream) -> None:
        for topic in stream.defined.mqtt.topics if stream.defined.mqtt else ():
            self.routes[topic] = [*self.routes.get(topic, ()), stream.id]

    def _unroute(self, stream: Stream) -> None:
        others = (
            (topic, [name for name in names if name != stream.id]) for topic, names in self.routes.items()
        )
        self.routes = {topic: names for topic, names in others if names}

    def touch(self, stream: Stream) -> None:
        stream.version = self.version = self.version + 1
        pulse(stream.changed)
        pulse(self.changed)

    def changed_since(self, version: int) -> list[str]:
        living = {name for name, stream in self.streams.items() if stream.version > version}
        return sorted(living | {name for name, went in self.departed.items() if went > version})
