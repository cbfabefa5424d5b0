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
from ..store.jetstream.snapshots import ClusterSnapshots
from ..streams.fleet import NOT_JOINED
from ..streams.hub import Hub
from ..streams.paging import Json
from ..streams.reading.snapshots import Snapshots
from .calls import Caller, Post
from .fit_jobs import SharedJobs
from .hub_proxy import hub_in
from .leases import Lease
from .membership import RENEW_SECONDS, Membership
from .owners import BrokerOwner, PartitionOwner
from .watchdog import watch

log = logging.getLogger(__name__)

BROKER = "broker"
LEAVE_SECONDS = 6.0
"""For handing every lease over. Past that, the others take them as after a crash."""
GRACE_SECONDS = 3.0
"""After a reconnection no lease is taken for this long, since its owner may be reconnecting too."""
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
        self._joined: tuple[Layout, Membership] | None = None
        self._partitions: list[Lease] = []
        self._broker: Lease | None = None
        self._leaving, self._forgotten = asyncio.Event(), False
        self._tasks: list[asyncio.Task[None]] = []
        self._watchdog: asyncio.Task[None] | None = None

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
            return "NATS stores nothing: it is full, or this instance's node cannot reach most of the others"
        return None

    @property
    def mqtt_connected(self) -> bool | None:
        """Only the instance that has the connection says."""
        owner = self._broker.owner if self._broker else None
        return owner.bridge.connected if isinstance(owner, BrokerOwner) else None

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
        layout, membership = self._joined
        leases = [*(lease.name for lease in self._partitions), BROKER]
        claims = await asyncio.gather(*(latest_claim(self._bus, layout, lease) for lease in leases))
        instances = await membership.look()
        owners = [name if claim and (name := claim.data.decode()) in instances else None for claim in claims]
        return {
            "name": layout.name,
            "replicas": layout.replicas,
            "instance": self._name,
            "instances": instances,
            "partitions": owners[:-1],
            "broker": owners[-1],
            "warnings": membership.warnings,
        }

    def _own_hubs(self) -> Sequence[Hub]:
        return [lease.owner.hub for lease in self._partitions if isinstance(lease.owner, PartitionOwner)]

    async def _recover(self) -> None:
        self._phase = "starting: it is connecting to NATS"
        await self._bus.connect()
        self._watchdog = asyncio.create_task(watch(self._bus, lambda: self._trouble))
        layout = await self._persist(partial(provision, self._bus, self.settings))
        post, membership = Post(self._bus, layout), Membership(self._bus, layout, self._name, self.settings)
        make_lease = partial(
            Lease, instance=self._name, post=post, layout=layout, caller=(caller := Caller(post))
        )
        make_owner = partial(self._run_partition, layout, membership)
        self._partitions = [
            make_lease(str(number), make_owner=make_owner) for number in range(layout.partitions)
        ]
        if self.settings.mqtt:
            self._broker = make_lease(BROKER, make_owner=partial(self._run_bridge, layout))
        await all_of(*(self._persist(lease.election.prepare) for lease in self._leases))
        await self._shared_jobs.share(post, caller, membership)
        await self._persist(membership.renew)
        self._joined = layout, membership
        self.fleet.open(
            [*map(hub_in, self._partitions)],
            Snapshots(ClusterSnapshots(self._bus, layout), self.settings.max_snapshots),
        )
        log.info('joined the cluster "%s" as %s', layout.name, self._name)
        jobs = [
            lease.contend(partial(self._wants, lease, membership), self._leaving) for lease in self._leases
        ]
        self._tasks = [*map(asyncio.create_task, (*jobs, self._keep_share(layout, membership)))]
        await self._persist(partial(self.fleet.statuses, "", 1))  # Every partition has answered.

    async def _connect(self, broker: str) -> None:
        assert self._broker
        await self._persist(partial(self._broker.call, "connected", [], False))

    async def _leave(self) -> None:
        self._leaving.set()
        if self._watchdog:
            self._watchdog.cancel()
        for lease in self._leases:
            lease.release.set()
        if self._tasks:
            for late in (await asyncio.wait(self._tasks, timeout=LEAVE_SECONDS))[1]:
                late.cancel()
        await self._bus.close()

    @property
    def _leases(self) -> list[Lease]:
        return [*self._partitions, *filter(None, [self._broker])]

    def _wants(self, lease: Lease, membership: Membership) -> bool:
        if time.monotonic() - self._bus.reconnected < GRACE_SECONDS:
            return False
        return lease is self._broker or sum(lease.taken for lease in self._partitions) < membership.share

    async def _keep_share(self, layout: Layout, membership: Membership) -> None:
        checked = time.monotonic()
        while not self._leaving.is_set():
            with suppress(Unavailable):
                if self._bus.reconnected > checked or self._forgotten:
                    began = time.monotonic()
                    await self._check_same_cluster(layout)
                    checked = began
                if not self._forgotten:
                    await membership.renew()
            held = [lease for lease in self._partitions if lease.owner and not lease.release.is_set()]
            for lease in held[membership.share :]:
                lease.release.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._leaving.wait(), RENEW_SECONDS)
        await membership.withdraw()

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

    def _run_partition(self, layout: Layout, membership: Membership, claim: Claim) -> PartitionOwner:
        store = PartitionStore(self._bus, layout, claim)
        return PartitionOwner(
            claim, store, Hub(store, self.settings, self.resources), membership.confirm_majority
        )

    def _run_bridge(self, layout: Layout, claim: Claim) -> BrokerOwner:
        bridge = Bridge(self.fleet, self.settings.mqtt or "", self.settings, claim)
        return BrokerOwner(claim, bridge, client_id(self.settings, layout.identity))


async def _outcome(task: asyncio.Task[None]) -> None:
    await asyncio.shield(task)
