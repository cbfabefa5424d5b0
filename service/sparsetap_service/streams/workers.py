"""The threads that run filters. Streams with work take short turns, first come first served."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from .. import timings
from .learner import TURN_SECONDS, Question, Turn
from .stream import Stream

if TYPE_CHECKING:
    from sparsetap import OnlineFilter

T = TypeVar("T")


class Workers:
    def __init__(self, count: int, on_turn: Callable[[Stream, Turn], None]) -> None:
        self._pool = ThreadPoolExecutor(count, "filter")
        self._free, self._on_turn = count, on_turn
        self._line: deque[Stream] = deque()
        self._due: dict[Stream, float] = {}
        """Since when each is in line or on a thread. Only the event loop touches it, so none is on two threads."""
        self._closed = False

    def wake(self, stream: Stream) -> None:
        if stream not in self._due and not stream.learner.idle:
            self._due[stream] = time.monotonic()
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
            timings.LEARNING.observe(time.monotonic() - self._due.pop(stream))
            self._on_turn(stream, turn)
            for question in turn.answered:
                question.deliver(question)
            self.wake(stream)
        self._dispatch()
