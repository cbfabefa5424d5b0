"""Each stream's events and past models: stored in the background, bounded, and never repeated."""

import asyncio
import heapq
import logging
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import product

import orjson

from ...errors import ServiceError
from ...settings import Settings
from ...store.base import HistoryItem, Store
from ..excerpts import largest, past_model, real_figure
from ..paging import Json
from ..state.learner import ClockedEvent, View
from ..state.stream import Stream
from .workers import Workers

log = logging.getLogger(__name__)

FORMAT = 1
EVENT, MODEL = "event", "model"
KEPT = {EVENT: 1000, MODEL: 200}
"""For each stream. Old events are dropped; old models are thinned, so that the history stays long."""
TRIM_EVERY = 40
TICK = 0.05
MODELS_A_FLUSH = 250
"""With more, a deletion or a stop would wait too long for the flush that is under way."""
LARGEST = 8
"""Coefficients of each stream that the metrics show."""


@dataclass
class _Progress:
    health: str
    clock: int
    """Of the last stored event that a replay of the journal would raise again."""
    waiting: list[HistoryItem] = field(default_factory=list)
    added: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(KEPT, TRIM_EVERY - 1)))
    health_due: float = 0.0
    model_due: float = 0.0
    reading: asyncio.Future[Json] | None = None
    """The next past model, which the filter has been asked for."""
    seen: View | None = None
    """The stream's view when it was."""


class History:
    def __init__(
        self, store: Store, workers: Workers, settings: Settings, on_event: Callable[[Stream], None]
    ) -> None:
        self._store, self._workers, self._settings, self._on_event = store, workers, settings, on_event
        self._progress: dict[Stream, _Progress] = {}
        self._eventful: set[Stream] = set()
        self._changed: set[Stream] = set()
        self._task: asyncio.Task[None] | None = None
        self._stopped = False
        self.writing = asyncio.Lock()

    def track(self, stream: Stream, clock: int = -1) -> None:
        self._progress[stream] = _Progress(stream.view.status.health, clock)
        self.note(stream, stream.learner.take_events())

    def forget(self, stream: Stream) -> None:
        _call_off(self._progress.pop(stream))
        self._eventful.discard(stream)
        self._changed.discard(stream)

    def note(self, stream: Stream, events: list[ClockedEvent], replayed: bool = False) -> None:
        """The stream's filter has moved on. The changes of health in a replay are old news."""
        if (progress := self._progress.get(stream)) is None:
            return
        if replayed:
            progress.health = stream.view.status.health
        for clock, event in events:
            if clock > progress.clock:
                self._add(stream, clock, event)
                progress.model_due = 0.0 if event["type"] == "change" else progress.model_due
        self._changed.add(stream)
        if not self._task and not self._stopped:
            self._task = asyncio.create_task(self._keep())

    def tell(self, stream: Stream, event: Json) -> None:
        """An event that does not come from the filter, and that no replay would raise again."""
        if stream in self._progress:
            self._add(stream, None, event)
            self.note(stream, [])

    async def page(self, stream: str, kind: str, after: int, limit: int) -> list[Json]:
        rows = await self._store.history(stream, kind, after, limit)
        return [{"id": number} | orjson.loads(payload) for number, payload in rows]

    async def flush(self, *streams: Stream) -> None:
        """Store the events that wait, and the models of `streams` if they are due.

        It waits a moment at most for any filter. A model that takes longer is stored by a later flush.
        """
        if asked := self._ask_for_models(streams):
            await asyncio.wait(asked, timeout=TICK)
        async with self.writing:
            now, items, due = time.monotonic(), [], []
            for stream in streams:
                self._note_health(stream, now)
                if (progress := self._progress.get(stream)) and (read := progress.reading) and read.done():
                    progress.reading = None
                    due.append(stream)
                    if not read.exception() and (model := read.result())["samples"]:
                        items.append(self._past_model(stream, model, now))
                    if progress.health == stream.view.status.health and progress.seen is stream.view:
                        self._changed.discard(stream)
            taken = {stream: list(self._progress[stream].waiting) for stream in self._eventful}
            if items := items + [item for waiting in taken.values() for item in waiting]:
                await self._store.add_history(items)
            for stream, stored in taken.items():
                progress = self._progress[stream]
                progress.waiting = [item for item in progress.waiting if item not in stored]
                if not progress.waiting:
                    self._eventful.discard(stream)
                # No count, which would start again with each owner.
                stream.events_stored = secrets.randbits(52)
                self._on_event(stream)
        await self._trim({*due, *taken})

    def wind_down(self) -> None:
        """End the work in the background. From now on a flush only stores."""
        self._stopped = True

    async def stop(self) -> None:
        self.wind_down()
        for progress in self._progress.values():
            _call_off(progress)
        await self._try_flush()

    def _ask_for_models(self, streams: Sequence[Stream]) -> list[asyncio.Future[Json]]:
        now, progress = time.monotonic(), self._progress
        free = (s for s in streams if s in self._changed and not progress[s].reading and not s.replay_left)
        due = (stream for stream in free if now >= progress[stream].model_due)
        asked = []
        for stream in heapq.nsmallest(MODELS_A_FLUSH, due, key=lambda stream: progress[stream].model_due):
            read = self._workers.ask(stream, lambda online: past_model(online.model().to_dict()), urgent=True)
            progress[stream].reading, progress[stream].seen = read, stream.view
            asked.append(read)
        return asked

    def _add(self, stream: Stream, clock: int | None, event: Json) -> None:
        progress = self._progress[stream]
        progress.waiting = [
            *progress.waiting[1 - KEPT[EVENT] :],
            HistoryItem(stream.id, EVENT, clock, _stamped(event)),
        ]
        progress.added[EVENT] += 1
        stream.event_counts[event["type"]] += 1
        self._eventful.add(stream)

    def _note_health(self, stream: Stream, now: float) -> None:
        """At most once a second, since speech starts and stops all the time."""
        progress, health = self._progress.get(stream), stream.view.status.health
        if progress and health != progress.health and now >= progress.health_due:
            self._add(
                stream,
                None,
                {"type": "health", "sample": stream.view.learnt, "health": health, "was": progress.health},
            )
            progress.health, progress.health_due = health, now + 1.0

    def _past_model(self, stream: Stream, model: Json, now: float) -> HistoryItem:
        progress = self._progress[stream]
        progress.model_due = now + self._settings.history_seconds
        progress.added[MODEL] += 1
        stream.largest = {
            name: real_figure(model["terms"][name]) for name in largest(model["terms"], LARGEST)
        }
        return HistoryItem(stream.id, MODEL, None, _stamped(model))

    async def _trim(self, streams: set[Stream]) -> None:
        """One stream at a time, so that a deletion or a checkpoint gets in between."""
        for stream, kind in product(streams, KEPT):
            progress = self._progress.get(stream)
            if progress and progress.added[kind] >= TRIM_EVERY and not self._stopped:
                progress.added[kind] = 0
                async with self.writing:
                    if stream in self._progress:
                        await self._store.trim_history(stream.id, kind, KEPT[kind], thin=kind == MODEL)

    async def _keep(self) -> None:
        try:
            while self._changed or self._eventful:
                await asyncio.sleep(TICK + 1e-3 * min(len(self._changed), MODELS_A_FLUSH))
                if self._stopped:
                    break
                await self._try_flush(*self._changed)
        finally:
            self._task = None

    async def _try_flush(self, *streams: Stream) -> None:
        try:
            await self.flush(*streams)
        except ServiceError as error:
            log.debug("events wait for the store: %s", error)


def _call_off(progress: _Progress) -> None:
    read, progress.reading = progress.reading, None
    if read and not read.cancel():
        read.exception()  # Or asyncio would log a fault that nobody has looked at.


def _stamped(fields: Json) -> bytes:
    return orjson.dumps({"format": FORMAT, "time": datetime.now(UTC).isoformat()} | fields)
