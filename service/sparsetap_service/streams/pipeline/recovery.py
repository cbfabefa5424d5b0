"""Bringing streams back at a start, one by one.

A stream is *loaded* from its checkpoint, and serves from then on. Its journal is *replayed* in ordinary turns, ahead
of the samples that it takes meanwhile.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any

from ...concurrency.tasks import all_of, unwatched
from ...errors import Unavailable
from ...store.base import Store
from .. import journal
from ..journal import Entry
from ..state import replay
from ..state.definition import Definition
from ..state.outputs import UNREAD_BYTES
from ..state.stream import Stream
from .group_commit import Pipeline
from .resources import SharedResources

log = logging.getLogger(__name__)

LOADED_TOGETHER = 4
"""Streams, so that one's unpacking overlaps another's reading."""
RETRY_SECONDS = 1.0


class Recovery:
    def __init__(
        self, store: Store, pipeline: Pipeline, resources: SharedResources, add: Callable[[Stream], None]
    ) -> None:
        self._store, self._pipeline, self._resources, self._add = store, pipeline, resources, add
        self._unloaded: dict[str, bytes] = {}
        self._loading: dict[str, asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._total = 0

    @property
    def progress(self) -> tuple[int, int]:
        """How many streams are loaded, and of how many."""
        return self._total - len(self._unloaded), self._total

    async def begin(self) -> None:
        """Find out which streams there are, and load them in the background."""
        self._unloaded = await self._store.definitions()
        self._total = len(self._unloaded)
        self._spawn(self._keep_loading())

    async def load_all(self) -> None:
        names = iter(list(self._unloaded))

        async def load_some() -> None:
            for name in names:
                await self.load(name)

        if self._unloaded:
            await all_of(*(load_some() for _ in range(LOADED_TOGETHER)))

    async def load(self, name: str) -> None:
        """Have a stream loaded now, ahead of its turn. It returns at once if there is nothing to load."""
        if name not in self._unloaded:
            return
        if name not in self._loading:
            self._loading[name] = unwatched(asyncio.create_task(self._load(name)))
        await asyncio.wait([task := self._loading[name]])
        if task.cancelled():
            raise Unavailable("the service is stopping")
        task.result()

    def stop(self) -> None:
        self._unloaded.clear()
        for task in (*self._loading.values(), *self._tasks):
            task.cancel()

    def _spawn(self, job: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(self._tasks.discard)

    async def _keep_loading(self) -> None:
        while self._unloaded:
            try:
                await self.load_all()
            except Unavailable as error:
                log.warning("streams wait to be recovered: %s", error)
                await asyncio.sleep(RETRY_SECONDS)

    async def _load(self, name: str) -> None:
        try:
            await self._recover(name, Definition.unpack(self._unloaded[name]))
        except ValueError as error:
            log.error('stream "%s" is left out: %s', name, error)
        finally:
            del self._loading[name]
        self._unloaded.pop(name, None)

    async def _recover(self, name: str, defined: Definition) -> None:
        kept = await self._store.journal(name, 0)
        for most in (1, 2):  # The older checkpoint is fetched only if the newer cannot be used.
            checkpoints = await self._store.checkpoints(name, most)
            position = max((record.position for record in (*checkpoints, *kept)), default=0)
            found = await asyncio.to_thread(replay.rebuild, defined, checkpoints, kept, position)
            if found.start or not checkpoints:
                break
        # Damage may have cost the journal some of its past, and with it some of the clock.
        clock = min(await self._store.last_clock(name), found.counters.clock - 1)
        stream = Stream(name, defined, found.learner, found.counters, position)
        stream.retune(found.spec)
        for lot in journal.fingerprints([*kept, *checkpoints]):
            stream.redelivery.settle(*lot)
        stream.replay_bytes = stream.replay_left = sum(len(entry.data) for entry in found.entries)
        grown = sum(len(record.payload) for record in kept if record.position > found.start)
        self._pipeline.checkpoints.track(stream, found.start, grown)
        self._pipeline.history.track(stream, clock)
        self._add(stream)
        if not found.entries:
            return
        stream.learner.await_replay(found.entries)
        if self._resources.may_replay(stream.replay_left):
            self._pipeline.count_replay(stream)
            self._replay(stream, found.entries)
        else:
            self._spawn(self._fetch(stream, found.start, position, len(found.entries)))

    async def _fetch(self, stream: Stream, start: int, position: int, count: int) -> None:
        """Read the last `count` entries up to `position` again, once other replays have left room for them."""
        async with self._resources.replay_line:
            while not self._resources.may_replay(stream.replay_left):
                await self._resources.eased.wait()
            self._pipeline.count_replay(stream)
        while stream.replay_left:  # A reset or a deletion may have discarded it.
            try:
                records = await self._store.journal(stream.id, start)
            except Unavailable as error:
                log.warning('stream "%s" waits for its journal: %s', stream.id, error)
                await asyncio.sleep(RETRY_SECONDS)
                continue
            before = [record for record in records if record.position <= position]
            _, entries, _ = await asyncio.to_thread(replay.read_records, before)
            if stream.replay_left:
                self._replay(stream, entries[-count:])
            return

    def _replay(self, stream: Stream, entries: list[Entry]) -> None:
        if 2 * stream.replay_left > UNREAD_BYTES:  # Its senders and readers may be back for what they missed.
            self._pipeline.note_reading(stream)
        stream.learner.replay(entries)
        self._resources.workers.wake(stream)
