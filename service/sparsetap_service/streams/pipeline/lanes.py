"""A line of jobs and the threads that serve it. A job that runs long does not keep the others waiting."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from ..state.learner import OVERRUN_SECONDS, TURN_SECONDS

Job = TypeVar("Job")
Result = TypeVar("Result")

SPARE_THREADS = 4
"""They stand in for threads that are held by one long job. More would only fight over the cores and the GIL."""


class Lane(Generic[Job, Result]):
    """`run` is called on a thread, with a deadline on the monotonic clock, and `conclude` on the event loop."""

    def __init__(
        self, count: int, run: Callable[[Job, float], Result], conclude: Callable[[Job, Result], None]
    ) -> None:
        self._count, self._run, self._conclude = count, run, conclude
        self._pool = ThreadPoolExecutor(count + SPARE_THREADS, "filter")
        self._line: deque[Job] = deque()
        self._done: deque[tuple[Job, Result]] = deque()
        self._shifts: dict[asyncio.Future[None], Future[None]] = {}
        self._punctual: dict[asyncio.Future[None], asyncio.TimerHandle] = {}
        """The shifts that have not overrun. Only these count against `count`."""
        self._closed = False

    @property
    def busy(self) -> bool:
        """It holds even after the event loop has ended."""
        return not all(work.done() for work in list(self._shifts.values()))

    def add(self, job: Job) -> None:
        self._line.append(job)
        self._dispatch()

    def close(self) -> None:
        """Start nothing more. A job that is under way cannot be interrupted, and is not waited for."""
        self._closed = True
        self._line.clear()
        self._pool.shutdown(wait=False)

    def _dispatch(self) -> None:
        free = len(self._punctual) < self._count and len(self._shifts) < self._count + SPARE_THREADS
        if free and self._line and not self._closed:
            loop = asyncio.get_running_loop()
            shift = asyncio.wrap_future(work := self._pool.submit(self._shift))
            self._shifts[shift] = work
            self._punctual[shift] = loop.call_later(OVERRUN_SECONDS, self._release, shift)
            shift.add_done_callback(self._finish)

    def _shift(self) -> None:
        """On a thread: many short jobs share one hand-over from the event loop."""
        deadline = time.monotonic() + TURN_SECONDS
        while time.monotonic() < deadline:
            try:
                job = self._line.popleft()
            except IndexError:
                break
            self._done.append((job, self._run(job, deadline)))

    def _finish(self, shift: asyncio.Future[None]) -> None:
        del self._shifts[shift]
        self._release(shift)
        shift.result()

    def _release(self, shift: asyncio.Future[None]) -> None:
        """The shift has ended or overrun. Either way, what it has done is passed on and its place is free."""
        if timer := self._punctual.pop(shift, None):
            timer.cancel()
        for _ in range(len(self._done)):
            self._conclude(*self._done.popleft())
        self._dispatch()
