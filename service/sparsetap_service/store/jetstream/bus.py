"""A connection to NATS, with calls that outlast an election, and reads that miss no write."""

import asyncio
import hashlib
import logging
import math
import random
import re
import secrets
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

import nats.errors
import orjson
from nats.aio.client import Client
from nats.js.errors import APIError, NoStreamResponseError

from ...concurrency.tasks import cancellable, first_of
from ...errors import Unavailable
from ...settings import Settings, parse_servers
from .tls import tls_advice, tls_context

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT, PAUSE, PATIENCE = 2.0, 0.1, 20.0
"""Seconds for one attempt, between two, and for all. Electing a new leader takes JetStream up to 9."""
PING_SECONDS = 1
"""A server that misses three pings is left for another."""
HEADROOM = 4096
"""Headers count towards a server's limit on a message, and it drops a client that passes the limit."""
SCAN_MESSAGES, SCAN_BYTES = 2000, 4 * 2**20
NO_MESSAGE, NO_STREAM, WRONG_SEQUENCE = 10037, 10059, 10071
FULL = {10002, 10023, 10047}
PASSING = {10008, 10009, 10118, 10158, 10164, 10167, 10194}
"""JetStream's codes for no leader, being offline or busy, and a like write that is still under way."""
_LONGEST_TOKEN = 400


class Stored(NamedTuple):
    subject: str
    sequence: int
    data: bytes


class Refused(Unavailable):
    """JetStream answered with an error. Nothing has changed, unless there is `doubt` about an earlier attempt."""

    def __init__(self, error: APIError, doubt: bool) -> None:
        advice = "; its storage is full, so raise max_file_store" * (error.err_code in FULL)
        super().__init__(f"NATS refuses: {error.description}{advice}")
        self.code, self.doubt = error.err_code, doubt


def token(text: str) -> str:
    """Any text as one part of a subject or a key, never the same as another text's."""
    escaped = re.sub(rb"[^\w-]", lambda found: b"=%02x" % found[0][0], text.encode(errors="surrogatepass"))
    return (
        f"=={hashlib.sha256(escaped).hexdigest()}"
        if not 0 < len(escaped) <= _LONGEST_TOKEN
        else escaped.decode()
    )


class _Client(Client):
    async def _flush_pending(self, force_flush: bool = False) -> None:
        # uvloop raises where asyncio ignores a write to a socket that has just closed. What is unsent stays pending.
        with suppress(RuntimeError):
            await super()._flush_pending(force_flush)


class Bus:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.name = settings, settings.nats_name
        self.client: Client = _Client()
        self.js = self.client.jetstream(timeout=TIMEOUT)
        self._accepted = False
        self.problem: str | None = None
        """The last thing to go wrong with the connection."""
        self._servers = parse_servers(settings.nats or "")
        self.closed, self._denied = asyncio.Event(), asyncio.Event()
        self.reconnected = -math.inf
        """When, on the monotonic clock."""
        self.answered = -math.inf
        """When the latest write that JetStream has answered was sent. Its server was with the majority then."""

    @property
    def largest(self) -> int:
        """Bytes of data in a message."""
        return min(self.client.max_payload, 2**20) - HEADROOM

    async def connect(self) -> None:
        """Tries until a server accepts, and then reconnects for ever. Raises `OSError` if the login is wrong."""
        await first_of(self._connect(), self._denied.wait())
        if not self.client.is_connected:
            raise OSError("NATS refuses the user, password or token in its address")

    async def _connect(self) -> None:
        urls, username, password = self._servers
        await self.client.connect(
            random.sample(urls, len(urls)),
            dont_randomize=True,  # Or it might go back to the server that it has just left.
            user=username if password else None,
            password=password.get_secret_value() if password else None,
            token=None if password else username,
            name="sparsetap",
            tls=tls_context(self._settings),
            error_cb=self._note_problem,
            reconnected_cb=self._note_reconnected,
            closed_cb=self._note_closed,
            max_reconnect_attempts=-1,
            reconnect_time_wait=1,
            ping_interval=PING_SECONDS,
            max_outstanding_pings=3,
        )
        self.problem, self._accepted = None, True

    async def close(self) -> None:
        with suppress(nats.errors.Error, OSError, TimeoutError):
            await asyncio.wait_for(self.client.close(), TIMEOUT)

    def drop_connection(self) -> None:
        """The client then connects to the next server. nats-py's own ways wait until all that is unsent has gone."""
        if writer := getattr(self.client._transport, "_io_writer", None):
            writer.transport.abort()

    async def call(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat an attempt until JetStream answers. Raises `Unavailable`."""
        deadline, doubt = time.monotonic() + PATIENCE, False
        while True:
            try:
                return await cancellable(attempt())
            except APIError as error:
                if error.err_code is not None and error.err_code not in PASSING:
                    raise Refused(error, doubt) from None
                cause = error.description or "no server offers JetStream"
            except (nats.errors.NoRespondersError, NoStreamResponseError):
                cause = "it has no leader"
            except (nats.errors.Error, OSError) as error:
                doubt, cause = True, self.problem or str(error) or "it did not answer in time"
            if time.monotonic() > deadline or self.client.is_closed:
                raise Unavailable(f"the service cannot use NATS: {cause}")
            await asyncio.sleep(PAUSE)

    async def publish(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> int:
        """Store a message once, however many attempts that takes, and return its sequence number."""
        sent = {"Nats-Msg-Id": secrets.token_hex(10)} | (headers or {})

        async def attempt() -> int:
            began = time.monotonic()
            try:
                sequence = (await self.js.publish(subject, data, headers=dict(sent))).seq
            except APIError as error:
                if error.err_code in FULL:  # No other server would do better, and reads must go on.
                    self.answered = max(self.answered, began)
                raise
            if not sequence:
                raise TimeoutError  # Known as a duplicate, and not stored yet.
            self.answered = max(self.answered, began)
            return sequence

        return await self.call(attempt)

    async def last(self, stream: str, subject: str) -> Stored | None:
        """From the stream's leader."""
        try:
            found = await self.call(lambda: self.js.get_last_msg(stream, subject))
        except Refused as error:
            if error.code in (NO_MESSAGE, NO_STREAM):
                return None
            raise
        return Stored(found.subject or subject, found.seq or 0, found.data or b"")

    async def scan(
        self, stream: str, subject: str, first: int = 1, last: int | None = None
    ) -> AsyncGenerator[Stored, None]:
        """The messages from `first` to `last`, or to the newest. Any replica serves them, once it has them."""
        deadline = time.monotonic() + PATIENCE
        end = await self._newest(stream, subject) if last is None else last
        while first <= end:
            if batch := await self.glance(stream, subject, first):
                for message in batch:
                    if last is None or message.sequence <= last:
                        yield message
                first, deadline = batch[-1].sequence + 1, time.monotonic() + PATIENCE
            elif time.monotonic() > deadline:
                raise Unavailable(f"the service cannot use NATS: a replica of {stream} stays behind")
            elif (end := min(end, await self._newest(stream, subject))) >= first:
                await asyncio.sleep(PAUSE / 10)

    async def glance(self, stream: str, subject: str, first: int = 1) -> list[Stored]:
        """The first few messages that some replica has, which may be behind."""
        return await self.call(partial(self._batch, stream, subject, first))

    async def subjects(self, stream: str, subject: str) -> set[str]:
        """Those that hold a message, up to the 100,000 that a server lists at once."""
        return set(await self._counts(stream, subject))

    async def count(self, stream: str, subject: str) -> int:
        return sum((await self._counts(stream, subject)).values())

    async def delete(self, stream: str, sequence: int) -> None:
        # Not nats-py's `delete_msg`, which also has the server overwrite the message on disk.
        request = orjson.dumps({"seq": sequence, "no_erase": True})
        await self.call(lambda: self.client.request(f"$JS.API.STREAM.MSG.DELETE.{stream}", request, TIMEOUT))

    async def purge(self, stream: str, subject: str | None = None, *, before: int | None = None) -> None:
        if before is None or before > 1:  # Some servers take 1 to mean everything.
            await self.call(lambda: self.js.purge_stream(stream, seq=before, subject=subject))

    async def _counts(self, stream: str, subject: str) -> dict[str, int]:
        info = await self.call(lambda: self.js.stream_info(stream, subjects_filter=subject))
        return info.state.subjects or {}

    async def _newest(self, stream: str, subject: str) -> int:
        return found.sequence if (found := await self.last(stream, subject)) else 0

    async def _batch(self, stream: str, subject: str, first: int) -> list[Stored]:
        """A direct get. Unlike a consumer, it leaves nothing behind and needs no leader."""
        request = {"seq": first, "next_by_subj": subject, "batch": SCAN_MESSAGES, "max_bytes": SCAN_BYTES}
        inbox = await self.client.subscribe(self.client.new_inbox())
        found: list[Stored] = []
        try:
            await self.client.publish(f"$JS.API.DIRECT.GET.{stream}", orjson.dumps(request), inbox.subject)
            while True:
                message = await inbox.next_msg(TIMEOUT)
                headers = message.headers or {}
                if headers.get("Status") in ("204", "404"):
                    return found
                if "Status" in headers:
                    raise nats.errors.NoRespondersError
                # Each names the one before, which shows up any that a broken connection has dropped.
                if found and int(headers["Nats-Last-Sequence"]) != found[-1].sequence:
                    return found
                if not found and int(headers.get("Nats-Last-Sequence", 0)):
                    raise TimeoutError
                found.append(Stored(headers["Nats-Subject"], int(headers["Nats-Sequence"]), message.data))
        finally:
            with suppress(nats.errors.Error):
                await inbox.unsubscribe()

    async def _note_problem(self, error: Exception) -> None:
        if "Authorization" in str(error):
            self._denied.set()
        elif self._denied.is_set() and isinstance(error, ConnectionResetError):
            return  # That is how a server ends a connection that it has refused.
        unproven = not self._accepted and bool(self.client.options.get("tls"))
        cause = (
            "no NATS server answers in time"
            if isinstance(error, TimeoutError)
            else f"{error}{tls_advice(error, unproven)}"
        )
        if (problem := f"{', '.join(self._servers.urls)}: {cause}") != self.problem:
            self.problem = problem
            log.warning("NATS: %s", problem)

    async def _note_reconnected(self) -> None:
        self.problem, self.reconnected = None, time.monotonic()
        self._denied.clear()
        log.info("NATS: connected again")

    async def _note_closed(self) -> None:
        self.closed.set()
