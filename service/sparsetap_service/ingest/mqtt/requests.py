"""Subscribing and publishing on one connection, within what the broker has announced or been found to refuse."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from .link import IN_FLIGHT, Forbidden, Link
from .refusals import FORMS, Attempt, Form, Refusals, Request

HEADER_BYTES = 10
"""The most that a PUBLISH without properties adds to its topic and payload."""


class Requests:
    """A refusal is reported and never raised, so that it holds up no other request."""

    def __init__(self, link: Link, refusals: Refusals, status_topic: str) -> None:
        self._link, self.refusals = link, refusals
        self._status = Request("publication", status_topic)
        self.unanswered: dict[Request, Attempt] = {}
        self._window = min(IN_FLIGHT, link.limits.receive_maximum)
        self._slots, self._queueing = asyncio.Semaphore(self._window), asyncio.Lock()
        limits = link.limits
        retains = limits.retain_available and (link.will is None or link.will.retain)
        allowed = [form for form in FORMS if form.qos <= limits.maximum_qos and form.retain <= retains]
        if refusals.forms.issuperset(allowed):  # In no form, so it is the status's topic that is refused.
            refusals.forms.clear()
            refusals.bar(self._status)
        self.form = next(form for form in allowed if form not in refusals.forms)

    async def round_trip(self) -> None:
        """When it returns, the broker has read all that was sent before."""
        await self._link.unsubscribe(self._status.topic)  # Never subscribed to, so this changes nothing.

    async def subscribe(self, topic: str) -> bool:
        """Whether the broker has given an answer, be it a refusal."""
        if (request := Request("subscription", topic)) in self.refusals.set_aside:
            return False
        try:
            async with self._attempt(request):
                await self._link.subscribe(topic)
            self.refusals.notices.pop(request, None)
        except Forbidden as error:
            self.refusals.report(request, f"is refused by the broker ({error}); check its access rules")
        return True

    async def unsubscribe(self, topic: str) -> None:
        if (request := Request("unsubscription", topic)) not in self.refusals.set_aside:
            async with self._attempt(request):
                await self._link.unsubscribe(topic)

    def room(self, topic: str) -> int:
        """The longest payload that the broker is thought to take on a topic."""
        return self._limit(topic) - HEADER_BYTES - len(topic.encode())

    def _limit(self, topic: str) -> int:
        return int(min(self._link.limits.maximum_packet_size, self.refusals.limit(topic)))

    async def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool = False,
        at_most_once: bool = False,
        abridge: Callable[[bytes, int], bytes | None] | None = None,
    ) -> None:
        """`abridge` gives a form of the payload within so many bytes, if there is one."""
        request, refusals = Request("publication", topic), self.refusals
        overhead = HEADER_BYTES + len(topic.encode())
        while request not in refusals.set_aside:
            limit = self._limit(topic)
            sent: bytes | None = payload
            if abridged := overhead + len(payload) > limit:
                sent = await asyncio.to_thread(abridge, payload, limit - overhead) if abridge else None
            if sent is None:
                refusals.report(
                    request, f"is left out: the broker refuses it, and it does not fit {limit:,} bytes"
                )
                return
            try:
                await self._send(
                    request, sent, overhead + len(sent), retain, 0 if at_most_once else self.form.qos
                )
            except Forbidden as error:
                if error.may_be_size and refusals.shrink(topic, overhead + len(sent)):
                    continue
                refusals.report(request, f"is refused by the broker ({error}); check its access rules")
                return
            refusals.taken(topic, overhead + len(sent), abridged)
            if abridged:
                refusals.report(
                    request, f"is abridged to {limit:,} bytes for the broker; HTTP gives all of it"
                )
            else:
                refusals.notices.pop(request, None)
            return

    async def _send(self, request: Request, payload: bytes, size: int, retain: bool, qos: int) -> None:
        async with self._attempt(request, size, self.form if request == self._status else None):
            await self._link.publish(request.topic, payload, qos, retain and self.form.retain)
            if not qos:
                await self.round_trip()  # In place of the answer that QoS 0 lacks.

    @asynccontextmanager
    async def _attempt(
        self, request: Request, size: int = 0, form: Form | None = None
    ) -> AsyncIterator[None]:
        """Holds one of the window's slots or, for a suspect, all of them."""
        alone, held, link = request in self.refusals.suspects, 0, self._link
        try:
            async with self._queueing:
                while held < (self._window if alone else 1):
                    await self._slots.acquire()
                    held += 1
            if alone:
                await self.round_trip()  # The connection was sound just before.
            link.check()
            self.unanswered[request] = Attempt(alone, size, form)
            try:
                yield
            except Forbidden:
                self.refusals.suspects.pop(request, None)
                raise
            self.refusals.suspects.pop(request, None)
        finally:
            if not link.lost:
                self.unanswered.pop(request, None)
            for _ in range(held):
                self._slots.release()
