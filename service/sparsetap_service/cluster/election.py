"""Electing the instance that may take a lease, by a pinned consumer.

JetStream pins a client when it delivers a message, and moves the pin when that client has stopped asking. So
each lease has one message that nobody acknowledges, which JetStream delivers again every second.
"""

import asyncio
from contextlib import suppress

import nats.errors
from nats.js import JetStreamContext, api

from ..store.jetstream.bus import Bus
from ..store.jetstream.layout import LEASES, Layout

GROUP = "owner"
PIN_SECONDS = 5
"""How long an instance may be silent before its leases go to others."""
DELIVERY_SECONDS = 1.0


class Election:
    def __init__(self, bus: Bus, layout: Layout, lease: str) -> None:
        self._bus, self._stream, self._lease = bus, layout.stream(LEASES), lease
        self._subject = f"{layout.name}.{LEASES}.{lease}"
        self._pull: JetStreamContext.PullSubscription | None = None

    async def prepare(self) -> None:
        bus = self._bus
        if not await bus.last(self._stream, self._subject):
            config = api.ConsumerConfig(
                name=self._lease,
                durable_name=self._lease,
                filter_subject=self._subject,
                ack_policy=api.AckPolicy.EXPLICIT,
                ack_wait=DELIVERY_SECONDS,
                max_deliver=-1,
                priority_policy=api.PriorityPolicy.PINNED,
                priority_groups=[GROUP],
                priority_timeout=PIN_SECONDS,
            )
            await bus.call(lambda: bus.js.add_consumer(self._stream, config))
            await bus.publish(self._subject, b"")

    async def ask(self) -> bool:
        """Whether this instance has the pin. Asking is also what keeps it."""
        try:
            self._pull = self._pull or await self._bus.js.pull_subscribe_bind(
                self._lease, self._stream, priority_group=GROUP
            )
            await self._pull.fetch(1, timeout=1.5 * DELIVERY_SECONDS)
        except TimeoutError:
            return False
        except nats.errors.Error:
            await asyncio.sleep(DELIVERY_SECONDS / 4)
            return False
        return True

    async def let_go(self) -> None:
        """If this fails, the pin times out."""
        pull, self._pull = self._pull, None
        with suppress(nats.errors.Error, TimeoutError):
            if pull:
                await pull.unsubscribe()
            async with asyncio.timeout(DELIVERY_SECONDS):
                await self._bus.js.unpin_consumer(self._stream, self._lease, GROUP)
