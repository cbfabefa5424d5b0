"""Which instances there are: keys that JetStream expires. It decides how many partitions each wants, no more."""

import time
from contextlib import suppress

from ..errors import Unavailable
from ..store.jetstream.bus import Bus
from ..store.jetstream.layout import PRESENCE_SECONDS, Layout

RENEW_SECONDS = PRESENCE_SECONDS / 4


async def present(bus: Bus, layout: Layout) -> list[str]:
    stream, prefix = layout.bucket("instances")
    return sorted({key.subject.removeprefix(f"{prefix}.") async for key in bus.scan(stream, f"{prefix}.*")})


class Presence:
    def __init__(self, bus: Bus, layout: Layout, instance: str) -> None:
        self._bus, self._layout, self.instance = bus, layout, instance
        self._stream, prefix = layout.bucket("instances")
        self._key = f"{prefix}.{instance}"
        self._instances, self.renewed = [instance], time.monotonic()

    @property
    def share(self) -> int:
        """The shares of all instances add up to the partitions."""
        each, left = divmod(self._layout.partitions, len(self._instances))
        return each + (self._instances.index(self.instance) < left)

    async def renew(self) -> None:
        await self._bus.publish(self._key, b"")
        self._instances, self.renewed = await self.look(), time.monotonic()

    async def look(self) -> list[str]:
        return sorted({self.instance, *await present(self._bus, self._layout)})

    async def withdraw(self) -> None:
        with suppress(Unavailable):
            await self._bus.purge(self._stream, self._key)
