"""What a stream's checkpoints and journal say of it, found without learning a sample."""

import logging
from typing import NamedTuple

import sparsetap as st
from sparsetap.specs import AnySpec

from ...store.base import Record
from .. import journal
from ..journal import Entry, Kind
from ..ordering.counters import Counters
from .definition import Definition
from .learner import Learner, filter_of

log = logging.getLogger(__name__)


class Rebuilt(NamedTuple):
    start: int
    """The position of the checkpoint that was used, or 0."""
    learner: Learner
    entries: list[Entry]
    """What the learner has yet to go through: the end of the journal."""
    counters: Counters
    spec: AnySpec
    """These two are as they will be once it has."""


def rebuild(defined: Definition, checkpoints: list[Record], kept: list[Record], position: int) -> Rebuilt:
    """`position` is that of the stream's last record."""
    online, counters, start = _newest_intact(defined, checkpoints)
    records, clock = [record for record in kept if record.position > start], counters.clock
    trimmed = (records[0].position if records else position + 1) > start + 1
    fault, row = "its checkpoints are damaged" if trimmed else None, journal.row_type(online.spec)
    last, entries, damage = read_records(records)
    counters = last or counters
    for lost in damage:
        log.error('stream "%s": journal record %d is lost and becomes a gap: %s', *lost)
    # As when it first ran, a reset or a restore discards all that came before it.
    if restarts := [at for at, entry in enumerate(entries) if entry.kind in (Kind.RESET, Kind.LOAD)]:
        passed, entries = entries[: restarts[-1] + 1], entries[restarts[-1] + 1 :]
        clock += sum(entry.ticks(row) for entry in passed)
        try:
            online, fault = filter_of(passed[-1]), None
        except ValueError as error:
            fault = f"its filter failed with {error!r}"
    spec = online.spec
    if not fault:
        # The same already, unless records were lost.
        counters.clock = clock + sum(entry.ticks(row) for entry in entries)
        counters.samples = online.samples + sum(e.ticks(row) for e in entries if e.kind is Kind.SAMPLES)
        counters.gaps += len(damage)
        if retunes := [entry for entry in entries if entry.kind is Kind.RETUNE]:
            spec = journal.spec_of(retunes[-1])
    return Rebuilt(start, Learner(online, fault, clock), entries, counters, spec)


def read_records(records: list[Record]) -> tuple[Counters | None, list[Entry], list[tuple[str, int, str]]]:
    """The last intact counters, the entries, and where and why a record was damaged. Such a one becomes a gap."""
    counters, entries, damage = None, [], []
    for name, position, payload in records:
        try:
            counters, found = journal.unpack(payload)
        except ValueError as error:
            found = [Entry(Kind.GAP)]
            damage.append((name, position, str(error)))
        entries += found
    return counters, entries, damage


def _newest_intact(defined: Definition, checkpoints: list[Record]) -> tuple["st.OnlineFilter", Counters, int]:
    for name, position, payload in checkpoints:
        try:
            counters, (entry,) = journal.unpack(payload)
            return st.restore(bytes(entry.data)), counters, position
        except ValueError as error:
            log.error('stream "%s": passing over checkpoint %d: %s', name, position, error)
    return defined.create(), Counters(), 0
