"""The parts of a running service, and the order in which they start and stop."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from sparsetap.labels import filled_in

from ..errors import Conflict, Invalid, NotFound, Unavailable
from ..fits.jobs import Jobs
from ..settings import Declared, Settings
from ..streams.fleet import Fleet
from ..streams.hub import Hub
from ..streams.paging import Json
from ..streams.pipeline.resources import SharedResources
from ..streams.state import spec_checks
from .compiling import compile_filters

log = logging.getLogger(__name__)

T = TypeVar("T")

RECOVERING = "starting: it is recovering streams"
SUMMARY_SECONDS = 0.5
"""The longest that a scrape waits for summaries to be brought up to date."""


class Runtime(ABC):
    """What the routes see, whether the service runs alone or in a cluster."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.fleet, self.resources = settings, Fleet(), SharedResources(settings)
        self.jobs = Jobs(self.fleet, settings)
        self.compiling = True
        self._phase: str | None = "starting"

    @property
    def not_ready(self) -> str | None:
        """The reason, if there is one. A broker that is away is none: the other doors still work."""
        if self._phase == RECOVERING and (hubs := self._own_hubs()):
            loaded, total = map(sum, zip(*(hub.recovery.progress for hub in hubs), strict=True))
            return f"the service is {RECOVERING}, {loaded:,} of {total:,} so far"
        return self._phase and f"the service is {self._phase}"

    @property
    @abstractmethod
    def mqtt_connected(self) -> bool | None: ...

    async def start(self) -> None:
        self._phase = "starting: it is compiling filters"
        await compile_filters()
        self.compiling = False
        self._phase = RECOVERING
        await self._recover()
        self._phase = "starting: it is creating the declared streams"
        for name, declared in self.settings.streams.items():
            await self._persist(partial(self._declare, name, declared))
        if self.settings.mqtt:
            self._phase = "starting: it is connecting to the broker"
            await self._connect(self.settings.mqtt)
        self._phase = None
        log.info("ready")

    async def run(self) -> None:
        """After `start`: raises if the service cannot go on."""
        await asyncio.Future()

    async def stop(self) -> None:
        self._phase = "stopping"
        await self.jobs.stop()
        await self._leave()
        self.resources.workers.close()

    @abstractmethod
    async def follow_mapping(self, stream: str) -> None: ...

    async def figures(self) -> Json:
        """What the metrics show of the streams that run in this process."""
        total: Json = {"streams": [], "healths": Counter(), "replaying": 0, "stale": 0, "store_ok": True}
        deadline = time.monotonic() + SUMMARY_SECONDS
        for hub in self._own_hubs():
            most = self.settings.metrics_streams - len(total["streams"])
            own = await hub.reports.figures(most, deadline - time.monotonic())
            for key in ("streams", "healths", "replaying", "stale"):
                total[key] += own[key]
            total["store_ok"] &= own["store_ok"]
        return total

    async def cluster(self) -> Json:
        raise NotFound("this service is not part of a cluster; start it with --nats")

    @abstractmethod
    def _own_hubs(self) -> Sequence[Hub]: ...

    @abstractmethod
    async def _recover(self) -> None: ...

    @abstractmethod
    async def _connect(self, broker: str) -> None: ...

    @abstractmethod
    async def _leave(self) -> None: ...

    async def _persist(self, step: Callable[[], Awaitable[T]]) -> T:
        """A step of the start, repeated until the store allows it."""
        while True:
            try:
                return await step()
            except Unavailable as error:
                if self._phase != (phase := f"starting: {error}"):
                    self._phase = phase
                    log.warning("%s; trying again", error)
                await asyncio.sleep(1)

    async def _declare(self, name: str, declared: Declared) -> None:
        """Create a stream of the configuration file, or retune it to match. What it has learnt is never dropped."""
        spec = filled_in(declared.model, spec_checks.labels_from(declared.mqtt, declared.model))
        hub, model = self.fleet.of(name), spec_checks.fields_of(spec)
        try:
            with suppress(NotFound):
                if spec_checks.parse((await hub.status(name, False))["model"]) != spec:
                    await hub.update(name, model, None)
            await hub.create(name, model, None, declared.mqtt)
            await hub.configure(name, declared.options(only_given=False))
        except (Invalid, Conflict) as error:
            log.error('the declared stream "%s" is left as it was: %s', name, error)
