"""Saving filters from time to time, which bounds the journal, and bringing streams back at a start."""

import asyncio
import logging
import random
import time
from dataclasses import dataclass

import sparsetap as st

from ...errors import ServiceError
from ...settings import Settings
from ...store.base import Record, Store
from .. import journal
from ..journal import Entry, Kind
from ..ordering.counters import Counters
from ..state.definition import Definition
from ..state.learner import Learner
from ..state.stream import Stream
from .history import History
from .workers import Workers

log = logging.getLogger(__name__)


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
        self.writing = asyncio.Lock()
        """One checkpoint is written at a time, so that the journal's commits get in between them."""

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
        """Save every stream that has changed, and wait at most `seconds` for that."""
        for stream, saved in self._saved.items():
            if seconds and stream.position > saved.position:
                self._begin(stream, saved)
        if saving := self._under_way():
            await asyncio.wait(saving, timeout=seconds)

    async def stop(self) -> None:
        async with self.writing:  # A write that has begun is seen through.
            for task in self._under_way():
                task.cancel()

    async def recover(self, name: str, definition: bytes) -> Stream:
        """The stream as its last stored record left it. Raises `ValueError` if its definition is damaged."""
        defined, kept = Definition.unpack(definition), await self._store.journal(name, 0)
        for most in (1, 2):  # The older checkpoint is fetched only if the newer cannot be used.
            checkpoints = await self._store.checkpoints(name, most)
            position = max((record.position for record in (*checkpoints, *kept)), default=0)
            start, learner, counters = await asyncio.to_thread(_rebuild, defined, checkpoints, kept, position)
            if start or not checkpoints:
                break
        stream = Stream(name, defined, learner, counters, position)
        for lot in journal.fingerprints([*kept, *checkpoints]):
            stream.redelivery.settle(*lot)
        self.track(stream, start, sum(len(record.payload) for record in kept if record.position > start))
        # Damage may have cost the journal some of its past, and with it some of the clock.
        self._history.track(stream, min(await self._store.last_clock(name), counters.clock - 1))
        return stream

    def _under_way(self) -> list[asyncio.Task[None]]:
        return [saved.saving for saved in self._saved.values() if saved.saving]

    def _next_due(self) -> float:
        # Spread out, or streams that started together would all be saved at the same moment.
        return time.monotonic() + self._settings.checkpoint_seconds * random.uniform(0.5, 1)

    def _begin(self, stream: Stream, saved: _Saved) -> None:
        if saved.saving is None:
            saved.grown, saved.due = 0, self._next_due()
            saved.saving = asyncio.create_task(self._save(stream, saved))

    async def _save(self, stream: Stream, saved: _Saved) -> None:
        # The question joins the learner's queue right behind the record at this position.
        counters, position = stream.stored.copy(), stream.position
        counters.receipts = stream.redelivery.stored.hex()  # The records that hold them may be trimmed.
        try:
            payload = await self._workers.ask(
                stream, lambda online: journal.pack(counters, [Entry(Kind.LOAD, online.checkpoint())])
            )
            await self._history.flush()  # No replay will raise the events before this point again.
            async with self.writing:
                if not stream.deleted:
                    await self._store.save_checkpoint(Record(stream.id, position, payload), saved.position)
                    saved.position = position
        except ServiceError as error:
            log.warning('no checkpoint of stream "%s": %s', stream.id, error)
        finally:
            saved.saving = None


def _rebuild(
    defined: Definition, checkpoints: list[Record], kept: list[Record], position: int
) -> tuple[int, Learner, Counters]:
    """The position of the checkpoint that was used, and the stream's state at `position`."""
    online, counters, start = _newest_intact(defined, checkpoints)
    records = [record for record in kept if record.position > start]
    trimmed = (records[0].position if records else position + 1) > start + 1
    learner = Learner(online, "its checkpoints are damaged" if trimmed else None, counters.clock)
    return start, learner, _replay(learner, counters, records)


def _newest_intact(defined: Definition, checkpoints: list[Record]) -> tuple["st.OnlineFilter", Counters, int]:
    for name, position, payload in checkpoints:
        try:
            counters, (entry,) = journal.unpack(payload)
            return st.restore(bytes(entry.data)), counters, position
        except ValueError as error:
            log.error('stream "%s": passing over checkpoint %d: %s', name, position, error)
    return defined.create(), Counters(), 0


def _replay(learner: Learner, counters: Counters, records: list[Record]) -> Counters:
    entries: list[Entry] = []
    damaged = 0
    for name, position, payload in records:
        try:
            counters, found = journal.unpack(payload)
        except ValueError as error:
            log.error('stream "%s": journal record %d is lost and becomes a gap: %s', name, position, error)
            found, damaged = [Entry(Kind.GAP)], damaged + 1
        entries += found
    learner.replay(entries)
    if not (view := learner.view()).fault:
        # The same already, unless records were lost.
        counters.clock = learner.clock
        counters.samples, counters.gaps = view.learnt, counters.gaps + damaged
    return counters
