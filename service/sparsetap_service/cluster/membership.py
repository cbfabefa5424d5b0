"""Which instances there are: keys that JetStream expires. It decides how many partitions each wants, no more."""

import logging
import time
from contextlib import suppress

import orjson

from ..errors import Unavailable
from ..settings import Settings
from ..store.jetstream.bus import Bus, Refused
from ..store.jetstream.layout import MEMBERSHIP_SECONDS, Layout

log = logging.getLogger(__name__)

RENEW_SECONDS = MEMBERSHIP_SECONDS / 4
FRESH_SECONDS = 3.0
"""From a cut to a successor's claim takes an election, of at least this long, and then a second."""


async def members(bus: Bus, layout: Layout) -> dict[str, dict[str, object]]:
    """Each instance, with the settings in which all should agree."""
    stream, prefix = layout.bucket("instances")
    keys = bus.scan(stream, f"{prefix}.*")
    return {key.subject.removeprefix(f"{prefix}."): orjson.loads(key.data) async for key in keys}


def _shared(settings: Settings) -> dict[str, object]:
    """Nothing secret."""
    return {"mqtt": bool(settings.mqtt), "token": bool(settings.token)} | {
        name: getattr(settings, name) for name in ("mqtt_prefix", "mqtt_client_id", "max_message_bytes")
    }


class Membership:
    def __init__(self, bus: Bus, layout: Layout, instance: str, settings: Settings) -> None:
        self._settings = _shared(settings)
        self.warnings: list[str] = []
        self._bus, self._layout, self.instance = bus, layout, instance
        self._stream, prefix = layout.bucket("instances")
        self._key = f"{prefix}.{instance}"
        self._instances, self.renewed = [instance], time.monotonic()
        self._withdrawn = False

    @property
    def share(self) -> int:
        """The shares of all instances add up to the partitions."""
        each, left = divmod(self._layout.partitions, len(self._instances))
        return each + (self._instances.index(self.instance) < left)

    async def renew(self) -> None:
        await self._bus.publish(self._key, orjson.dumps(self._settings))
        self._instances, self.renewed = await self.look(), time.monotonic()

    async def confirm_majority(self) -> None:
        """A node that is cut off answers reads for a while yet. Only a write shows that it is not, so one is made
        if there has been none of late. Raises `Unavailable`.
        """
        if time.monotonic() - self._bus.answered > FRESH_SECONDS and not self._withdrawn:
            with suppress(Refused):
                await self._bus.publish(self._key, orjson.dumps(self._settings))

    async def look(self) -> list[str]:
        found, before = await members(self._bus, self._layout), self.warnings
        self.warnings = [
            f"{other} differs from {self.instance} in the setting {name}"
            for other, theirs in sorted(found.items())
            for name, value in self._settings.items()
            if theirs.get(name, value) != value
        ]
        for warning in set(self.warnings) - set(before):
            log.warning("%s; give every instance the same settings", warning)
        return sorted({self.instance, *found})

    async def withdraw(self) -> None:
        self._withdrawn = True
        with suppress(Unavailable):
            await self._bus.purge(self._stream, self._key)
