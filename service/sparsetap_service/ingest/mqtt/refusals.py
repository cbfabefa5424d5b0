"""What the broker refuses, as learnt over many connections.

An MQTT 3.1.1 broker announces no limits, and refuses by hanging up. So a request that is unanswered when a
connection ends becomes a suspect, and is sent alone from then on. One that ends the connection again and again
is the offender: it is made smaller or plainer if it can be, and is otherwise set aside.
"""

import logging
import math
import time
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeVar

log = logging.getLogger(__name__)

STRIKES = 2
"""Connections that a request must end on its own. One could be chance."""
RETRY_SECONDS = 3600.0
"""Then what was set aside is tried again, since the broker may have been mended. That may cost some connections."""
MAX_TOPICS = 40_000
"""In each table, past which the oldest is forgotten: four for each of 10,000 streams."""

K = TypeVar("K")
V = TypeVar("V")


class Request(NamedTuple):
    kind: Literal["subscription", "unsubscription", "publication"]
    topic: str


class Form(NamedTuple):
    qos: int
    retain: bool


FORMS = (Form(1, True), Form(1, False), Form(0, True), Form(0, False))
"""Of publications, the best first."""


class Attempt(NamedTuple):
    alone: bool
    size: int = 0
    """Of a publication's packet."""
    form: Form | None = None
    """Given with the status, which goes first on each connection and so tries the form for all."""


class Refusals:
    def __init__(self) -> None:
        self.notices: dict[Request, str] = {}
        self.suspects: dict[Request, int] = {}
        """With the strikes against each."""
        self.set_aside: dict[Request, None] = {}
        self.forms: set[Form] = set()
        self._limits: dict[str, int] = {}
        """Sizes that are being tried, by topic."""
        self._limit = math.inf
        """The size that a smaller form has shown to work."""
        self._largest_taken = 0
        self._retry_at = math.inf

    def limit(self, topic: str) -> float:
        return min(self._limit, self._limits.get(topic, math.inf))

    def report(self, request: Request, problem: str) -> None:
        notice = f"The {request.kind} to {request.topic!r} {problem}."
        if self.notices.get(request) != notice:
            log.warning("the %s to %r %s", *request, problem)
            _put(self.notices, request, notice)

    def taken(self, topic: str, size: int, abridged: bool) -> None:
        self._largest_taken = max(self._largest_taken, size)
        if abridged and topic in self._limits:
            self._limit = min(self._limit, self._limits.pop(topic))

    def shrink(self, topic: str, size: int) -> bool:
        """Halve what may be published on a topic, unless the size cannot be why it was refused."""
        if size <= self._largest_taken:
            return False
        _put(self._limits, topic, max(size // 2, self._largest_taken))
        self._retry_later()
        return True

    def blame(self, unanswered: Mapping[Request, Attempt]) -> bool:
        """A connection was lost with these under way. Returns whether that taught anything."""
        news = False
        for request, attempt in unanswered.items():
            if request not in self.suspects:
                _put(self.suspects, request, 0)
                news, self._largest_taken = True, 0  # The broker may come back with other limits.
            elif attempt.alone:
                news = True
                self.suspects[request] += 1
                if self.suspects[request] >= STRIKES:
                    self.suspects[request] = 0
                    self._convict(request, attempt)
        return news

    def bar(self, request: Request) -> None:
        _put(self.set_aside, request, None)
        self.report(
            request,
            "makes the broker end the connection, and is set aside; check the broker's limits and rules",
        )

    def forget(self, requests: Iterable[Request]) -> None:
        for request in requests:
            self.notices.pop(request, None)
            self.suspects.pop(request, None)
            self.set_aside.pop(request, None)
            self._limits.pop(request.topic, None)

    def expire(self) -> bool:
        """Give everything another chance, if it is time. A notice stays until its request succeeds."""
        if time.monotonic() < self._retry_at:
            return False
        self.set_aside, self.forms, self._limits = {}, set(), {}
        self._limit = self._retry_at = math.inf
        return True

    def _convict(self, request: Request, attempt: Attempt) -> None:
        self._retry_later()
        if attempt.form:
            self.forms.add(attempt.form)
        elif not self.shrink(request.topic, attempt.size):
            self.bar(request)

    def _retry_later(self) -> None:
        self._retry_at = min(self._retry_at, time.monotonic() + RETRY_SECONDS)


def _put(table: dict[K, V], key: K, value: V) -> None:
    table[key] = value
    if len(table) > MAX_TOPICS:
        del table[next(iter(table))]
