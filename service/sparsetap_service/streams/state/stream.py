"""One stream as the event loop sees it: what has been admitted, what is stored, and what has been learnt."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsetap.specs import AnySpec
from sparsetap_client.wire import MAX_RUN, Block

from ...concurrency.tasks import pulse
from ...errors import Conflict, Invalid, NotFound, ServiceError, TooLarge, Unavailable
from ...mapping.joins import Joiner
from ...mapping.notices import notices_of
from ...store.base import Record
from .. import journal
from ..journal import Entry, Kind
from ..ordering.counters import Counters
from ..ordering.redelivery import RedeliveryFilter
from . import staleness
from .definition import Definition
from .learner import Learner, Turn, cost_of
from .outputs import Awaited, RecentOutputs

if TYPE_CHECKING:
    from sparsetap import OnlineFilter

SHOWN_BYTES = 400
ENTRY_BYTES = 256
"""What an entry counts for in the backlog beside its data, until it is stored: about its size in memory."""
COMPILING = (
    "The filters for complex signals are being compiled or loaded, which may take minutes the first time; "
    "samples are stored meanwhile, and learnt afterwards."
)


class Ticket(NamedTuple):
    """Names what a stream had admitted at some moment. It is void once `epoch` has changed."""

    epoch: int
    position: int


class Published(NamedTuple):
    """A message on a topic that the stream's mapping names."""

    topic: str
    payload: bytes
    arrived: float
    redelivered: bool = False
    retained: bool = False


class Sealed(NamedTuple):
    record: Record
    counters: Counters
    entries: list[Entry]


class Stream:
    def __init__(
        self, name: str, defined: Definition, learner: Learner, counters: Counters, position: int
    ) -> None:
        self.id = name
        self.define(defined)
        self.learner, self.view = learner, learner.view()
        self.retune(self.view.spec)
        self.counters = counters
        """They include everything admitted."""
        self.stored, self.position = counters.copy(), position
        """The counters and the position of the last record in the store."""
        self.ticket = Ticket(0, position)
        self.outputs = RecentOutputs(
            self.spec.inputs + 1, counters.restarts, self.view.learnt, self.spec.dtype
        )
        self.expected_since = 0.0 if counters.arrived else time.time()
        """Its silence counts from no earlier than this: its resumption or, without a last sample, its start."""
        self.redelivery = RedeliveryFilter()
        self.broker_notices: dict[str, str] = {}
        self.on_turn: Callable[[Stream, Turn], None] = lambda _stream, _turn: None
        self.backlog = 0
        """Bytes admitted and not yet learnt."""
        self._queued = 0
        """Those of them that are stored, and so with the learner."""
        self.replay_bytes = self.replay_left = 0
        """Of the journal that it had to replay at the start, and has yet to. They are no part of the backlog."""
        self.compiling = False
        """Whether its filter waits for its kernels."""
        self.ended: ServiceError | None = None
        """Why its filter runs no more, if so."""
        self._successor: tuple[Entry, OnlineFilter] | None = None
        self.version = 0
        """Changes whenever the model does."""
        self.events_stored = 0
        """Changes whenever events are stored."""
        self.event_counts: Counter[str] = Counter()
        """Since this process took the stream up."""
        self.largest: dict[str, float] = {}
        self.compared: dict[str, dict[str, Any]] = {}
        """Its figures against its baseline's, as they were last worked out."""
        self.deleted = False
        self.control = asyncio.Lock()
        """Held through a retune, reset, restore or deletion."""
        self.committed, self.changed = asyncio.Event(), asyncio.Event()
        self._open: list[Entry] | None = None
        self._failure = ""

    def define(self, defined: Definition) -> None:
        self.defined, self._joiner = defined, Joiner(defined.mqtt) if defined.mqtt else None
        self._mapped_at = time.monotonic()

    def is_redelivery(self, fingerprint: bytes, flagged: bool, serial: int = 0, confirmed: int = -1) -> bool:
        """Note an MQTT message, and say whether it is stored already. Either way it is acknowledged anew."""
        self.open()
        counters = self.counters
        counters.serial, counters.confirmed = max(counters.serial, serial), max(counters.confirmed, confirmed)
        repeat = flagged and self.redelivery.awaits_confirmation(fingerprint, counters.confirmed)
        counters.redelivered += repeat
        self.redelivery.pending += fingerprint
        return repeat

    def retune(self, spec: AnySpec) -> None:
        """Note the spec of the last stored record. The filter has it once it is through the backlog."""
        self.spec, self.cost = spec, cost_of(spec)

    def restart(self, entry: Entry, online: "OnlineFilter") -> None:
        """Admit a reset or a restore. Once that is stored, `online` takes over without waiting for the backlog."""
        self.add(entry)
        self.counters.restarts = (self.counters.restarts + 1) & MAX_RUN
        self._successor = entry, online

    def discard_backlog(self) -> None:
        """Stop the learner, and forget what it had yet to learn."""
        self.learner.abandoned = True
        self.backlog -= self._queued
        self._queued = self.replay_left = 0

    def release(self, size: int) -> None:
        """The learner is done with this many bytes, of which those of a replay come first."""
        replayed = min(size, self.replay_left)
        self.replay_left -= replayed
        self._queued -= size - replayed
        self.backlog -= size - replayed

    @property
    def seconds_behind(self) -> float:
        """Roughly how long the filter needs for what is stored."""
        return (self._queued + self.replay_left) / self.learner.pace

    def admit_mapped(self, message: Published) -> bool:
        """Admit whatever rows the message completes. Returns whether its node should be asked for a rebirth."""
        if not (joiner := self._joiner) or not joiner.listens_to(message.topic, message.retained):
            return False
        joined = joiner.take(self.counters.join or {}, *message)
        counters = self.counters
        self.open()
        counters.join = joined.state
        for count in ("late", "unmatched", "irregular"):
            setattr(counters, count, getattr(counters, count) + getattr(joined, count))
        for block, missed in counters.blocks_of(joined, joiner.mapping):
            self.admit(block, missed)
        if joined.error:
            raise Invalid(joined.error)
        return joined.wants_birth

    def lose(self, topic: str | None) -> None:
        """A rejected message may have held samples, so the next must not close up on the last."""
        if topic is None:
            self.counters.interrupted = True
        elif self._joiner:
            self.counters.join = self._joiner.lose(self.counters.join or {})

    def reject(self, topic: str | None, payload: object, cause: Invalid) -> None:
        """Count a refused message, and keep its start for whoever wonders why nothing arrives."""
        start = payload[:SHOWN_BYTES] if isinstance(payload, bytes | str) else ""
        shown = (start if isinstance(start, bytes) else start.encode(errors="replace")).decode(
            errors="backslashreplace"
        )
        self.open()
        self.counters.rejected += 1
        self.counters.oversized += isinstance(cause, TooLarge)
        self.counters.unmapped += topic is not None and not isinstance(cause, TooLarge)
        self.counters.last_rejected = {
            "error": str(cause),
            "topic": topic,
            "payload": shown,
            "time": datetime.now(UTC).isoformat(),
        }

    def admit(self, block: Block, missed: int | None = None) -> int:
        """Put a block's new samples into the open record, and return how many were repeats.

        `missed` is the length of the gap before a block that has no `seq` to show it. Raises if the stream cannot
        take samples.
        """
        block = self._conformed(block)
        rows, counters = block.rows, self.counters
        if self.view.fault:
            raise self.out_of_order(self.view.fault)
        entries = self.open()
        if counters.paused:
            counters.skipped += len(rows)
            counters.interrupted |= len(rows) > 0
            raise Conflict(f'stream "{self.id}" is paused, and takes no samples until it is resumed')
        missed = missed or counters.missed_before(block)
        gap, old = counters.admit(block)
        if gap:
            self.add(journal.gap_entry(missed))
        if old < len(rows):
            data = (rows[old:] if old else rows).tobytes()
            last = entries[-1] if entries else None
            if last and last.kind is Kind.SAMPLES and isinstance(last.data, bytearray):
                last.data.extend(data)
                self.backlog += len(data)
            else:
                self.add(Entry(Kind.SAMPLES, bytearray(data)))
        return old

    def _conformed(self, block: Block) -> Block:
        """With rows as the journal holds them. A complex stream takes real samples as having no imaginary part."""
        rows, row = block.rows, self.learner.row
        if rows.dtype == row.base and rows.shape[1:] == row.shape:
            return block
        if not len(rows):
            return replace(block, rows=np.empty(0, row))
        if rows.dtype.kind == "c" and not self.spec.complex:
            raise Invalid(
                f'the samples are complex, and stream "{self.id}" is real; '
                'create a stream with "complex": true in its model'
            )
        if rows.shape[1:] != row.shape:
            given, wanted = rows.shape[1] - 1, self.spec.inputs
            raise Invalid(f'u: has {given} value(s) a sample, and stream "{self.id}" takes {wanted}')
        return replace(block, rows=rows.astype(row.base))

    def admit_awaited(self, block: Block) -> Awaited:
        """As `admit`, for a sender that waits for the predictions."""
        block = self._conformed(block)
        old, counters = self.admit(block), self.counters
        awaited = Awaited(counters.restarts, counters.number_of(block), counters.samples, block.rows, old)
        self.outputs.expect(awaited)
        return awaited

    async def until_predicted(self, awaited: Awaited) -> None:
        """Wait until the filter is through its stored samples, or a reset, a restore or a fault has ended the hope."""
        outputs = self.outputs
        while outputs.run == awaited.run and outputs.end < awaited.samples and not self.view.fault:
            if self.ended:
                raise self.ended
            await self.changed.wait()

    def open(self) -> list[Entry]:
        """The entries of the record that the next commit will take. Call it to have the counters stored."""
        if self._open is None:
            self._open = []
            self.ticket = Ticket(self.ticket.epoch, self.ticket.position + 1)
        return self._open

    def add(self, entry: Entry) -> None:
        self.open().append(entry)
        self.backlog += ENTRY_BYTES + len(entry.data)

    def seal(self) -> Sealed | None:
        entries, self._open = self._open, None
        if entries is None:
            return None
        self.counters.clock += sum(entry.ticks(self.learner.row) for entry in entries)
        if any(entry.kind is Kind.SAMPLES for entry in entries):
            staleness.note_arrival(self.counters, time.time(), self._period)
        self.counters.receipts = self.redelivery.pending.hex()
        record = Record(self.id, self.ticket.position, journal.pack(self.counters, entries))
        return Sealed(record, self.counters.copy(), entries)

    def settle(self, sealed: Sealed) -> None:
        """The record is in the store: acknowledge it, and let the filter have it."""
        self.stored, self.position = sealed.counters, sealed.record.position
        self.redelivery.settle(self.stored.receipts, self.stored.serial, self.stored.confirmed)
        self.backlog -= ENTRY_BYTES * len(sealed.entries)
        for at, entry in enumerate(sealed.entries, 1):
            if self._successor and entry is self._successor[0]:
                later = sum(each.ticks(self.learner.row) for each in sealed.entries[at:])
                self._take_over(self._successor[1], sealed.counters.clock - later)
                self.backlog -= len(entry.data)
                continue
            if entry.kind is Kind.RETUNE:
                self.retune(journal.spec_of(entry))
            self._queued += len(entry.data)
            self.learner.queue.append(entry)
        pulse(self.committed)

    def _take_over(self, online: "OnlineFilter", clock: int) -> None:
        self.discard_backlog()
        self.learner, self._successor = Learner(online, None, clock), None
        self.view = self.learner.view()
        self.outputs.start(self.stored.restarts, self.view.learnt)
        self.retune(self.view.spec)

    def roll_back(self, sealed: Sealed, cause: str) -> None:
        """The record could not be stored: forget it, and all that was admitted after it."""
        lost, self._open = sealed.entries + (self._open or []), None
        self.backlog -= sum(ENTRY_BYTES + len(entry.data) for entry in lost)
        self.counters = self.stored.copy()
        self._successor = None
        self.redelivery.pending.clear()
        self.counters.interrupted |= any(entry.kind is Kind.SAMPLES for entry in lost)
        self.ticket = Ticket(self.ticket.epoch + 1, self.position)
        self._failure = f"{cause}; send again whatever was not acknowledged"
        pulse(self.committed)

    def check(self, ticket: Ticket | None = None) -> None:
        if self.deleted:
            raise NotFound(f'stream "{self.id}" was deleted')
        if ticket is not None and ticket[0] != self.ticket.epoch:
            raise Unavailable(self._failure)

    async def confirm(self, ticket: Ticket) -> None:
        """Wait until all that the ticket covers is stored."""
        while ticket[0] == self.ticket.epoch and self.position < ticket[1]:
            await self.committed.wait()
        if ticket[0] != self.ticket.epoch:
            raise Unavailable(self._failure)

    def out_of_order(self, fault: str) -> ServiceError:
        return Conflict(f'stream "{self.id}" is out of order: {fault}. Reset it, or restore a snapshot')

    @property
    def _period(self) -> float:
        """Seconds between samples, or 0 if that is not known."""
        mapping, rate = self.defined.mqtt, self.spec.rate
        return (mapping and mapping.period) or (1 / rate if rate else 0.0)

    @property
    def stale_after(self) -> float:
        return self.defined.options.stale_after or staleness.default_limit(self.stored, self._period)

    @property
    def stale(self) -> bool:
        silence = time.time() - max(self.stored.arrived, self.expected_since)
        return silence > self.stale_after and not self.stored.paused

    def figures(self) -> dict[str, Any]:
        """The status, and what only the metrics show."""
        counters = self.counters
        malformed = counters.rejected - counters.oversized - counters.unmapped
        reasons = {"malformed": malformed, "too_large": counters.oversized, "mapping": counters.unmapped}
        events = {kind: self.event_counts[kind] for kind in ("change", "gap", "health")}
        changes = {
            name: moved["change"] for name, moved in self.compared.items() if moved["change"] is not None
        }
        limits = self.defined.baseline.limits if self.defined.baseline else {}
        noticed = dict.fromkeys(self.notices(), 1)
        return self.status() | {
            "reasons": reasons,
            "events": events,
            "largest": self.largest,
            "noticed": noticed,
            "changes": changes,
            "alerting": {name: name in self.defined.alerts for name in limits},
            "arrived": self.stored.arrived or None,
        }

    def notices(self) -> dict[str, str]:
        """All that the status has to say, by code. The model's are copied, so that others can join them."""
        listened = time.monotonic() - self._mapped_at
        mapped = notices_of(self._joiner, self.counters.join, time.time(), listened) if self._joiner else {}
        compiling = {"compiling": COMPILING} if self.compiling else {}
        return {**self.view.notices, **compiling, **mapped, **self.broker_notices}

    def status(self) -> dict[str, Any]:
        stored, view = self.stored, self.view
        return {
            "id": self.id,
            "model": self.spec.model_dump(mode="json"),
            "paused": stored.paused,
            "samples": stored.samples,
            "learnt": view.learnt,
            **view.status._asdict(),
            "notices": self.notices(),
            "alerts": list(self.defined.alerts),
            "stale": self.stale,
            "stale_after": self.stale_after,
            "last_sample_time": datetime.fromtimestamp(stored.arrived, UTC).isoformat()
            if stored.arrived
            else None,
            "publish_outputs": self.defined.options.publish_outputs,
            "gaps": stored.gaps,
            "duplicates": stored.duplicates,
            "redelivered": stored.redelivered,
            # Not from the stored counters: these two are in the status as soon as the sender is told.
            "rejected": self.counters.rejected,
            "skipped": self.counters.skipped,
            "last_rejected": self.counters.last_rejected,
            "mqtt": self.defined.mqtt_fields,
            "late": stored.late,
            "unmatched": stored.unmatched,
            "irregular": stored.irregular,
            "backlog_bytes": self.backlog,
            "replayed": 1 - self.replay_left / self.replay_bytes if self.replay_left else 1.0,
            "fault": view.fault,
        }
