"""Each stream's model against its baseline, and the alerts for the figures that are past their limits."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import sparsetap as st

from ...errors import Invalid, NotFound, ServiceError
from ..paging import Json
from ..pipeline.group_commit import Pipeline
from ..pipeline.resources import SharedResources
from ..state.catalog import Catalog
from ..state.definition import Baseline, Definition
from ..state.stream import Stream
from .snapshots import Snapshots
from .summaries import LONGEST_REST, READ_SECONDS, REST, has_model

log = logging.getLogger(__name__)

BACK = 0.9
"""An alert clears when the change is under this share of its limit, so that it does not flap."""
TICK = 0.5

Redefine = Callable[[str, Callable[[Definition], Definition]], Awaitable[Stream]]


def alerts_for(
    figures: Mapping[str, Json], limits: Mapping[str, float], raised: tuple[str, ...]
) -> tuple[str, ...]:
    """A figure that cannot be told stays as it is."""

    def is_past(name: str) -> bool:
        change, error = figures[name]["change"], figures[name]["error"] or 0.0
        if change is None:
            return name in raised
        return bool(abs(change) > (BACK * limits[name] if name in raised else limits[name] + error))

    return tuple(filter(is_past, limits))


class Baselines:
    def __init__(
        self,
        catalog: Catalog,
        pipeline: Pipeline,
        resources: SharedResources,
        snapshots: Snapshots,
        interval: float,
        find: Callable[[str], Awaitable[Stream]],
        load_all: Callable[[], Awaitable[None]],
        redefine: Redefine,
    ) -> None:
        self._catalog, self._pipeline, self._resources = catalog, pipeline, resources
        self._snapshots, self._interval = snapshots, interval
        self._find, self._load_all, self._redefine = find, load_all, redefine
        self._moved: dict[Stream, None] = {}
        self._judged_at: WeakKeyDictionary[Stream, float] = WeakKeyDictionary()
        self._task: asyncio.Task[None] | None = None
        self._stopped = False

    async def set(self, name: str, snapshot: str, limits: dict[str, float]) -> Json:
        stream, model = await self._find(name), await self._snapshots.model(snapshot)
        present = await self._pipeline.workers.ask(stream, lambda online: online.model())
        try:
            await asyncio.to_thread(present.compare, model)
        except ValueError as error:
            raise Invalid(f'the snapshot does not fit stream "{name}": {error}') from None
        new = Baseline(snapshot, limits, replace(model, confidence=None).to_dict())
        # Alerts that stand are cleared by the judgement, with their events.
        await self._redefine(name, lambda old: replace(old, baseline=new._replace(alerts=old.alerts)))
        return await self.get(name)

    async def get(self, name: str) -> Json:
        """With every acknowledged sample."""
        stream = await self._find(name)
        await self._judge(stream, await self._pipeline.workers.ask(stream, lambda online: online.model()))
        if (baseline := stream.defined.baseline) is None:
            raise NotFound(f'stream "{name}" has no baseline')
        return {"snapshot": baseline.snapshot, "limits": baseline.limits} | {
            "figures": stream.compared,
            "alerts": list(baseline.alerts),
        }

    async def end(self, name: str) -> None:
        stream = await self._find(name)
        raised = stream.defined.alerts
        await self._redefine(name, lambda old: replace(old, baseline=None))
        stream.compared = {}
        self._tell(stream, raised, {})

    async def users(self, snapshot: str) -> list[str]:
        await self._load_all()
        baselines = ((name, stream.defined.baseline) for name, stream in self._catalog.streams.items())
        return [name for name, baseline in baselines if baseline and baseline.snapshot == snapshot]

    def note(self, stream: Stream) -> None:
        """Its model may have moved."""
        if stream.defined.baseline and not self._stopped:
            self._moved[stream] = None
            self._task = self._task or asyncio.create_task(self._keep())

    def stop(self) -> None:
        self._stopped = True
        if self._task:
            self._task.cancel()

    async def _keep(self) -> None:
        while self._moved:
            await asyncio.sleep(TICK)
            due = time.monotonic() - self._interval
            for stream in [each for each in self._moved if self._judged_at.get(each, due) <= due]:
                del self._moved[stream]
                try:
                    await self._glance(stream)
                except Exception:
                    log.exception('stream "%s" could not be compared with its baseline', stream.id)
        self._task = None

    async def _glance(self, stream: Stream) -> None:
        """It then rests for several times as long, so that the filters keep the time."""
        started = self._judged_at[stream] = time.monotonic()
        try:
            async with self._resources.summarising:
                async with asyncio.timeout(READ_SECONDS):
                    model = await self._pipeline.workers.ask(
                        stream, lambda online: online.model(), urgent=True
                    )
                await self._judge(stream, model)
        except (ServiceError, TimeoutError):
            if not (stream.ended or stream.view.fault):
                self.note(stream)
        await asyncio.sleep(min(REST * (time.monotonic() - started), LONGEST_REST))

    async def _judge(self, stream: Stream, model: st.Model) -> None:
        if (baseline := stream.defined.baseline) is None:
            return
        figures = await asyncio.to_thread(_compared, model, baseline)
        stream.compared = figures if stream.defined.baseline is baseline else stream.compared
        # A model that is still being learnt raises nothing and clears nothing.
        kept = tuple(name for name in baseline.alerts if name in baseline.limits)
        alerts = alerts_for(figures, baseline.limits, kept) if has_model(stream) and figures else kept
        if alerts == baseline.alerts:
            return
        judged = baseline._replace(alerts=alerts)
        await self._redefine(
            stream.id, lambda old: replace(old, baseline=judged) if old.baseline is baseline else old
        )
        if stream.defined.baseline is judged:
            self._tell(stream, baseline.alerts, baseline.limits)

    def _tell(self, stream: Stream, before: tuple[str, ...], limits: Mapping[str, float]) -> None:
        now = stream.defined.alerts
        for name in sorted({*before} ^ {*now}):
            event = {"type": "alert", "sample": stream.view.learnt, "figure": name, "raised": name in now}
            self._pipeline.history.tell(
                stream, event | {"limit": limits.get(name)} | stream.compared.get(name, {})
            )


def _compared(model: st.Model, baseline: Baseline) -> dict[str, Json]:
    """Empty if the stream has since been given another rate."""
    with suppress(ValueError):
        return model.compare(st.Model.from_dict(baseline.model))
    return {}
