"""Models, events and errors to a broker, at a bounded rate. The newest model always goes out."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

import orjson

from ...errors import Unavailable
from ...streams.hub import Hub
from ...streams.reading.publications import Publication
from .abridge import abridge
from .link import IN_FLIGHT
from .refusals import Request
from .requests import Requests

MAX_COMPLAINTS = 1000
"""Topics with an error waiting. Anyone may publish to any number of streams that do not exist."""
REST = 3
"""After a round of models, rest at least this many times as long, so that samples keep most of the time."""
MODEL_SECONDS = 0.002
"""The most that a model counts for. A round that had to wait has been charged with others' work."""
BYTE_SECONDS = 1e-7
"""What a byte of a model takes to build. That is done on a filter's thread, and counts when models are dense."""


class Publisher:
    def __init__(self, requests: Requests, hubs: Sequence[Hub], prefix: str, interval: float) -> None:
        self._requests, self._prefix, self._interval = requests, prefix, interval
        self._rounds = {hub: asyncio.Lock() for hub in hubs}
        self._sending = asyncio.Lock()
        self._complaints: dict[str, str] = {}
        self._complained = asyncio.Event()

    def complain(self, stream: str, error: str) -> None:
        if stream in self._complaints or len(self._complaints) < MAX_COMPLAINTS:
            self._complaints[stream] = error
            self._complained.set()

    async def publish_errors(self) -> None:
        while await self._complained.wait():
            self._complained.clear()
            complaints, self._complaints = self._complaints, {}
            for stream, error in complaints.items():
                await self._requests.publish(
                    f"{self._prefix}/{stream}/errors", orjson.dumps({"error": error})
                )
            await asyncio.sleep(self._interval)

    async def publish_models(self, hub: Hub) -> None:
        everything = True
        while True:
            spent = 0.0
            with suppress(Unavailable):  # What was not confirmed is still due at the next round.
                await hub.publications.due(everything)
                # The time on the processor, since waiting for a distant broker costs nobody anything.
                everything, started = False, time.thread_time()
                sizes = await self.flush(hub)
                spent = min(time.thread_time() - started, len(sizes) * MODEL_SECONDS)
                spent = max(spent, sum(sizes) * BYTE_SECONDS)
            await asyncio.sleep(max(self._interval, REST * spent))

    async def flush(self, hub: Hub) -> list[int]:
        """Publish every model that has changed, and clear those of deleted streams. Returns their sizes."""
        sizes = []
        async with self._rounds[hub]:
            streams = await hub.publications.due(False, False)
            for start in range(0, len(streams), IN_FLIGHT):
                publications = [
                    *map(Publication._make, await hub.publications.read(streams[start : start + IN_FLIGHT]))
                ]
                sizes += [len(publication.model) for publication in publications]
                async with self._sending:
                    await asyncio.gather(*map(self._publish, publications))
                await hub.publications.done(
                    [(sent.stream, sent.version, sent.cursor) for sent in publications]
                )
        return sizes

    async def _publish(self, publication: Publication) -> None:
        if publication.error:
            self.complain(publication.stream, publication.error)
            return
        topic, requests = f"{self._prefix}/{publication.stream}", self._requests
        await requests.publish(f"{topic}/model", publication.model, retain=True, abridge=abridge)
        for event in publication.events:
            await requests.publish(f"{topic}/events", event)
        if not publication.model:
            requests.refusals.forget(
                Request("publication", f"{topic}/{leaf}") for leaf in ("model", "events", "errors", "outputs")
            )
