"""What a cluster keeps in JetStream, under which names, and with which settings."""

import asyncio
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson
from nats.js import api

from ...errors import Unavailable
from ...settings import Settings
from .bus import Bus

FORMAT = 1
OLDEST_SERVER = (2, 11)
DEFAULT_PARTITIONS = 12
"""They divide evenly among 2, 3, 4 or 6 instances."""
DUPLICATE_SECONDS = 60
"""How long a repeated write is recognised: three times as long as one is repeated. The default is 120."""
MEMBERSHIP_SECONDS = 4
"""Under a pin's timeout, so that the others know their new shares by the time its partitions are free."""
TRANSFER_SECONDS = 600
HISTORY, LEASES = "marks", "seats"
"""What format 1 calls these two streams and their subjects."""


@dataclass(frozen=True)
class Layout:
    name: str
    partitions: int
    replicas: int
    identity: str

    def stream(self, kind: str) -> str:
        return f"{self.name}-{kind}"

    def bucket(self, kind: str) -> tuple[str, str]:
        """The stream behind a key-value bucket, and what comes before a key in its subjects."""
        return f"KV_{self.name}-{kind}", f"$KV.{self.name}-{kind}"


async def provision(bus: Bus, settings: Settings, identity: str | None = None) -> Layout:
    """Find the cluster, or make it. Raises `OSError` if it cannot be used, and `Unavailable` if not yet."""
    version = bus.client.connected_server_version
    if (version.major, version.minor) < OLDEST_SERVER:
        raise OSError(f"the NATS server is {version.major}.{version.minor}, and pinned consumers need 2.11")
    server = bus.client._server_info  # nats-py has no public way to these two facts.
    if not server.get("jetstream") and not server.get("cluster"):
        raise OSError("the NATS server runs without JetStream; start it with -js")
    if (settings.nats_replicas or 1) > 1 and not server.get("cluster"):
        raise OSError(f"SPARSETAP_NATS_REPLICAS is {settings.nats_replicas}, and the NATS server is alone")
    replicas = settings.nats_replicas or (3 if server.get("cluster") else 1)
    wanted = Layout(
        bus.name, settings.nats_partitions or DEFAULT_PARTITIONS, replicas, identity or secrets.token_hex(6)
    )
    stream, prefix = wanted.bucket("state")
    if not (found := await bus.last(stream, f"{prefix}.layout")):
        await _make_bucket(bus, wanted, "state")
        fields = {
            "format": FORMAT,
            "partitions": wanted.partitions,
            "replicas": replicas,
            "identity": wanted.identity,
        }
        with suppress(Unavailable):  # Another instance may have been first.
            await bus.publish(
                f"{prefix}.layout",
                orjson.dumps(fields),
                {api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: "0"},
            )
        if not (found := await bus.last(stream, f"{prefix}.layout")):
            raise Unavailable("NATS does not store the cluster's layout")
    layout = _check(orjson.loads(found.data), settings)
    if not await bus.last(stream, f"{prefix}.made"):
        await _make(bus, layout)
        await bus.publish(f"{prefix}.made", b"")
    return layout


async def stored_identity(bus: Bus, layout: Layout) -> str | None:
    """That of the cluster which NATS has under this name now."""
    stream, prefix = layout.bucket("state")
    found = await bus.last(stream, f"{prefix}.layout")
    return str(orjson.loads(found.data)["identity"]) if found else None


def _check(fields: dict[str, Any], settings: Settings) -> Layout:
    if fields["format"] != FORMAT:
        raise OSError(
            f"the cluster has format {fields['format']}, and this release reads {FORMAT}; upgrade sparsetap"
        )
    for key, given in (("partitions", settings.nats_partitions), ("replicas", settings.nats_replicas)):
        if given not in (None, fields[key]):
            raise OSError(
                f"the cluster was made with {fields[key]} {key}, and SPARSETAP_NATS_{key.upper()} is {given}"
            )
    return Layout(settings.nats_name, fields["partitions"], fields["replicas"], fields["identity"])


async def _make(bus: Bus, layout: Layout) -> None:
    """Each step changes nothing if it was done before, so instances may do this together."""
    await asyncio.gather(
        _make_bucket(bus, layout, "snapshots"),
        _make_bucket(bus, layout, "instances", MEMBERSHIP_SECONDS),
        _make_objects(bus, layout, "snapshots"),
        _make_objects(bus, layout, "transfers", TRANSFER_SECONDS),
        _make_stream(bus, layout, HISTORY, f"{HISTORY}.>"),
        _make_stream(bus, layout, LEASES, f"{LEASES}.*", max_msgs_per_subject=1),
    )
    for number in range(layout.partitions):
        await asyncio.gather(
            _make_stream(bus, layout, f"journal-{number}", f"journal.{number}"),
            _make_objects(bus, layout, f"checkpoints-{number}"),
        )


async def _make_stream(bus: Bus, layout: Layout, kind: str, subjects: str, **more: Any) -> None:
    # No limit of size or age: JetStream would meet one by dropping samples. Checkpoints bound the journal.
    config = api.StreamConfig(
        name=layout.stream(kind),
        subjects=[f"{layout.name}.{subjects}"],
        storage=api.StorageType.FILE,
        num_replicas=layout.replicas,
        max_bytes=-1,
        max_msgs=-1,
        max_age=0,
        duplicate_window=DUPLICATE_SECONDS,
        allow_direct=True,
        **more,
    )
    await bus.call(lambda: bus.js.add_stream(config))


async def _make_bucket(bus: Bus, layout: Layout, kind: str, seconds: float | None = None) -> None:
    config = api.KeyValueConfig(
        layout.stream(kind), ttl=seconds, storage=api.StorageType.FILE, replicas=layout.replicas, direct=True
    )
    await bus.call(lambda: bus.js.create_key_value(config))


async def _make_objects(bus: Bus, layout: Layout, kind: str, seconds: float | None = None) -> None:
    config = api.ObjectStoreConfig(ttl=seconds, storage=api.StorageType.FILE, replicas=layout.replicas)
    await bus.call(lambda: bus.js.create_object_store(layout.stream(kind), config))
