"""A stream's sequence and counters: which samples are new, where time is broken, and the counts.

A sender that numbers its samples may send them again, or may reboot and count from 0 without saying so. The
numbers alone cannot tell the two apart, but the values can. So a stream keeps checksums of the samples
numbered 0, 1, 2, 4, 8 and so on. A true repeat matches them.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sparsetap_client.wire import Block

from ...mapping.joins.joined import Joined
from ...mapping.spec import Mapping

EARLIER_RUNS = 3
"""How many past runs are remembered, so that a redelivery may reach back over a change of `run`."""
UNNUMBERED = -1
_DIGITS = 4  # Hex digits a checksum. A chance match is caught at the next one.
_UNSEEN = "-" * _DIGITS


@dataclass
class Counters:
    """Stored with every journal record, so the fields' names are part of the format. A new one needs a default."""

    samples: int = 0
    gaps: int = 0
    duplicates: int = 0
    rejected: int = 0
    skipped: int = 0
    clock: int = 0
    """Samples and other entries ever journalled. Unlike `samples`, no reset takes it back."""
    oversized: int = 0
    unmapped: int = 0
    """These two are among the `rejected`."""
    late: int = 0
    unmatched: int = 0
    irregular: int = 0
    last_rejected: dict[str, Any] | None = None
    join: dict[str, Any] | None = None
    """The state of the mapping's join. Like `last_rejected`, it is replaced and never changed in place."""
    paused: bool = False
    interrupted: bool = False
    """Samples were turned away, so the next ones follow a gap unless their `seq` shows otherwise."""
    run: int = 0
    next_seq: int = UNNUMBERED
    marks: str = ""
    """The checksums of this run's samples 0, 1, 2, 4 and so on."""
    earlier: tuple[tuple[int, int, str], ...] = ()
    """`run`, `next_seq` and `marks` of past runs, latest first. Replaced, never changed in place."""
    receipts: str = ""
    """The fingerprints of the MQTT messages in this record alone, in hexadecimal. A checkpoint has all that count."""
    redelivered: int = 0
    """MQTT messages dropped because they were stored already."""
    serial: int = 0
    confirmed: int = -1
    """The serial number of the latest MQTT delivery, and the last whose acknowledgement the broker had."""
    arrived: float = 0.0
    usual_pause: float = 0.0
    """When the last new sample was taken, in seconds since 1970 or 0 if unknown; and the usual time between two."""
    restarts: int = 0
    """Resets and restores, modulo 2¹⁶: the `run` of the stream's outputs."""

    def copy(self) -> "Counters":
        return Counters(**vars(self))

    def missed_before(self, block: Block) -> int | None:
        """How many samples the numbering shows to be missing before a block that is yet to be admitted, if any."""
        if block.seq is None or block.run != self.run or not UNNUMBERED < self.next_seq < block.seq:
            return None
        return block.seq - self.next_seq

    def number_of(self, block: Block) -> int:
        """The stream's number for the first row of a block that it has just admitted. Negative if unknown.

        That of a repeat is right only if no gap has come since.
        """
        if block.seq is None or not len(block.rows):
            return self.samples - len(block.rows)
        return self.samples - (self.next_seq - block.seq) if block.run == self.run else UNNUMBERED

    def blocks_of(self, joined: Joined, mapping: Mapping) -> Iterator[tuple[Block, int | None]]:
        """Each to be admitted before the next is taken, with the length of the gap before it if that is known."""
        for number, rows in enumerate(joined.stretches):
            missed = None if self.interrupted else joined.missed.get(number)
            self.interrupted |= number > 0
            if rows:
                yield Block(mapping.samples_of(rows), joined.seq), missed

    def admit(self, block: Block) -> tuple[bool, int]:
        """Count a block. Returns whether a gap comes before it, and how many of its first rows are old."""
        count, seq = len(block.rows), block.seq
        if not count:
            return False, 0
        gap, old = block.run != self.run, 0
        expected, checksums = self._recall(block.run) if gap else (self.next_seq, self.marks)
        if seq is None:
            gap |= self.interrupted
        else:
            if expected == UNNUMBERED:
                gap |= seq != self.samples
            elif seq >= expected:
                gap |= seq > expected
            elif _starts_anew(block, seq, expected, checksums):
                gap, checksums = True, ""
            else:
                old = min(count, expected - seq)
                self.duplicates += old
                if old == count:
                    return False, old
            for slot, checksum in _checksums_of(block, seq, old):
                checksums = checksums.ljust(slot * _DIGITS, "-") + checksum
            expected = seq + count
        if block.run != self.run:
            others = (past for past in self.earlier if past[0] != block.run)
            leaving = [(self.run, self.next_seq, self.marks)] * (self.next_seq != UNNUMBERED)
            self.earlier = (*leaving, *others)[:EARLIER_RUNS]
        self.run, self.next_seq, self.marks, self.interrupted = block.run, expected, checksums, False
        gap &= self.samples > 0
        self.gaps += gap
        self.samples += count - old
        return gap, old

    def _recall(self, run: int) -> tuple[int, str]:
        return next(((past[1], past[2]) for past in self.earlier if past[0] == run), (UNNUMBERED, ""))


def _starts_anew(block: Block, seq: int, expected: int, checksums: str) -> bool:
    """Whether a block that is numbered as old comes from a sender that has started counting again."""
    if 2 * seq >= expected:
        return False  # A short step back is a late or repeated message, whatever it holds.
    found = [
        (checksums[slot * _DIGITS :][:_DIGITS] or _UNSEEN, checksum)
        for slot, checksum in _checksums_of(block, seq, 0)
    ]
    matches = [known == checksum for known, checksum in found if known != _UNSEEN]
    return not all(matches) if matches else bool(found)


def _checksums_of(block: Block, seq: int, skip: int) -> Iterator[tuple[int, str]]:
    """The checksums within a block, past its first `skip` rows. Slot 0 is sample 0, and slot n is sample 2ⁿ⁻¹."""
    first, last = seq + skip, seq + len(block.rows) - 1
    for slot in range((first - 1).bit_length() + 1 if first else 0, last.bit_length() + 1):
        row = block.rows[(1 << slot >> 1) - seq]
        yield slot, f"{zlib.crc32(row.tobytes()):08x}"[:_DIGITS]
