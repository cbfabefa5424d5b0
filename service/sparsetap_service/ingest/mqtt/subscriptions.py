"""Keeps the session subscribed to the streams' own topics and to those that mappings name, and to no others."""

import asyncio
from collections.abc import Iterable

from ...mapping.sparkplug_topics import device_filter
from ...mapping.spec import SHARED_ADVICE, is_shared
from .link import Link
from .refusals import Request
from .requests import Requests
from .routes import Routes
from .session import Session

SAMPLES = "samples"


def wildcard_of(prefix: str) -> str:
    return f"{prefix}/+/{SAMPLES}"


class Subscriptions:
    def __init__(self, link: Link, requests: Requests, routes: Routes, session: Session, prefix: str) -> None:
        self._link, self._requests, self._routes, self._session = link, requests, routes, session
        self._prefix, self.wildcard = prefix, wildcard_of(prefix)
        self._held: set[str] = set()
        self._changing = asyncio.Lock()

    def stream_of(self, topic: str) -> str | None:
        """The id in one of the streams' own topics."""
        prefix, name = _split(topic)
        return name if prefix == self._prefix else None

    @property
    def held(self) -> frozenset[str]:
        return frozenset(self._held)

    async def update(self, again: Iterable[str] = ()) -> None:
        """Topics in `again` are subscribed to once more, which makes the broker repeat what it retains there."""
        requests, session, refusals = self._requests, self._session, self._requests.refusals
        async with self._changing:
            for topic in sorted(self._held.intersection(again)):
                if not is_shared(topic):
                    await requests.subscribe(topic)
            mapped = {topic for topic in self._routes.topics() if self.stream_of(topic) is None}
            for topic in (self.wildcard, *sorted(mapped - self._held)):
                if is_shared(topic):  # An earlier release took it, and may have subscribed.
                    refusals.report(Request("subscription", topic), f"is not made: it {SHARED_ADVICE}")
                    await requests.unsubscribe(topic)
                    self._held.add(topic)
                elif topic not in self._held and await requests.subscribe(topic):
                    self._held.add(topic)
            wanted = mapped | {self.wildcard}
            for topic in (self._held | set(session.filters)) - wanted:
                self._held.discard(topic)
                await requests.unsubscribe(topic)
            session.filters = [self.wildcard]
            refusals.forget(
                [
                    asked
                    for asked in refusals.notices
                    if asked.kind == "subscription" and asked.topic not in wanted
                ]
            )

    def leave(self, topic: str) -> None:
        """End the subscription that brought a message which no stream takes."""
        for subscribed in {topic, device_filter(topic) or topic}:
            self._held.discard(subscribed)
            self._link.unsubscribe_soon(subscribed)
        if prefix := _split(topic)[0]:  # It may be from before filters were stored.
            self._link.unsubscribe_soon(wildcard_of(prefix))


def _split(topic: str) -> tuple[str | None, str]:
    """The prefix and the id, if the topic has the shape of a stream's own."""
    parts = topic.rsplit("/", 2)
    return (parts[0], parts[1]) if parts[2:] == [SAMPLES] else (None, "")
