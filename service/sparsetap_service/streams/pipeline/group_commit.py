"""Carries what streams admit to the store, and from there to their filters, within a bounded backlog."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from ... import metrics
from ...concurrency.tasks import pulse
from ...errors import NotFound, ServiceError, Unavailable
from ...settings import Settings
from ...store.base import Store
from ..journal import Entry
from ..state.learner import Turn
from ..state.stream import Sealed, Stream
from .checkpoints import Checkpoints
from .history import History
from .resources import SharedResources

log = logging.getLogger(__name__)

BACKLOG_SECONDS = 1.0
"""A stream's backlog is also held to this much work, because reading its model waits for the backlog."""
OWN_BYTES = 2**13
"""Of backlog that a stream may have however much the others hold, so that they cannot shut a small one out."""
GLANCE_SECONDS, GLANCE_STEPS = 1.0, 20
"""The longest that a status waits for the filter to be up to date, and how often it asks whether that is in reach."""
OUT_OF_REACH_SECONDS = 10.0
"""Of work. It is far above the wait, since a filter's pace is only roughly known."""
CROWD = 80
"""Active streams at which a commit waits longest for more."""


class Pipeline:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        resources: SharedResources,
        on_change: Callable[[Stream], None],
    ) -> None:
        self._store, self._settings, self._on_change = store, settings, on_change
        self._resources, self.workers, self.eased = resources, resources.workers, resources.eased
        self.history = History(store, self.workers, settings, on_change)
        self.checkpoints = Checkpoints(store, self.workers, self.history, settings)
        self._dirty: set[Stream] = set()
        """Streams with something to commit."""
        self._counted: dict[Stream, int] = {}
        """Each stream's share of the common backlog."""
        self._replaying: dict[Stream, int] = {}
        """Likewise of the replays in memory."""
        self._writer: asyncio.Task[None] | None = None
        self._urgent = asyncio.Event()
        self._recent: dict[Stream, float] = {}
        """When each stream of the last second was committed, oldest first."""
        self._dirty_since, self.failing = 0.0, False

    def has_room(self, stream: Stream, shared: bool, size: int) -> bool:
        """Whether a stream may admit a message of `size` bytes now.

        Making a connection wait that is `shared` by many streams would hold them all up. So there a stream
        may pass its own limit, as long as half of the whole allowance stays free for the others.
        """
        most, backlog = self._settings.max_backlog_bytes, stream.backlog
        keeps_up = stream.replay_left or stream.compiling or backlog < stream.learner.pace * BACKLOG_SECONDS
        if backlog < self._settings.stream_backlog_bytes and keeps_up:
            return self._resources.backlog < most or backlog + size <= OWN_BYTES
        return shared and 2 * self._resources.backlog < most

    def push(self, stream: Stream, urgent: bool = False) -> None:
        """Have the stream's open record committed soon or, if `urgent`, as soon as the store is free."""
        if urgent:
            self._urgent.set()
        self._recount(stream)
        if not self._dirty:
            self._dirty_since = time.monotonic()
        self._dirty.add(stream)
        if self._writer is None:
            self._writer = asyncio.create_task(self._write())

    async def perform(self, stream: Stream, *entries: Entry) -> None:
        """Journal the stream's counters with `entries`, and wait until they are stored."""
        stream.open()
        for entry in entries:
            stream.add(entry)
        self.push(stream, urgent=True)
        await stream.confirm(stream.ticket)

    async def glance(self, stream: Stream) -> None:
        """Give a filter that is nearly up to date a moment to get there. One that is far behind gets none."""
        if stream.compiling or (stream.learner.idle and not stream.backlog and not stream.replay_left):
            return
        caught_up = asyncio.create_task(self.catch_up(stream))
        try:
            for _ in range(GLANCE_STEPS):
                await asyncio.wait([caught_up], timeout=GLANCE_SECONDS / GLANCE_STEPS)
                if caught_up.done() or stream.seconds_behind > OUT_OF_REACH_SECONDS:
                    return
        finally:
            caught_up.cancel()

    def count_replay(self, stream: Stream) -> None:
        self._replaying[stream] = 0
        self._recount(stream)

    async def catch_up(self, stream: Stream) -> None:
        """Wait until the stream's view shows every stored record."""
        with suppress(ServiceError):  # The view shows a fault too.
            await self.workers.ask(stream, lambda _: None)

    async def remove(self, stream: Stream) -> None:
        """Delete a stream from the store, once nothing more can be written for it."""
        stream.deleted = True
        with suppress(Unavailable):
            await stream.confirm(stream.ticket)
        try:
            await self.checkpoints.call_off(stream)
            async with self.history.writing:
                await self._store.delete_stream(stream.id)
                self.history.forget(stream)
        except Unavailable:
            stream.deleted = False
            raise
        self.checkpoints.forget(stream)
        self.dismiss(stream, NotFound(f'stream "{stream.id}" was deleted'))

    def dismiss(self, stream: Stream, cause: ServiceError) -> None:
        """Stop the stream's filter for good, and free its share of the backlog."""
        self.workers.dismiss(stream, cause)
        self._resources.outputs.release(stream.outputs)
        self._recount(stream)
        pulse(stream.changed)
        pulse(self.eased)

    async def drain(self) -> None:
        while self._counted or self._replaying or self._writer:
            await self.eased.wait()

    async def stop(self, seconds: float) -> None:
        """Store all that was admitted. Checkpoints only shorten the next start, so they get `seconds`."""
        self.history.wind_down()
        if self._writer:
            await self._writer
        await self.checkpoints.save_all(seconds)
        await self.checkpoints.stop()
        await self.history.stop()

    async def _write(self) -> None:
        # Whatever arrives during one commit makes up the next, so the group grows with the load.
        while self._dirty:
            if self._store.gathering_seconds:
                await self._gather(self._store.gathering_seconds)
            streams, self._dirty, since = self._dirty, set(), self._dirty_since
            if group := [(stream, sealed) for stream in streams if (sealed := stream.seal())]:
                await self._commit(group)
                metrics.ACKNOWLEDGEMENT.observe(time.monotonic() - since)
            pulse(self.eased)
        self._writer = None

    async def _gather(self, longest: float) -> None:
        """Let a commit fill up, the longer the more streams are active. A lone sender is never held up."""
        now, recent = time.monotonic(), self._recent
        while recent and now - recent[oldest := next(iter(recent))] > 1:
            del recent[oldest]
        wait = longest * min(len(recent) / CROWD, 1) - (now - self._dirty_since)
        if wait > 1e-3 and not self._urgent.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._urgent.wait()
        self._urgent.clear()
        for stream in self._dirty:
            recent.pop(stream, None)
            recent[stream] = now

    async def _commit(self, group: list[tuple[Stream, Sealed]]) -> None:
        try:
            await self._store.append([sealed.record for _, sealed in group])
        except Exception as error:
            if not self.failing:
                log.error("refusing samples: %s", error, exc_info=not isinstance(error, Unavailable))
            self.failing = True
            for stream, sealed in group:
                stream.roll_back(sealed, str(error))
                self._recount(stream)
            return
        if self.failing:
            log.info("the store takes samples again")
            self.failing = False
        for stream, sealed in group:
            learner = stream.learner
            stream.settle(sealed)
            if stream.learner is not learner:
                self.workers.hand_over(stream)
                self._on_change(stream)
                self.history.note(stream, [])
            self._recount(stream)
            self.workers.wake(stream)
            self.checkpoints.grew(stream, len(sealed.record.payload))

    def turn_ended(self, stream: Stream, turn: Turn) -> None:
        if turn.view is not None:
            stream.view, replayed = turn.view, stream.replay_left > 0
            stream.release(turn.released)
            self._keep_outputs(stream, turn)
            self._recount(stream)
            self._on_change(stream)
            self.history.note(stream, turn.events, replayed)
            pulse(self.eased)

    def publishes(self, stream: Stream) -> bool:
        """Whether the stream's outputs go to a broker."""
        return bool(stream.defined.options.publish_outputs and self._settings.mqtt)

    def note_reading(self, stream: Stream) -> None:
        """Have the stream keep more of its outputs for a while."""
        self._resources.outputs.note_reading(stream.outputs)

    def _keep_outputs(self, stream: Stream, turn: Turn) -> None:
        if self.publishes(stream):
            self.note_reading(stream)
        self._resources.outputs.expire()
        for learnt in turn.learnt:
            stream.outputs.add(learnt)
        for _, event in turn.events:
            if event["type"] == "gap":
                stream.outputs.note_gap(event["sample"])

    def _recount(self, stream: Stream) -> None:
        self._resources.backlog += stream.backlog - self._counted.pop(stream, 0)
        if stream.backlog:
            self._counted[stream] = stream.backlog
        if stream in self._replaying:
            self._resources.replaying += stream.replay_left - self._replaying.pop(stream)
            if stream.replay_left:
                self._replaying[stream] = stream.replay_left
