"""Saving filters from time to time, which bounds the journal."""

import asyncio
import logging
import random
import time
from contextlib import suppress
from dataclasses import dataclass

from ...concurrency.tasks import all_of
from ...errors import ServiceError
from ...settings import Settings
from ...store.base import Record, Store
from .. import journal
from ..journal import Entry, Kind
from ..state.stream import Stream
from .history import History
from .workers import Workers

log = logging.getLogger(__name__)

SAVED_TOGETHER = 8
"""Streams at a stop, so that one's packing overlaps another's writing."""
MISJUDGED = 5
"""By this factor a filter may be faster than it seems. One that is further behind is not waited for."""


@dataclass
class _Saved:
    position: int
    """Of the last good checkpoint; 0 stands for the definition."""
    due: float
    grown: int
    """Bytes of journal since."""
    saving: asyncio.Task[None] | None = None


class Checkpoints:
    def __init__(self, store: Store, workers: Workers, history: History, settings: Settings) -> None:
        self._history = history
        self._store, self._workers, self._settings = store, workers, settings
        self._saved: dict[Stream, _Saved] = {}
        self._writing = asyncio.Lock()
        """One checkpoint is written at a time, so that the journal's commits get in between them."""
        self._being_written: Stream | None = None

    def track(self, stream: Stream, position: int = 0, grown: int = 0) -> None:
        self._saved[stream] = _Saved(position, self._next_due(), grown)

    def forget(self, stream: Stream) -> None:
        del self._saved[stream]

    def grew(self, stream: Stream, size: int) -> None:
        saved = self._saved[stream]
        saved.grown += size
        if saved.grown >= self._settings.checkpoint_bytes or time.monotonic() >= saved.due:
            self._begin(stream, saved)

    async def save_all(self, seconds: float) -> None:
        """Spend at most `seconds` on the streams that have changed, those with most to replay first."""
        changed = [
            stream
            for stream, saved in self._saved.items()
            if stream.position > saved.position
            and not stream.compiling
            and stream.seconds_behind < MISJUDGED * seconds
        ]
        line = iter(sorted(changed, key=lambda stream: -self._saved[stream].grown / stream.learner.pace))

        async def save_some() -> None:
            for stream in line:
                if saved := self._saved.get(stream):
                    await asyncio.wait([self._begin(stream, saved)])

        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await all_of(*(save_some() for _ in range(SAVED_TOGETHER)))

    async def call_off(self, *streams: Stream) -> None:
        """End the checkpoints of these streams that are under way. A write that has begun is seen through."""
        saving = {stream: task for stream in streams if (task := self._saved[stream].saving)}
        for stream, task in saving.items():
            if stream is not self._being_written:
                task.cancel()
        if saving:
            await asyncio.wait(saving.values())

    async def stop(self) -> None:
        await self.call_off(*self._saved)

    def _next_due(self) -> float:
        # Spread out, or streams that started together would all be saved at the same moment.
        return time.monotonic() + self._settings.checkpoint_seconds * random.uniform(0.5, 1)

    def _begin(self, stream: Stream, saved: _Saved) -> asyncio.Task[None]:
        if saved.saving is None:
            saved.grown, saved.due = 0, self._next_due()
            saved.saving = asyncio.create_task(self._save(stream, saved))
            saved.saving.add_done_callback(lambda _: setattr(saved, "saving", None))
        return saved.saving

    async def _save(self, stream: Stream, saved: _Saved) -> None:
        # The question joins the learner's queue right behind the record at this position.
        counters, position, learner = stream.stored.copy(), stream.position, stream.learner
        counters.receipts = stream.redelivery.stored.hex()  # The records that hold them may be trimmed.
        try:
            payload = await self._workers.ask(
                stream,
                lambda online: journal.pack(counters, [Entry(Kind.LOAD, online.checkpoint())]),
                exact=True,
            )
            async with self._writing:
                self._being_written = stream
                try:
                    await self._history.flush()  # No replay will raise the events before this point again.
                    if not stream.deleted:
                        record = Record(stream.id, position, payload)
                        await self._store.save_checkpoint(record, saved.position)
                        saved.position = position
                finally:
                    self._being_written = None
        except ServiceError as error:
            if stream.learner is learner:
                log.warning('no checkpoint of stream "%s": %s', stream.id, error)
            else:
                saved.due = 0.0  # A reset came first, and the journal before it is yet to be trimmed.
