"""The one door to the streams. Methods take and return plain data, and raise `ServiceError`."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

import sparsetap as st
from sparsetap_client.wire import Block, WireError, decode

from ..errors import Conflict, Invalid, TooLarge, Unavailable
from ..mapping.spec import Mapping as MqttMapping
from ..settings import Settings
from ..store.base import Store
from . import journal, tuning
from .catalog import Catalog, check_id
from .definition import Definition
from .journal import Entry, Kind
from .learner import Learner
from .ledger import Ledger
from .pipeline import Pipeline
from .reports import Reports
from .snapshots import Json, Snapshots, paged
from .stream import Published as Published
from .stream import Stream
from .stream import Ticket as Ticket

log = logging.getLogger(__name__)

STOP_SECONDS = 3.0
"""Time for last checkpoints. With the other steps of a stop, it fits the 10 s that Docker allows."""
DEPARTED, INSTANCE = "departed", "instance"  # Topics of notes in the store.


class Hub:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._catalog = Catalog(settings)
        self._pipeline = Pipeline(store, settings, self._catalog.touch)
        self.snapshots = Snapshots(store, settings.max_snapshots)
        self._creating = asyncio.Lock()
        self.reports = Reports(store, settings, self._catalog, self._pipeline, self._find)
        self.closed: str | None = "the service is starting: it is compiling filters and recovering streams"
        """Why it takes no calls, or `None` when it does."""

    async def start(self) -> None:
        self.reports.first_event = await self._store.last_mark()
        await asyncio.to_thread(lambda: st.warm_up())  # Even the import is too slow for the event loop.
        for name, definition in (await self._store.definitions()).items():
            try:
                self._catalog.add(await self._pipeline.checkpoints.recover(name, definition))
            except ValueError as error:
                log.error('stream "%s" is left out: %s', name, error)
        self._catalog.departed = dict.fromkeys(await self._store.notes(DEPARTED), self._catalog.version)
        self.closed = None

    async def stop(self) -> None:
        self.closed = "the service is stopping"
        await self._pipeline.stop(STOP_SECONDS)

    async def drain(self) -> None:
        """Wait until everything admitted has been learnt."""
        await self._pipeline.drain()

    async def identity(self) -> str:
        """A random name that stays with the store."""
        if (name := (await self._store.notes(INSTANCE)).get("name")) is None:
            await self._store.set_note(INSTANCE, "name", name := secrets.token_hex(6))
        return name

    # Samples

    async def submit(
        self,
        name: str,
        message: bytes | str | Block | Published,
        after: Ticket | None = None,
        shared: bool = False,
    ) -> Ticket:
        """Admit a message, waiting while the backlog is full. It is safe only once `confirm` has returned.

        `after` is the ticket of the sender's last message: if that one was lost, this one is refused, so that
        nothing overtakes it. `shared` says that other streams wait behind this message.
        """
        stream, pipeline = self._find(name), self._pipeline
        while not pipeline.has_room(stream, shared):
            await pipeline.eased.wait()
            stream.check()
            self._check_open()
        stream.check(after)
        try:
            if isinstance(message, Published):
                self._check_size(message.payload)
                stream.admit_mapped(message)
            else:
                stream.admit(message if isinstance(message, Block) else self._decode(message))
        except Invalid as error:
            stream.reject(message, error)
            raise
        finally:
            pipeline.push(stream)
        return stream.ticket

    async def confirm(self, name: str, ticket: Ticket) -> int:
        """Wait until the messages up to `ticket` are stored, and return the stream's count of samples."""
        stream = self._catalog.find(name)
        await stream.confirm(ticket)
        return stream.stored.samples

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
        spec = tuning.parse(model)
        if mqtt and len(mqtt.u) != spec.inputs:
            raise Invalid(f"mqtt: u has {len(mqtt.u)} source(s), and the model takes {spec.inputs} input(s)")
        async with self._creating:
            if stream := self._catalog.streams.get(name):
                tuning.check_same(stream, spec, warm_start)
                if mqtt != stream.defined.mqtt:
                    await self._remap(stream, replace(stream.defined, mqtt=mqtt))
                return False, stream.status()
            snapshot = warm_start if isinstance(warm_start, str) else None
            if isinstance(warm_start, str):
                warm_start = (await self.snapshots.model(warm_start)).to_dict()
            defined = Definition(spec, warm_start, snapshot, mqtt)
            self._catalog.reserve(name, spec)
            try:
                stream = Stream(
                    name, defined, Learner(await asyncio.to_thread(tuning.start, defined)), Ledger(), 0
                )
                await self._store.create_stream(name, defined.pack())
                self._pipeline.checkpoints.track(stream)
                self._pipeline.chronicle.track(stream)
                self._catalog.add(stream)
            finally:
                self._catalog.settle(name)
        return True, stream.status()

    async def _remap(self, stream: Stream, defined: Definition) -> None:
        # The old join's state goes first, so that no crash can leave it with the new mapping.
        stream.define(replace(before := stream.defined, mqtt=None))
        stream.ledger.join, stream.ledger.interrupted = None, True
        try:
            await self._pipeline.perform(stream)
            await self._store.redefine_stream(stream.id, defined.pack())
            before = defined
        finally:
            self._catalog.redefine(stream, before)

    @property
    def routes(self) -> Mapping[str, list[str]]:
        """The streams whose mappings name each topic."""
        return self._catalog.routes

    async def delete(self, name: str) -> None:
        async with self._control(name) as stream, self._creating:
            # Noted first, so that the retained model is cleared even if the broker is away until a restart.
            if announce := self._settings.mqtt is not None:
                await self._store.set_note(DEPARTED, name, "")
            await self._pipeline.remove(stream)
            self._catalog.remove(stream, announce)

    async def update(self, name: str, changes: Mapping[str, Any] | None, paused: bool | None) -> Json:
        async with self._control(name) as stream:
            entries = []
            if changes:
                if stream.view.fault:
                    raise stream.out_of_order(stream.view.fault)
                self._catalog.reserve(name, spec := tuning.retuned(stream.view.spec, changes))
                entries.append(journal.spec_entry(Kind.RETUNE, spec))
            if paused is not None:
                stream.ledger.paused = paused
            await self._pipeline.perform(stream, *entries)
            return stream.status()

    async def reset(self, name: str) -> Json:
        async with self._control(name) as stream:
            stream.ledger.samples = 0
            await self._pipeline.perform(stream, journal.spec_entry(Kind.RESET, stream.view.spec))
            return stream.status()

    async def restore(self, name: str, snapshot: str) -> Json:
        async with self._control(name) as stream:
            model, checkpoint = await self.snapshots.state(snapshot)
            if contrast := tuning.contrast(stream.view.spec, model.spec, model.spec.STRUCTURE):
                raise Conflict(f'the snapshot does not fit: stream "{name}" has {contrast}')
            self._catalog.reserve(name, model.spec)
            stream.ledger.samples = model.samples
            # The snapshot's last samples are not the ones that came before the stream's next.
            await self._pipeline.perform(stream, Entry(Kind.LOAD, checkpoint), Entry(Kind.GAP))
            return stream.status()

    async def status(self, name: str, catch_up: bool = True) -> Json:
        stream = self._find(name)
        if catch_up and stream.backlog:
            await self._pipeline.catch_up(stream)
        return stream.status()

    async def statuses(self, after: str, limit: int) -> Json:
        """A page of streams as they stand, without waiting for any filter."""
        self._check_open()
        return paged("streams", [stream.status() for stream in self._catalog.page(after, limit + 1)], limit)

    # Models

    async def model(self, name: str) -> Json:
        """Includes every acknowledged sample."""
        return await self._pipeline.workers.ask(self._find(name), _model_of)

    async def next_model(self, name: str, seen: int = 0) -> tuple[int, Json]:
        """Wait for a version after `seen`, and return it with the model as far as the filter has come."""
        stream = self._find(name)
        while stream.version <= seen:
            await stream.changed.wait()
            stream.check()
        return stream.version, await self._pipeline.workers.ask(stream, _model_of, urgent=True)

    async def changes(self, seen: int, wait: bool = True) -> tuple[int, list[str]]:
        """The present version, and the streams whose model changed or that were deleted after `seen`."""
        while wait and self._catalog.version <= seen:
            await self._catalog.changed.wait()
        return self._catalog.version, self._catalog.changed_since(seen)

    async def forget_deleted(self, name: str, seen: int) -> None:
        """Note that a deletion which `changes` gave with the version `seen` has been passed on."""
        async with self._creating:
            if self._catalog.departed.get(name, seen + 1) <= seen:
                await self._store.set_note(DEPARTED, name, None)
                del self._catalog.departed[name]

    # Snapshots

    async def take_snapshot(self, name: str, label: str) -> Json:
        model, checkpoint = await self._pipeline.workers.ask(
            self._find(name), lambda online: (_model_of(online), online.checkpoint())
        )
        return await self.snapshots.save(name, label, model, checkpoint)

    def _check_open(self) -> None:
        if self.closed:
            raise Unavailable(self.closed)

    def _find(self, name: str) -> Stream:
        self._check_open()
        return self._catalog.find(name)

    def _check_size(self, payload: bytes | str) -> None:
        if len(payload) > self._settings.max_message_bytes:
            raise TooLarge.over(self._settings.max_message_bytes)

    def _decode(self, payload: bytes | str) -> Block:
        self._check_size(payload)
        try:
            return decode(payload)
        except WireError as error:
            raise Invalid(str(error)) from None

    @asynccontextmanager
    async def _control(self, name: str) -> AsyncIterator[Stream]:
        """One change at a time, each seen through to its end, so that the view's spec is the present one."""
        stream = self._find(name)
        async with stream.control:
            stream.check()
            try:
                yield stream
            finally:
                if not stream.deleted:
                    self._catalog.settle(name)


def _model_of(online: "st.OnlineFilter") -> Json:
    return online.model().to_dict()
