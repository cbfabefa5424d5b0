"""The figures of each model's summary that the metrics show. They are worked out only while somebody scrapes."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import sparsetap as st

from ...errors import ServiceError
from ...metrics import Figure, summary_figures
from ..pipeline.resources import SharedResources
from ..state.learner import View
from ..state.stream import Stream

log = logging.getLogger(__name__)

READ_SECONDS = 0.5
"""How long the other streams wait for the model of a filter that is within a slow sample."""
REST, FREE_SECONDS = 9, 0.1
"""After a round's first moments, rest this many times as long as each summary took, so that filters keep the time."""
LONGEST_REST = 1.0


class _Known(NamedTuple):
    view: View | None = None
    """The stream's, when the model was read."""
    run: int = -1
    time: float = float("-inf")
    figures: Sequence[Figure] = ()


class Summaries:
    def __init__(self, resources: SharedResources, interval: float) -> None:
        self._resources, self._interval = resources, interval
        self._known: WeakKeyDictionary[Stream, _Known] = WeakKeyDictionary()
        self._round: asyncio.Task[None] | None = None

    def of(self, stream: Stream) -> Sequence[Figure]:
        known = self._known.get(stream, _Known())
        return known.figures if known.run == stream.outputs.run and has_model(stream) else ()

    async def refresh(self, streams: Sequence[Stream], seconds: float) -> None:
        """Bring these up to date in the background, the oldest first, and wait for that for up to `seconds`."""
        if not self._round or self._round.done():
            due = sorted(filter(self._is_due, streams), key=lambda each: self._known.get(each, _Known()).time)
            self._round = asyncio.create_task(self._go_round(due))
        await asyncio.wait([self._round], timeout=max(seconds, 0))

    def stop(self) -> None:
        if self._round:
            self._round.cancel()

    def _is_due(self, stream: Stream) -> bool:
        known = self._known.get(stream, _Known())
        aged = time.monotonic() - known.time >= self._interval or known.run != stream.outputs.run
        return aged and known.view is not stream.view and has_model(stream)

    async def _go_round(self, streams: Sequence[Stream]) -> None:
        began = time.monotonic()
        for stream in streams:
            async with self._resources.summarising:
                started = time.monotonic()
                with suppress(ServiceError, TimeoutError):
                    await self._summarise(stream)
                if started - began > FREE_SECONDS:
                    await asyncio.sleep(min(REST * (time.monotonic() - started), LONGEST_REST))

    async def _summarise(self, stream: Stream) -> None:
        view, run = stream.view, stream.outputs.run
        async with asyncio.timeout(READ_SECONDS):
            model = await self._resources.workers.ask(stream, lambda online: online.model(), urgent=True)
        self._known[stream] = _Known(
            view, run, time.monotonic(), await asyncio.to_thread(_figures, stream.id, model)
        )


def has_model(stream: Stream) -> bool:
    """A first guess would be the baseline from which an alert sees a change."""
    return stream.view.status.health != "warming_up" and not stream.view.fault and not stream.replay_left


def _figures(name: str, model: st.Model) -> list[Figure]:
    try:
        return summary_figures(model)
    except Exception:
        log.exception('the model of stream "%s" could not be summarised', name)
        return []
