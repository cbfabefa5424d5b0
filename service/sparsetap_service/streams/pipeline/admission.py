"""Admitting messages to their streams, with backpressure. HTTP, WebSockets and MQTT all come through here."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from sparsetap.specs import AnySpec
from sparsetap_client.wire import Block, Outputs, WireError, decode, encode_outputs

from ...errors import BirthWanted, Conflict, Invalid, NotFound, ServiceError, TooLarge, Unavailable
from ...settings import Settings
from ..state.outputs import Awaited
from ..state.stream import Published, Stream, Ticket
from .group_commit import Pipeline

BATCH_BYTES = 2**19
"""What a connection gathers while its last batch is being stored."""
BURST = 256
"""Messages handled in a row before other connections get the event loop."""
UNCHECKED_BYTES = 512
"""Of samples that a stream may admit before the backlog is looked at again."""
RETAINED = "\0"
"""Before an envelope's topic, it marks a retained message. No topic has it, so an older instance passes over that."""

Term = tuple[int, ...]
"""Two numbers that name a connection to the broker, and are higher for a later one. They may be followed by the
delivery's `serial` and `confirmed`, for the redelivery filter."""
Outcome = int | ServiceError
_Expected = list[tuple[Stream, Awaited]]
"""One for each message that was admitted."""


class Envelope(NamedTuple):
    """A message for one stream. All but the first two fields are for MQTT."""

    stream: str
    payload: bytes | str | Block
    mapped_topic: str | None = None
    arrived: float = 0.0
    redelivered: bool = False
    fingerprint: bytes = b""


class Admission:
    def __init__(
        self, settings: Settings, pipeline: Pipeline, find: Callable[[str], Awaitable[Stream]]
    ) -> None:
        self._settings, self._pipeline, self._find = settings, pipeline, find
        self._term: Term = (0, 0)

    async def deliver(self, envelopes: Sequence[Envelope], term: Term | None = None) -> list[Outcome]:
        """Store messages in order. Gives for each its stream's count of samples, or why it was refused.

        It waits while the backlog is full. After `Unavailable`, each stream has taken some first part of its
        messages, perhaps none or all. A `term` marks the broker's connection, which many streams share.
        """
        return await self._store(envelopes, term, None)

    async def predict(self, envelopes: Sequence[Envelope]) -> list[bytes | ServiceError]:
        """As `deliver`, but it waits for the filter too, and gives each message's outputs in binary."""
        expected: _Expected = []
        try:
            outcomes = await self._store(envelopes, None, expected)
            for stream, awaited in expected:
                await stream.until_predicted(awaited)
        finally:
            for stream, awaited in expected:
                del stream.outputs.awaited[awaited]
        answers = (_answer(awaited) for _, awaited in expected)
        return [outcome if isinstance(outcome, ServiceError) else next(answers) for outcome in outcomes]

    async def _store(
        self, envelopes: Sequence[Envelope], term: Term | None, expected: _Expected | None
    ) -> list[Outcome]:
        outcomes: list[Outcome] = []
        tickets: dict[Stream, Ticket] = {}
        for start in range(0, len(envelopes), BURST):
            if start:
                await asyncio.sleep(0)
            for name, run in groupby(envelopes[start : start + BURST], itemgetter(0)):
                await self._admit_run(name, run, term, tickets, outcomes, expected)
        for stream, ticket in tickets.items():
            await stream.confirm(ticket)
        return outcomes

    async def _admit_run(
        self,
        name: str,
        run: Iterable[Envelope],
        term: Term | None,
        tickets: dict[Stream, Ticket],
        outcomes: list[Outcome],
        expected: _Expected | None,
    ) -> None:
        """Messages in a row for one stream. The checks hold until the next wait, so small messages share them."""
        stream, pipeline, unchecked = None, self._pipeline, 0
        for envelope in run:
            try:
                if stream is None or stream.backlog > unchecked:
                    if stream:
                        pipeline.push(stream)
                    stream = None
                    size = _size_of(envelope[1])  # From another instance it comes as a list.
                    while not pipeline.has_room(found := await self._find(name), term is not None, size):
                        await pipeline.eased.wait()
                    self._check_term(term)
                    stream = found
                    stream.check(tickets.get(stream))  # Nothing may overtake a message that was lost.
                    unchecked = stream.backlog + UNCHECKED_BYTES
                wants_birth = self._admit(stream, term or (), expected, *envelope[1:])
                tickets[stream] = stream.ticket
                outcomes.append(BirthWanted("a birth was missed") if wants_birth else stream.counters.samples)
            except (Invalid, Conflict, NotFound) as error:
                outcomes.append(error)
        if stream:
            pipeline.push(stream, urgent=term is not None or expected is not None)

    def _check_term(self, term: Term | None) -> None:
        """What an earlier connection still brings has been sent again on the later one."""
        if term is not None:
            if (term := (term[0], term[1])) < self._term:  # From another instance it comes as a list.
                raise Unavailable("a later connection to the broker has taken over")
            self._term = term

    def _admit(
        self,
        stream: Stream,
        term: Term,
        expected: _Expected | None,
        payload: bytes | str | Block,
        topic: str | None,
        arrived: float,
        redelivered: bool,
        fingerprint: bytes,
    ) -> bool:
        """Returns whether a Sparkplug node should be asked for a rebirth."""
        retained = topic is not None and topic.startswith(RETAINED)
        try:
            if fingerprint and stream.is_redelivery(fingerprint, redelivered, *term[2:]):
                return False
            if not isinstance(payload, Block) and len(payload) > self._settings.max_message_bytes:
                raise TooLarge.over(self._settings.max_message_bytes)
            if topic is not None and isinstance(payload, bytes):
                return stream.admit_mapped(
                    Published(topic.removeprefix(RETAINED), payload, arrived, redelivered, retained)
                )
            # Where nobody gets the predictions, a message without `y` is a mistake.
            predicts = expected is not None or bool(stream.defined.options.publish_outputs)
            block = _decode(payload, stream.spec, predicts)
            if expected is None:
                stream.admit(block)
            else:
                self._pipeline.note_reading(stream)  # For a message that it may have to send again.
                expected.append((stream, stream.admit_awaited(block)))
        except Invalid as error:
            if retained:
                return False
            stream.reject(topic, payload, error)
            # A publisher is not answered, so it cannot send the samples again in their place.
            if term and (topic is None or isinstance(error, TooLarge)):
                stream.lose(topic)
            raise
        return False


def _size_of(payload: bytes | str | Block) -> int:
    return payload.rows.nbytes if isinstance(payload, Block) else len(payload)


def _answer(awaited: Awaited) -> bytes:
    learnt = awaited.result()
    first = learnt.first if awaited.numbered else None
    return encode_outputs(Outputs(learnt.predicted, learnt.residual, first, awaited.run, 0, awaited.samples))


def _decode(payload: bytes | str | Block, spec: AnySpec, predicts: bool) -> Block:
    if isinstance(payload, Block):
        return payload
    try:
        return decode(
            payload, spec.inputs if predicts else None, complex_inputs=spec.inputs if spec.complex else None
        )
    except WireError as error:
        raise Invalid(str(error)) from None
