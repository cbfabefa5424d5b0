"""The service's status on the broker: `online` while it is connected, and `offline` by its last will."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiomqtt import Will

from ...settings import Broker, Settings
from .link import Declined, Link, connect
from .refusals import Refusals, Request
from .requests import Requests
from .session import Session

ONLINE, OFFLINE = b"online", b"offline"
REPEAT_SECONDS = 5.0
"""`online` is said once more after this, since a broker may be late with the will of the connection before."""


class Presence:
    def __init__(self, broker: Broker, settings: Settings, session: Session, refusals: Refusals) -> None:
        self._broker, self._settings, self._session, self._refusals = broker, settings, session, refusals
        self.topic = f"{settings.mqtt_prefix}/status"
        self._declined = 0
        """How many wills the broker declined the last time."""

    @asynccontextmanager
    async def connect(self, client_id: str) -> AsyncIterator[Link]:
        """Connect with the best will that the broker takes: a retained one, a plain one or none.

        A broker that is just starting may hang up too, so a lesser will is kept only if it wins twice in a row.
        """
        while True:
            async with AsyncExitStack() as stack:
                before, link = self._declined, await self._first_accepted(stack, client_id)
                self._session.forgotten |= not link.session_present
                if self._declined in (0, before):
                    yield link
                    return

    async def announce(self, requests: Requests) -> None:
        await requests.publish(self.topic, ONLINE, retain=True)

    async def repeat(self, requests: Requests) -> None:
        await asyncio.sleep(REPEAT_SECONDS)
        await self.announce(requests)

    async def _first_accepted(self, stack: AsyncExitStack, client_id: str) -> Link:
        # At QoS 0, which every broker has.
        wills = [Will(self.topic, OFFLINE, 0, retain) for retain in (True, False)]
        if Request("publication", self.topic) in self._refusals.set_aside:
            wills = []
        for declined, will in enumerate([*wills, None]):
            try:
                link = await stack.enter_async_context(connect(self._broker, client_id, self._settings, will))
                self._declined = declined
                break
            except Declined:
                if will is None:
                    raise
        return link
