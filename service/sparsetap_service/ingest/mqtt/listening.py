"""Listening to topics for a moment, on a connection of its own that leaves nothing at the broker."""

import asyncio
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress

from aiomqtt import MqttError

from ...concurrency.tasks import first_of
from ...errors import Conflict, Invalid, Unavailable
from ...mapping.spec import SHARED_ADVICE, is_shared
from ...mapping.trial import Heard
from ...settings import Settings, parse_broker
from .link import TIMEOUT, Forbidden, Link, connect

MAX_BYTES = 2**21
"""Of all that one listener keeps."""


async def listen(
    settings: Settings, filters: Iterable[str], seconds: float, most: int
) -> tuple[list[Heard], str]:
    """The messages, and the limit that ended the listening: "seconds", "messages" or "bytes"."""
    if not settings.mqtt:
        raise Conflict("the service has no broker to listen to; start it with --mqtt, or give payloads")
    filters = sorted(filters)
    for topic in filter(is_shared, filters):
        raise Invalid(f"topic: {topic!r} {SHARED_ADVICE}")
    listener, client_id = _Listener(most), f"sparsetaptry{secrets.token_hex(5)}"
    try:
        async with connect(parse_broker(settings.mqtt), client_id, settings, persistent=False) as link:
            async with asyncio.timeout(TIMEOUT):
                for topic in filters:
                    await _subscribe(link, topic)
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await first_of(listener.gather(link), link.until_lost())
            link.stop_receiving()
    except (MqttError, OSError) as error:
        raise Unavailable(f"cannot listen at the broker: {str(error) or 'it does not answer'}") from None
    return listener.heard, listener.ended


async def _subscribe(link: Link, topic: str) -> None:
    try:
        await link.subscribe(topic, qos=0)
    except ValueError:
        raise Invalid(
            f"topic: {topic!r} is not a topic filter; + stands for one level, and # for the rest"
        ) from None
    except Forbidden as error:
        raise Conflict(
            f"the broker refuses a subscription to {topic!r} ({error}); check its access rules"
        ) from None
    except MqttError:
        raise Conflict(f"the broker ends the connection at a subscription to {topic!r}") from None


class _Listener:
    def __init__(self, most: int) -> None:
        self.heard: list[Heard] = []
        self.ended, self._most = "seconds", most

    async def gather(self, link: Link) -> None:
        size = 0
        while len(self.heard) < self._most:
            (message,) = await link.receive(0)
            with suppress(UnicodeDecodeError):  # A topic that no mapping could name.
                if (size := size + len(message.topic) + len(message.payload)) > MAX_BYTES:
                    self.ended = "bytes"
                    return
                self.heard.append(
                    Heard(message.topic, bytes(message.payload), time.time(), bool(message.retain))
                )
        self.ended = "messages"
