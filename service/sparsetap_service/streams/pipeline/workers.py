"""Who runs the filters. Streams take short turns, first come first served: on threads, unless the work is tiny."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from ... import metrics
from ..state.learner import TURN_SECONDS, Question, Turn
from ..state.stream import Stream

if TYPE_CHECKING:
    from sparsetap import OnlineFilter

T = TypeVar("T")

LIGHT_TERMS, LIGHT_WORK = 256, 50_000
"""A filter this small, with this few samples times terms waiting, takes a fraction of a millisecond."""
LIGHT_ACTIVE = 64
"""With more terms in use, one of the reviews that a filter makes now and then would hold the event loop too long."""
LIGHT_SECONDS = 0.004, 0.1
"""How long light turns may hold the event loop in a row: when it is otherwise idle, and at most."""


class Workers:
    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count, "filter")
        self._free = count
        self._line: deque[Stream] = deque()
        self._due: dict[Stream, float] = {}
        """Since when each is in line or on a thread. Only the event loop touches it, so none is on two threads."""
        self._light: deque[Stream] = deque()
        self._closed = False

    def wake(self, stream: Stream) -> None:
        if stream not in self._due and not stream.learner.idle:
            self._due[stream] = time.monotonic()
            if _is_light(stream):
                # A thread would wait longer for the GIL after each kernel call than the call itself takes.
                if not self._light:
                    asyncio.get_running_loop().call_soon(self._run_light, time.monotonic())
                self._light.append(stream)
            else:
                self._line.append(stream)
                self._dispatch()

    def ask(
        self, stream: Stream, read: Callable[["OnlineFilter"], T], *, urgent: bool = False
    ) -> asyncio.Future[T]:
        """Read the filter once it has learnt all that is stored now or, if `urgent`, at its next turn."""
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()

        def deliver(question: Question) -> None:
            if future.done():
                return
            if question.fault:
                future.set_exception(stream.out_of_order(question.fault))
            else:
                future.set_result(question.answer)

        (stream.learner.urgent if urgent else stream.learner.queue).append(Question(read, deliver))
        self.wake(stream)
        return future

    def close(self) -> None:
        self._closed = True
        self._line.clear()
        self._pool.shutdown()

    def _dispatch(self) -> None:
        if self._free and self._line and not self._closed:
            self._free -= 1
            shift = asyncio.get_running_loop().run_in_executor(self._pool, self._shift)
            shift.add_done_callback(self._finish)

    def _shift(self) -> list[tuple[Stream, Turn]]:
        """On a thread: many streams with little to do share one hand-over from the event loop."""
        deadline, turns = time.monotonic() + TURN_SECONDS, []
        while time.monotonic() < deadline:
            try:
                stream = self._line.popleft()
            except IndexError:
                break
            turns.append((stream, stream.learner.turn(deadline)))
        return turns

    def _finish(self, shift: asyncio.Future[list[tuple[Stream, Turn]]]) -> None:
        self._free += 1
        for stream, turn in shift.result():
            self._conclude(stream, turn)
        self._dispatch()

    def _run_light(self, asked: float) -> None:
        # As long as the rest of the loop just took, or a loop full of sockets would starve the filters.
        now, (least, most) = time.monotonic(), LIGHT_SECONDS
        deadline = now + min(max(now - asked, least), most)
        while self._light and not self._closed:
            if time.monotonic() >= deadline:
                asyncio.get_running_loop().call_soon(self._run_light, time.monotonic())
                return
            if _is_light(stream := self._light.popleft()):
                self._conclude(stream, stream.learner.turn(deadline))
            else:
                self._line.append(stream)
                self._dispatch()

    def _conclude(self, stream: Stream, turn: Turn) -> None:
        metrics.LEARNING.observe(time.monotonic() - self._due.pop(stream))
        stream.on_turn(stream, turn)
        for question in turn.answered:
            question.deliver(question)
        self.wake(stream)


def _is_light(stream: Stream) -> bool:
    cost = stream.learner.cost
    small = cost <= LIGHT_TERMS and stream.view.status.active <= LIGHT_ACTIVE
    return small and cost * stream.backlog <= LIGHT_WORK * 8 * stream.learner.columns
