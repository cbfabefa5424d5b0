"""Who runs the filters. Streams take short turns, first come first served: on threads, unless the work is tiny.

A filter cannot be interrupted within a sample, and one sample may take seconds. So streams whose last turn overran,
streams that search for their structure, and all the others each have a lane of threads to themselves.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from sparsetap import decisions

from ... import metrics
from ...errors import Conflict, ServiceError
from ..state.learner import Learner, Question, Turn
from ..state.spec_checks import learns_structure
from ..state.stream import Stream
from .complex_kernels import ComplexKernels
from .lanes import Lane

if TYPE_CHECKING:
    from sparsetap import OnlineFilter

T = TypeVar("T")

LIGHT_COST = 65
"""That of 64 taps and a constant. A larger filter's reviews would hold the event loop for longer than a turn."""
LIGHT_WORK = 50_000
"""Samples times cost. This much takes a fraction of a millisecond."""
LIGHT_SECONDS = 0.004, 0.1
"""How long light turns may hold the event loop in a row: when it is otherwise idle, and at most."""


class _Job(NamedTuple):
    stream: Stream
    learner: Learner
    """The stream may have another by the end of the turn."""

    def run(self, deadline: float) -> Turn:
        with decisions.at(f"stream {self.stream.id}"):
            return self.learner.turn(deadline)


class Workers:
    def __init__(self, count: int) -> None:
        self._lanes = [Lane(count, _Job.run, self._conclude) for _ in range(3)]
        self._steady, self._searching, self._slow = self._lanes
        self._due: dict[Learner, float] = {}
        """Since when each is in line or on a thread. Only the event loop touches it, so none is on two threads."""
        self._asked: dict[Stream, dict[asyncio.Future[Any], Question]] = {}
        self._light: deque[_Job] = deque()
        self.kernels = ComplexKernels(self._resume)
        self._held: set[Stream] = set()
        """Those that wait for their kernels. On the lanes' threads they would keep the others waiting too."""
        self._closed = False

    @property
    def busy(self) -> bool:
        """Whether a thread is within a turn, or compiling."""
        return self.kernels.busy or any(lane.busy for lane in self._lanes)

    def enrol(self, stream: Stream) -> None:
        """Before a stream's first turn, which is put off until its kernels are there."""
        stream.compiling = not self.kernels.request(stream.spec)
        if stream.compiling:
            self._held.add(stream)

    def wake(self, stream: Stream) -> None:
        if (learner := stream.learner) not in self._due and not learner.idle and not stream.compiling:
            self._due[learner] = time.monotonic()
            if _is_light(stream):
                # A thread would wait longer for the GIL after each kernel call than the call itself takes.
                if not self._light:
                    asyncio.get_running_loop().call_soon(self._run_light, time.monotonic())
                self._light.append(_Job(stream, learner))
            else:
                self._line_up(_Job(stream, learner))

    def ask(
        self,
        stream: Stream,
        read: Callable[["OnlineFilter"], T],
        *,
        urgent: bool = False,
        exact: bool = False,
    ) -> asyncio.Future[T]:
        """Read the filter once it has learnt all that is stored now or, if `urgent`, at its next turn.

        If a reset or a restore comes first, the new filter is read, unless the answer must be `exact`.
        """
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        if stream.ended:
            future.set_exception(stream.ended)
            return future
        self._pose(stream, future, Question(read, urgent, exact))
        future.add_done_callback(lambda _: self._withdraw(stream, future))
        return future

    def hand_over(self, stream: Stream) -> None:
        """The stream has a new learner, which takes over the questions that the old one had yet to answer."""
        for future, question in self._asked.pop(stream, {}).items():
            if future.done():
                continue
            if question.exact:
                future.set_exception(Conflict(f'stream "{stream.id}" was reset or restored meanwhile'))
            else:
                self._pose(stream, future, Question(question.read, question.urgent))

    def dismiss(self, stream: Stream, cause: ServiceError) -> None:
        """The stream computes no more. Whoever waits for its filter, now or later, gets `cause`."""
        stream.ended = cause
        stream.discard_backlog()
        self._held.discard(stream)
        for future in self._asked.pop(stream, {}):
            if not future.done():
                future.set_exception(cause)

    def close(self) -> None:
        self._closed = True
        for lane in self._lanes:
            lane.close()
        self.kernels.close()

    def _resume(self) -> None:
        held, self._held = self._held, set()
        for stream in held:
            self.enrol(stream)
            self.wake(stream)

    def _pose(self, stream: Stream, future: asyncio.Future[Any], question: Question) -> None:
        question.future = future
        self._asked.setdefault(stream, {})[future] = question
        (stream.learner.urgent if question.urgent else stream.learner.queue).append(question)
        self.wake(stream)

    def _withdraw(self, stream: Stream, future: asyncio.Future[Any]) -> None:
        if (asked := self._asked.get(stream)) is not None:
            asked.pop(future, None)
            if not asked:
                del self._asked[stream]

    def _line_up(self, job: _Job) -> None:
        if job.learner.overran:
            self._slow.add(job)
        else:
            (self._searching if learns_structure(job.stream.spec) else self._steady).add(job)

    def _run_light(self, asked: float) -> None:
        # As long as the rest of the loop just took, or a loop full of sockets would starve the filters.
        now, (least, most) = time.monotonic(), LIGHT_SECONDS
        deadline = now + min(max(now - asked, least), most)
        while self._light and not self._closed:
            if time.monotonic() >= deadline:
                asyncio.get_running_loop().call_soon(self._run_light, time.monotonic())
                return
            if _is_light((job := self._light.popleft()).stream):
                self._conclude(job, job.run(deadline))
            else:
                self._line_up(job)

    def _conclude(self, job: _Job, turn: Turn) -> None:
        stream, learner = job
        metrics.LEARNING.observe(time.monotonic() - self._due.pop(learner))
        if learner.abandoned:
            return
        stream.on_turn(stream, turn)
        for question in turn.answered:
            if (future := question.future) is None or future.done():
                continue
            if question.fault:
                future.set_exception(stream.out_of_order(question.fault))
            else:
                future.set_result(question.answer)
        self.wake(stream)


def _is_light(stream: Stream) -> bool:
    """The spec must rule out a slow sample, and the last turn must have borne that out."""
    learner, waiting = stream.learner, stream.backlog + stream.replay_left
    small = max(learner.cost, stream.cost) <= LIGHT_COST and not learner.overran
    return small and learner.cost * waiting <= LIGHT_WORK * learner.row.itemsize
