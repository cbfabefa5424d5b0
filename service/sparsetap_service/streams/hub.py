"""The one door to a store's streams. Methods take and return plain data, and raise `ServiceError`."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import sparsetap as st
from sparsetap.labels import filled_in, labels_of
from sparsetap.specs import AnySpec

from ..errors import Conflict, Unavailable
from ..mapping.spec import Mapping as MqttMapping
from ..settings import Settings, StreamOptions
from ..store.base import Store
from . import journal
from .journal import Entry, Kind
from .ordering.counters import Counters
from .paging import Json
from .pipeline.admission import Admission
from .pipeline.group_commit import Pipeline
from .pipeline.recovery import Recovery
from .pipeline.resources import SharedResources
from .reading.baselines import Baselines
from .reading.broker import BrokerNotes
from .reading.outputs import OutputReaders
from .reading.publications import PendingPublications
from .reading.reports import Reports
from .reading.snapshots import Snapshots
from .reading.summaries import Summaries
from .state import spec_checks
from .state.catalog import Catalog, check_id
from .state.definition import Definition
from .state.learner import Learner, filter_of
from .state.stream import Stream

log = logging.getLogger(__name__)

STOP_SECONDS = 2.0
"""Time for last checkpoints. With the other steps of a stop, it fits the 10 s that Docker allows."""


class Hub:
    def __init__(self, store: Store, settings: Settings, resources: SharedResources) -> None:
        self._store, self._settings, self._resources = store, settings, resources
        self._catalog = Catalog(resources.memory)
        self._pipeline = Pipeline(store, settings, resources, self._touch)
        self.recovery = Recovery(store, self._pipeline, resources, self._add)
        self._creating = asyncio.Lock()
        self.admission = Admission(settings, self._pipeline, self._find)
        self.snapshots = Snapshots(store, settings.max_snapshots)
        self._summaries = Summaries(resources, settings.history_seconds)
        self.reports = Reports(
            store, self._catalog, self._pipeline, self._summaries, self._find, self._load_all
        )
        self.baselines = Baselines(
            self._catalog,
            self._pipeline,
            resources,
            self.snapshots,
            settings.history_seconds,
            self._find,
            self._load_all,
            self._redefine,
        )
        self.outputs = OutputReaders(self._pipeline, self._find)
        self.publications = PendingPublications(store, self._catalog, self.reports)
        self.broker = BrokerNotes(store, self._catalog, self._load_all)
        self.closed: str | None = "the service is starting: it is compiling filters and recovering streams"
        """Why it takes no calls, or `None` when it does."""

    async def open(self) -> None:
        """Take calls from now on. One for a stream that is yet to be loaded has it loaded next."""
        await self.publications.start()
        await self.recovery.begin()
        self.closed = None

    async def start(self) -> None:
        """Open, and wait until every stream is loaded. Their replays go on afterwards."""
        await self.open()
        await self.recovery.load_all()

    async def checkpoint(self) -> None:
        """Shorten the next start, without stopping."""
        await self._pipeline.checkpoints.save_all(STOP_SECONDS)

    async def stop(self, seconds: float = STOP_SECONDS) -> None:
        """Store all that was admitted, and spend up to `seconds` on checkpoints."""
        self.closed = "the service is stopping"
        self.recovery.stop()
        self._summaries.stop()
        self.baselines.stop()
        await self._pipeline.stop(seconds)
        if self._settings.mqtt:
            await self.publications.stop()
        for name, stream in self._catalog.streams.items():
            self._pipeline.dismiss(stream, Unavailable(self.closed))
            self._resources.memory.pop(name, None)

    async def drain(self, seconds: float | None = None) -> None:
        """Wait until everything admitted has been learnt, or for `seconds` at most."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._pipeline.drain()

    # Streams

    async def create(
        self,
        name: str,
        model: Mapping[str, Any],
        warm_start: Json | str | None = None,
        mqtt: MqttMapping | None = None,
    ) -> tuple[bool, Json]:
        """Whether the stream is new, and its status. `warm_start` is a model, or a snapshot's id."""
        self._check_open()
        check_id(name)
        spec = spec_checks.parse(model)
        spec_checks.check_signals(mqtt, spec)
        spec_checks.check_formats(mqtt)
        await self.recovery.load(name)
        if name not in self._catalog.streams:
            await self._load_all()  # The limits count every stream.
            if (
                warm_start is not None
            ):  # It runs kernels, and no other creation is to wait for their compiling.
                await self._resources.workers.kernels.until_loaded(spec)
        async with self._creating:
            spec_checks.check_topics(mqtt, self._catalog.streams.get(name))
            if stream := self._catalog.streams.get(name):
                spec_checks.check_same(stream, spec, warm_start)
                if mqtt != stream.defined.mqtt:
                    await self._remap(stream, replace(stream.defined, mqtt=mqtt), spec)
                return False, stream.status()
            snapshot = warm_start if isinstance(warm_start, str) else None
            if isinstance(warm_start, str):
                warm_start = (await self.snapshots.model(warm_start)).to_dict()
            spec = filled_in(spec, spec_checks.labels_from(mqtt, spec))
            defined = Definition(spec, warm_start, snapshot, mqtt)
            self._resources.reserve(name, spec)
            try:
                stream = Stream(
                    name, defined, Learner(await asyncio.to_thread(spec_checks.start, defined)), Counters(), 0
                )
                await self._store.create_stream(name, defined.pack())
                self._pipeline.checkpoints.track(stream)
                self._pipeline.history.track(stream)
                self._add(stream)
            finally:
                self._catalog.settle(name)
        return True, stream.status()

    async def _remap(self, stream: Stream, defined: Definition, asked: AnySpec) -> None:
        entries = []
        if (labels := spec_checks.relabelling(stream, defined.mqtt, asked)) and not stream.view.fault:
            entries.append(journal.spec_entry(Kind.RETUNE, stream.spec.model_copy(update=labels)))
            defined = replace(defined, spec=defined.spec.model_copy(update=labels))
        # The old join's state goes first, so that no crash can leave it with the new mapping.
        stream.define(replace(before := stream.defined, mqtt=None))
        stream.counters.join, stream.counters.interrupted = None, True
        try:
            await self._pipeline.perform(stream, *entries)
            await self._store.redefine_stream(stream.id, defined.pack())
            before = defined
        finally:
            self._catalog.redefine(stream, before)

    async def delete(self, name: str) -> None:
        async with self._control(name) as stream, self._creating:
            if self._settings.mqtt:
                await self.publications.note_deletion(name)
            await self._pipeline.remove(stream)
            self._catalog.remove(stream)
            self.outputs.note(stream)
        log.info('stream "%s" is deleted', stream.id)

    async def update(self, name: str, changes: Mapping[str, Any] | None, paused: bool | None) -> Json:
        async with self._control(name) as stream:
            entries = []
            if changes:
                if stream.view.fault:
                    raise stream.out_of_order(stream.view.fault)
                self._resources.reserve(name, spec := spec_checks.retuned(stream.spec, changes))
                entries.append(journal.spec_entry(Kind.RETUNE, spec))
            if paused is not None:
                if stream.counters.paused and not paused:
                    stream.expected_since = time.time()
                stream.counters.paused = paused
            await self._pipeline.perform(stream, *entries)
        if changes:
            await self._pipeline.glance(stream)
        return stream.status()

    async def configure(self, name: str, changes: Mapping[str, Any]) -> Json:
        """Change some of the `StreamOptions`."""

        def configured(old: Definition) -> Definition:
            options = StreamOptions.model_validate({**dict(old.options), **changes})
            return old if dict(options) == dict(old.options) else replace(old, options=options)

        return (await self._redefine(name, configured)).status()

    async def _redefine(self, name: str, change: Callable[[Definition], Definition]) -> Stream:
        async with self._control(name) as stream, self._creating:
            if (defined := change(stream.defined)) is not stream.defined:
                await self._store.redefine_stream(name, defined.pack())
                stream.defined = defined
                self.outputs.note(stream)
        return stream

    async def reset(self, name: str) -> Json:
        async with self._control(name) as stream:
            entry = journal.spec_entry(Kind.RESET, stream.spec)
            online = await asyncio.to_thread(filter_of, entry)
            stream.counters.samples = 0
            stream.restart(entry, online)
            await self._pipeline.perform(stream)
            log.info('stream "%s" is reset', stream.id)
            return stream.status()

    async def restore(self, name: str, snapshot: str) -> Json:
        async with self._control(name) as stream:
            online, checkpoint = await self._state_for(stream, snapshot)
            self._resources.reserve(name, online.spec)
            # The stream's rate and names still describe what it is sent.
            spec = online.spec.model_copy(update=labels_of(stream.spec))
            relabel = [journal.spec_entry(Kind.RETUNE, spec)] if spec != online.spec else []
            stream.counters.samples = online.samples
            stream.restart(Entry(Kind.LOAD, checkpoint), online)
            # The snapshot's last samples are not the ones that came before the stream's next.
            await self._pipeline.perform(stream, Entry(Kind.GAP), *relabel)
            log.info('stream "%s" is restored from snapshot %r', stream.id, snapshot)
        await self._pipeline.glance(stream)
        return stream.status()

    async def _state_for(self, stream: Stream, snapshot: str) -> tuple["st.OnlineFilter", bytes]:
        """The filter with which a stream carries on from a snapshot, and its checkpoint."""
        online, checkpoint = await self.snapshots.state(snapshot)
        ours, theirs = stream.spec, online.spec
        if not (contrast := spec_checks.contrast(ours, theirs, theirs.STRUCTURE)):
            return online, checkpoint
        kinds = {ours.kind, theirs.kind} - {None}
        if (
            len(kinds) > 1
            or journal.row_type(ours) != journal.row_type(theirs)
            or not any(map(spec_checks.learns_structure, (ours, theirs)))
        ):
            raise Conflict(f'the snapshot does not fit: stream "{stream.id}" has {contrast}')
        # The state is laid out for other candidates, but the terms that were found may be among the stream's.
        try:
            online = await asyncio.to_thread(st.create, ours, await self.snapshots.model(snapshot))
        except ValueError as error:
            raise Conflict(f'the snapshot does not fit stream "{stream.id}": {error}') from None
        return online, await asyncio.to_thread(online.checkpoint)

    async def status(self, name: str, catch_up: bool = True) -> Json:
        stream = await self._find(name)
        if catch_up:
            await self._pipeline.glance(stream)
        return stream.status()

    # Models

    async def model(self, name: str) -> Json:
        """Includes every acknowledged sample."""
        return await self._pipeline.workers.ask(await self._find(name), _model_of)

    async def take_snapshot(self, name: str, label: str) -> Json:
        model, checkpoint = await self._pipeline.workers.ask(
            await self._find(name), lambda online: (_model_of(online), online.checkpoint())
        )
        return await self.snapshots.save(name, label, model, checkpoint)

    def _check_open(self) -> None:
        if self.closed:
            raise Unavailable(self.closed)

    async def _load_all(self) -> None:
        self._check_open()
        await self.recovery.load_all()
        self._check_open()

    async def _find(self, name: str) -> Stream:
        await self.recovery.load(name)
        self._check_open()
        return self._catalog.find(name)

    def _add(self, stream: Stream) -> None:
        stream.on_turn = self._pipeline.turn_ended
        self._pipeline.workers.enrol(stream)
        self._catalog.add(stream)
        self.baselines.note(stream)
        self.outputs.note(stream)

    def _touch(self, stream: Stream) -> None:
        self._catalog.touch(stream)
        self.baselines.note(stream)
        self.outputs.note(stream)

    @asynccontextmanager
    async def _control(self, name: str) -> AsyncIterator[Stream]:
        """One change at a time, each until it is stored. None waits for the filter."""
        stream = await self._find(name)
        async with stream.control:
            stream.check()
            try:
                yield stream
            finally:
                if not stream.deleted:
                    self._catalog.settle(name)


def _model_of(online: "st.OnlineFilter") -> Json:
    return online.model().to_dict()
