"""Puts what the broker refuses into the statuses of the streams that it concerns."""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress

from ...errors import ServiceError
from ...streams.fleet import Fleet
from ...streams.hub import Hub
from ...streams.reading.broker import UNMAPPED
from .refusals import Refusals
from .routes import Routes
from .subscriptions import wildcard_of

RENEW_SECONDS = 5.0
"""A hub is told again after this, since its partition may have moved to an instance that has not heard."""

Shown = dict[str, dict[str, str]]
"""By stream, then by code."""


class Notices:
    def __init__(self, fleet: Fleet, routes: Routes, refusals: Refusals, prefix: str) -> None:
        self._fleet, self._routes, self._refusals, self._prefix = fleet, routes, refusals, prefix
        self._shown: dict[Hub, tuple[Shown, float]] = {}

    async def show(self) -> None:
        by_hub: dict[Hub, Shown] = {hub: {} for hub in self._fleet.hubs}
        for stream, notices in self._by_stream().items():
            for hub in self._fleet.hubs if stream == UNMAPPED else [self._fleet.of(stream)]:
                by_hub[hub][stream] = notices
        await asyncio.gather(*(self._tell(*pair) for pair in by_hub.items() if self._is_due(*pair)))

    def _is_due(self, hub: Hub, notices: Shown) -> bool:
        shown, when = self._shown.get(hub, (None, 0.0))
        return notices != shown or (bool(notices) and time.monotonic() - when > RENEW_SECONDS)

    async def _tell(self, hub: Hub, notices: Shown) -> None:
        with suppress(ServiceError):  # It stays due.
            await hub.broker.show(notices)
            self._shown[hub] = notices, time.monotonic()

    def _by_stream(self) -> Shown:
        found: Shown = defaultdict(dict)
        for (kind, topic), sentence in self._refusals.notices.items():
            if kind == "subscription":
                streams = [UNMAPPED] if topic == wildcard_of(self._prefix) else self._routes.streams(topic)
                for stream in streams:
                    found[stream]["mqtt_subscription"] = sentence
            elif kind == "publication":
                stream, _, leaf = topic.removeprefix(f"{self._prefix}/").partition("/")
                if stream and leaf:
                    found[stream][f"mqtt_{leaf}"] = sentence
        return found
