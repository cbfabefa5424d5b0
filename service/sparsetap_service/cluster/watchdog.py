"""Leaving a NATS server through which nothing is stored.

Pings do not show this. A node that is cut off from the others still answers them, and nats-py cannot finish closing a
silent connection while it has data to send on it.
"""

import asyncio
import logging
from collections.abc import Callable

from ..store.jetstream.bus import Bus

log = logging.getLogger(__name__)

STALL_SECONDS = 10
"""Longer than an election, during which no other server would do better."""


async def watch(bus: Bus, trouble: Callable[[], str | None]) -> None:
    """Also logs when `trouble`, the reason why the instance is not ready, begins and ends."""
    stalled, logged = 0, None
    while True:
        # Seconds are counted, not read from the clock, so that a process that was frozen blames no server.
        answered = bus.answered
        await asyncio.sleep(1)
        stalled = stalled + 1 if bus.answered == answered else 0
        if stalled >= STALL_SECONDS and not bus.client.is_connecting:
            log.warning("NATS: nothing has been stored for %d s; trying the next server", stalled)
            bus.drop_connection()
            stalled = 0
        if (reason := trouble()) and not logged:
            log.error("not ready: %s", reason)
        elif logged and not reason:
            log.info("NATS stores again")
        logged = reason
