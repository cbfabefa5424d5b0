"""One instance of a cluster."""

import asyncio
import logging
import secrets
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from ..concurrency.tasks import all_of, first_of
from ..errors import Unavailable
from ..ingest.mqtt import Bridge, client_id
from ..runtime.base import Runtime
from ..settings import Settings
from ..store.jetstream.bus import PATIENCE, Bus, token
from ..store.jetstream.claim import Claim, latest_claim
from ..store.jetstream.layout import Layout, provision, stored_identity
from ..store.jetstream.partition import PartitionStore
from ..store.jetstream.snapshots import Shelf
from ..streams.fleet import NOT_JOINED
from ..streams.hub import Hub
from ..streams.paging import Json
from ..streams.reading.snapshots import Snapshots
from .calls import Caller, Post
from .fit_jobs import SharedJobs
from .hub_proxy import hub_in
from .leases import Seat
from .membership import RENEW_SECONDS, Presence
from .owners import BrokerSeat, Partition

log = logging.getLogger(__name__)

BROKER = "broker"
LEAVE_SECONDS = 6.0
"""For handing every seat over. Past that, the others take them as after a crash."""
GRACE_SECONDS = 3.0
"""After a reconnection no seat is taken for this long, since its owner may be reconnecting too."""
FORGOTTEN = (
    "NATS has none of the cluster's data; start it on its old store, or restart the instances to begin anew"
)


class Instance(Runtime):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.jobs = self._shared_jobs = SharedJobs(self.fleet, settings)
        self._name = (
            f"{token(socket.gethostname()[:40].partition('.')[0])}-{settings.port}-{secrets.token_hex(3)}"
        )
        self._bus = Bus(settings)
        self._joined: tuple[Layout, Presence] | None = None
        self._partitions: list[Seat] = []
        self._broker: Seat | None = None
        self._leaving, self._forgotten = asyncio.Event(), False
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def not_ready(self) -> str | None:
        return self._trouble or super().not_ready

    @property
    def _trouble(self) -> str | None:
        if self._bus.problem and not self._bus.client.is_connected:
            return f"the service cannot reach NATS at {self._bus.problem}"
        if self._forgotten:
            return FORGOTTEN
        if self._joined and time.monotonic() - self._joined[1].renewed > PATIENCE:
            return "NATS stores nothing: it is full, or most of its nodes are away"
        return None

    @property
    def mqtt_connected(self) -> bool | None:
        """Only the instance that has the connection says."""
        occupant = self._broker.occupant if self._broker else None
        return occupant.bridge.connected if isinstance(occupant, BrokerSeat) else None

    async def run(self) -> None:
        await first_of(self._bus.closed.wait(), *map(_outcome, self._tasks))
        if not self._leaving.is_set():
            raise OSError(f"NATS has closed the connection for good: {self._bus.client.last_error}")

    async def follow_mapping(self, stream: str) -> None:
        if self._broker:
            await self._broker.call("follow_mapping", [stream], False)

    async def figures(self) -> Json:
        figures = await super().figures()
        figures["store_ok"] &= not self._trouble
        return figures | {"partitions": len(self._own_hubs())}

    async def cluster(self) -> Json:
        if self._joined is None:
            raise Unavailable(NOT_JOINED)
        layout, presence = self._joined
        seats = [*(seat.name for seat in self._partitions), BROKER]
        claims = await asyncio.gather(*(latest_claim(self._bus, layout, seat) for seat in seats))
        instances = await presence.look()
        owners = [name if claim and (name := claim.data.decode()) in instances else None for claim in claims]
        return {
            "name": layout.name,
            "replicas": layout.replicas,
            "instance": self._name,
            "instances": instances,
            "partitions": owners[:-1],
            "broker": owners[-1],
            "warnings": presence.warnings,
        }

    def _own_hubs(self) -> Sequence[Hub]:
        return [seat.occupant.hub for seat in self._partitions if isinstance(seat.occupant, Partition)]

    async def _recover(self) -> None:
        self._phase = "starting: it is connecting to NATS"
        await self._bus.connect()
        layout = await self._persist(partial(provision, self._bus, self.settings))
        post, presence = Post(self._bus, layout), Presence(self._bus, layout, self._name, self.settings)
        make_seat = partial(
            Seat, instance=self._name, post=post, layout=layout, caller=(caller := Caller(post))
        )
        occupy = partial(self._run_partition, layout)
        self._partitions = [make_seat(str(number), occupy=occupy) for number in range(layout.partitions)]
        if self.settings.mqtt:
            self._broker = make_seat(BROKER, occupy=partial(self._run_bridge, layout))
        await all_of(*(self._persist(seat.pin.prepare) for seat in self._seats))
        await self._shared_jobs.share(post, caller, presence)
        await self._persist(presence.renew)
        self._joined = layout, presence
        self.fleet.open(
            [*map(hub_in, self._partitions)], Snapshots(Shelf(self._bus, layout), self.settings.max_snapshots)
        )
        log.info('joined the cluster "%s" as %s', layout.name, self._name)
        jobs = [seat.attend(partial(self._wants, seat, presence), self._leaving) for seat in self._seats]
        self._tasks = [*map(asyncio.create_task, (*jobs, self._keep_share(layout, presence)))]
        await self._persist(partial(self.fleet.statuses, "", 1))  # Every partition has answered.

    async def _connect(self, broker: str) -> None:
        assert self._broker
        await self._persist(partial(self._broker.call, "connected", [], False))

    async def _leave(self) -> None:
        self._leaving.set()
        for seat in self._seats:
            seat.surplus.set()
        if self._tasks:
            for late in (await asyncio.wait(self._tasks, timeout=LEAVE_SECONDS))[1]:
                late.cancel()
        await self._bus.close()

    @property
    def _seats(self) -> list[Seat]:
        return [*self._partitions, *filter(None, [self._broker])]

    def _wants(self, seat: Seat, presence: Presence) -> bool:
        if time.monotonic() - self._bus.reconnected < GRACE_SECONDS:
            return False
        return seat is self._broker or sum(seat.taken for seat in self._partitions) < presence.share

    async def _keep_share(self, layout: Layout, presence: Presence) -> None:
        checked = time.monotonic()
        while not self._leaving.is_set():
            with suppress(Unavailable):
                if self._bus.reconnected > checked or self._forgotten:
                    began = time.monotonic()
                    await self._check_same_cluster(layout)
                    checked = began
                if not self._forgotten:
                    await presence.renew()
            held = [seat for seat in self._partitions if seat.occupant and not seat.surplus.is_set()]
            for seat in held[presence.share :]:
                seat.surplus.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._leaving.wait(), RENEW_SECONDS)
        await presence.withdraw()

    async def _check_same_cluster(self, layout: Layout) -> None:
        """The servers may have come back with another store."""
        identity = await stored_identity(self._bus, layout)
        if identity not in (None, layout.identity):
            raise OSError(
                f'the cluster "{layout.name}" has been made anew in NATS; start this instance again to join it'
            )
        if identity is None and not self._forgotten:
            log.error(FORGOTTEN)
        self._forgotten = identity is None

    def _run_partition(self, layout: Layout, claim: Claim) -> Partition:
        store = PartitionStore(self._bus, layout, claim)
        return Partition(claim, store, Hub(store, self.settings, self.commons))

    def _run_bridge(self, layout: Layout, claim: Claim) -> BrokerSeat:
        bridge = Bridge(self.fleet, self.settings.mqtt or "", self.settings, claim)
        return BrokerSeat(claim, bridge, client_id(self.settings, layout.identity))


async def _outcome(task: asyncio.Task[None]) -> None:
    await asyncio.shield(task)
