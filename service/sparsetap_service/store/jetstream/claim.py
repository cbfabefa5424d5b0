"""Ownership that the server enforces: a write succeeds only while the owner's claim is the latest one."""

import asyncio

from nats.js.api import Header

from ...errors import Unavailable
from .bus import WRONG_SEQUENCE, Bus, Refused, Stored
from .layout import Layout

EXPECTED_SUBJECT = "Nats-Expected-Last-Subject-Sequence-Subject"


async def latest_claim(bus: Bus, layout: Layout, lease: str) -> Stored | None:
    """Its sequence is the claim's number, and its data the name of the instance."""
    stream, prefix = layout.bucket("state")
    return await bus.last(stream, f"{prefix}.{lease}.owner")


class Claim:
    """The fencing token of a lease, on a partition or on the connection to the broker. Once lost, it stays lost."""

    def __init__(self, bus: Bus, layout: Layout, lease: str) -> None:
        self._bus, self._layout, self.lease = bus, layout, lease
        self.prefix = f"{layout.bucket('state')[1]}.{lease}"
        """What comes before the lease's own keys."""
        self.number = 0
        self.lost = asyncio.Event()
        self.cause = ""
        self._fence: Fence | None = None

    async def take(self, instance: str, after: int | None = None) -> None:
        """`after` is the number of the claim to succeed, if it must be a certain one."""
        subject = f"{self.prefix}.owner"
        headers = None if after is None else {Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(after)}
        self.number = await self._bus.publish(subject, instance.encode(), headers)
        self._fence = Fence(self, subject, self.number)

    async def put(self, key: str, value: bytes, headers: dict[str, str] | None = None) -> int:
        assert self._fence
        return await self._fence.write(f"{self.prefix}.{key}", value, headers)

    async def write(self, subject: str, data: bytes, headers: dict[str, str]) -> int:
        """A compare-and-set. If it fails the comparison, or its fate is unknown, the claim is lost."""
        self.check()
        try:
            return await self._bus.publish(subject, data, headers)
        except Refused as error:
            if error.code != WRONG_SEQUENCE and not error.doubt:
                raise
            self.lose("another instance has taken over" if error.code == WRONG_SEQUENCE else str(error))
        except Unavailable as error:
            self.lose(str(error))
        except BaseException:
            self.lose("a write was interrupted")
            raise
        raise Unavailable(self.cause)

    async def verify(self) -> None:
        """Ask the server whether the claim still stands."""
        self.check()
        latest = await latest_claim(self._bus, self._layout, self.lease)
        if not latest or latest.sequence != self.number:
            self.lose("another instance has taken over")
        self.check()

    def check(self) -> None:
        if self.lost.is_set():
            raise Unavailable(self.cause)

    def lose(self, cause: str) -> None:
        self.cause = self.cause or cause
        self.lost.set()


class Fence:
    """Writes into one stream that hold only while `sequence` is the last on `subject`, in the same stream."""

    def __init__(self, claim: Claim, subject: str, sequence: int) -> None:
        self._claim = claim
        # In this order: early 2.11 servers miss a header whose name is the start of the one before.
        self._headers = {
            Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(sequence),
            EXPECTED_SUBJECT: subject,
        }
        self._writing = asyncio.Lock()
        """A replicated stream takes one write at a time that expects something of a subject."""

    async def write(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> int:
        async with self._writing:
            return await self._claim.write(subject, data, self._headers | (headers or {}))
