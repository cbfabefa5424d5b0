"""What must be remembered of the broker's persistent session, over restarts and handovers.

Above all, which stored messages the broker may yet send again. Every QoS 1 message gets a serial number, and
`confirmed` is the last whose acknowledgement the broker is known to have. A stream drops a flagged message only
if it matches one past that. So whenever a match would prove nothing, `confirmed` moves up to `serial`.
"""

import time
from collections.abc import Sequence

from paho.mqtt.client import MQTTMessage

from ...errors import ServiceError, Unavailable
from ...streams.fleet import Fleet
from ...streams.paging import Json

PACKET_IDS = 65_535
UNCONFIRMED, SLACK = 30_000, 2000
"""Messages that may be unconfirmed, and by how many that is passed before it is stored. Twice their sum is less
than one round of packet ids, so a broker that counts upwards cannot have come back to the same id."""
LEAP = 2**20
"""From the stored serial number to a new connection's first: more than can have been used without being stored."""
REUSE_SPAN = 2048
"""A step back by fewer ids shows a broker that takes the lowest free one. As many steps up in a row show otherwise."""


class Session:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.serial, self.confirmed = 0, -1
        self._began = 0
        self.filters: list[str] = []
        """The wildcard filters that the session may hold. Any other filter is the same as its topic."""
        self.forgotten = False
        """The broker has started a new session, and that is not stored yet."""
        self._reuses_ids = False
        self._last_id: int | None = None
        self._steps_up = 0
        self._saved: Json = {}

    async def load(self) -> None:
        try:
            note = await self._fleet.hubs[0].broker.session()
        except ServiceError as error:
            _pass_over_older_release(error)
            note = {}
        # Not behind the clock, so that it rises even where streams have been moved without the note.
        self.serial = max(max(self.serial, note.get("serial", 0)) + LEAP, time.time_ns() // 1000)
        self.confirmed = max(self.confirmed, note.get("confirmed", -1))
        self._reuses_ids |= note.get("reuses_ids", False)
        self.filters, self._last_id = note.get("filters", self.filters), None
        self._began = self.serial

    async def begin(self, wildcard: str) -> None:
        """Call it before subscribing, so that the note is stored before any message of a new session comes."""
        if self.forgotten:
            self.confirmed, self.filters = self.serial, []
        self.filters = sorted({*self.filters, wildcard})
        await self.save()
        self.forgotten = False

    async def number(self, messages: Sequence[MQTTMessage]) -> None:
        """Take note of QoS 1 messages, before they are stored or acknowledged."""
        for message in messages:
            if self._last_id is not None and not message.dup:
                stepped_back = (self._last_id - message.mid) % PACKET_IDS < REUSE_SPAN
                self._steps_up = 0 if stepped_back else self._steps_up + 1
                self._reuses_ids = stepped_back or (self._reuses_ids and self._steps_up < REUSE_SPAN)
            self._last_id = message.mid
        self.serial += len(messages)
        if self._reuses_ids:
            self.confirmed = self.serial
        overdue = self.serial - max(self.confirmed, self._began) > UNCONFIRMED + SLACK
        if overdue:
            self.confirmed = self.serial - UNCONFIRMED
        if overdue or self._reuses_ids != self._saved["reuses_ids"]:
            await self.save()

    async def save(self) -> None:
        note = {
            "serial": self.serial,
            "confirmed": self.confirmed,
            "reuses_ids": self._reuses_ids,
            "filters": self.filters,
        }
        try:
            await self._fleet.hubs[0].broker.save_session(note)
        except ServiceError as error:
            _pass_over_older_release(error)
        self._saved = note


def _pass_over_older_release(error: ServiceError) -> None:
    """While a cluster is being upgraded, the instance that should keep the note may not know the call."""
    if isinstance(error, Unavailable):
        raise error
