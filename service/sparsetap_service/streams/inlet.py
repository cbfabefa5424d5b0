"""The way in for samples, whichever door they came by."""

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sparsetap_client.wire import Block, WireError, decode

from ..errors import Conflict, Invalid, NotFound, ServiceError, TooLarge, Unavailable
from ..settings import Settings
from .pipeline import Pipeline
from .stream import Published, Stream, Ticket

BATCH_BYTES = 2**19
"""What a connection gathers while its last batch is being stored."""
BURST = 256
"""Messages handled in a row before other connections get the event loop."""

Term = tuple[int, int]
"""Names a connection to the broker. A later one has a higher term."""
Outcome = int | ServiceError


class Parcel(NamedTuple):
    """A message for one stream. All but the first two fields are for MQTT."""

    stream: str
    payload: bytes | str | Block
    mapped_topic: str | None = None
    arrived: float = 0.0
    redelivered: bool = False
    receipt: bytes = b""


class Inlet:
    def __init__(self, settings: Settings, pipeline: Pipeline, find: Callable[[str], Stream]) -> None:
        self._settings, self._pipeline, self._find = settings, pipeline, find
        self._term: Term = (0, 0)

    async def deliver(self, parcels: Sequence[Parcel], term: Term | None = None) -> list[Outcome]:
        """Store messages in order. Gives for each its stream's count of samples, or why it was refused.

        It waits while the backlog is full. After `Unavailable`, each stream has taken some first part of its
        messages, perhaps none or all. A `term` marks the broker's connection, which many streams share.
        """
        outcomes: list[Outcome] = []
        tickets: dict[Stream, Ticket] = {}
        for number, parcel in enumerate(
            map(Parcel._make, parcels), 1
        ):  # From another instance, they are lists.
            try:
                stream = self._find(parcel.stream)
                while not self._pipeline.has_room(stream, shared=term is not None):
                    await self._pipeline.eased.wait()
                    stream = self._find(parcel.stream)
                if term is not None:
                    self._check_term((term[0], term[1]))
                stream.check(tickets.get(stream))  # Nothing may overtake a message that was lost.
                self._admit(stream, parcel)
                tickets[stream] = stream.ticket
                outcomes.append(stream.ledger.samples)
            except (Invalid, Conflict, NotFound) as error:
                outcomes.append(error)
            if number % BURST == 0:
                await asyncio.sleep(0)
        for stream, ticket in tickets.items():
            await stream.confirm(ticket)
        return outcomes

    def _check_term(self, term: Term) -> None:
        """What an earlier connection still brings has been sent again on the later one."""
        if term < self._term:
            raise Unavailable("a later connection to the broker has taken over")
        self._term = term

    def _admit(self, stream: Stream, parcel: Parcel) -> None:
        payload, topic = parcel.payload, parcel.mapped_topic
        try:
            if parcel.receipt:
                stream.open()
                if parcel.redelivered and parcel.receipt in stream.receipts:
                    return
                stream.receipts.pending += parcel.receipt
            if isinstance(payload, Block):
                stream.admit(payload)
            elif len(payload) > self._settings.max_message_bytes:
                raise TooLarge.over(self._settings.max_message_bytes)
            elif topic is not None and isinstance(payload, bytes):
                stream.admit_mapped(Published(topic, payload, parcel.arrived, parcel.redelivered))
            else:
                stream.admit(_decode(payload))
        except Invalid as error:
            stream.reject(topic, payload, error)
            raise
        finally:
            self._pipeline.push(stream)


def _decode(payload: bytes | str) -> Block:
    try:
        return decode(payload)
    except WireError as error:
        raise Invalid(str(error)) from None
