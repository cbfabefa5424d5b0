"""All the streams: in one hub, or spread over a hub for each partition of a cluster."""

import asyncio
import heapq
import zlib
from collections import defaultdict
from collections.abc import Sequence

from ..errors import Conflict, Unavailable
from .hub import Hub
from .paging import Json, paged
from .pipeline.admission import Envelope, Outcome, Term
from .reading.snapshots import Snapshots

NOT_JOINED = "the service is starting: it has not joined the cluster yet"


def partition_of(stream: str, partitions: int) -> int:
    """Part of a cluster's stored format."""
    return zlib.crc32(stream.encode(errors="replace")) % partitions


class Fleet:
    def __init__(self) -> None:
        self._parts: tuple[Sequence[Hub], Snapshots] | None = None

    def open(self, hubs: Sequence[Hub], snapshots: Snapshots) -> None:
        self._parts = hubs, snapshots

    @property
    def hubs(self) -> Sequence[Hub]:
        return self._opened()[0]

    @property
    def snapshots(self) -> Snapshots:
        return self._opened()[1]

    def of(self, stream: str) -> Hub:
        hubs = self.hubs
        return hubs[partition_of(stream, len(hubs))]

    async def deliver(self, envelopes: Sequence[Envelope], term: Term) -> list[Outcome]:
        """As `Admission.deliver`, for any mix of streams."""
        groups: dict[Hub, list[Envelope]] = defaultdict(list)
        for hub, envelope in zip(
            hubs := [self.of(envelope.stream) for envelope in envelopes], envelopes, strict=True
        ):
            groups[hub].append(envelope)
        found = await asyncio.gather(*(hub.admission.deliver(group, term) for hub, group in groups.items()))
        outcomes = dict(zip(groups, map(iter, found), strict=True))
        return [next(outcomes[hub]) for hub in hubs]

    async def statuses(self, after: str, limit: int) -> Json:
        """A page of streams as they stand, without waiting for any filter."""
        offered = await asyncio.gather(*(hub.reports.names(after, limit + 1) for hub in self.hubs))
        names = list(heapq.merge(*offered))[: limit + 1]
        shown = set(names[:limit])
        asked = (
            (hub, [name for name in own if name in shown])
            for hub, own in zip(self.hubs, offered, strict=True)
        )
        found = await asyncio.gather(*(hub.reports.statuses(own) for hub, own in asked if own))
        statuses = list(heapq.merge(*found, key=lambda status: status["id"]))
        return paged("streams", [{"id": name} for name in names], limit) | {"streams": statuses}

    async def delete_snapshot(self, snapshot: str) -> None:
        found = await asyncio.gather(*(hub.baselines.users(snapshot) for hub in self.hubs))
        if users := sorted(name for names in found for name in names):
            raise Conflict(
                f'the snapshot is the baseline of {len(users)} stream(s), such as "{users[0]}"; end that first'
            )
        await self.snapshots.delete(snapshot)

    def _opened(self) -> tuple[Sequence[Hub], Snapshots]:
        if self._parts is None:
            raise Unavailable(NOT_JOINED)
        return self._parts
