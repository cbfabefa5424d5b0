"""A partition's hub as every instance sees it, wherever it runs."""

from operator import attrgetter
from typing import Any, cast

from ..streams.hub import Hub
from .leases import Lease

DELIVERIES = frozenset({"inlet.deliver", "inlet.predict"})
WRITES = DELIVERIES | {
    "create",
    "delete",
    "update",
    "configure",
    "reset",
    "restore",
    "take_snapshot",
    "baselines.set",
    "baselines.end",
    "broker.save_session",
}
"""These run at most once: if their fate is unknown, the user is told."""
READS = frozenset(
    {"status", "model", "baselines.get", "baselines.users"}
    | {f"reports.{name}" for name in ("names", "statuses", "next_model", "timeline", "news", "recent")}
    | {"reports.routes", "reports.until_rerouted", "bulletins.due", "bulletins.read", "bulletins.done"}
    | {
        f"outputs.{name}"
        for name in ("recent", "cursor", "follow", "until_unpublished", "unpublished", "published")
    }
    | {"broker.show", "broker.session"}
)
"""These do no harm twice, so they follow a partition to its next owner."""
_CALL_PREFIXES = {"admission": "inlet", "publications": "bulletins"}
"""Parts of a hub that have another name in calls. Those names are fixed, so that releases can share a cluster."""
_PARTS = {prefix: part for part, prefix in _CALL_PREFIXES.items()}


class _Path:
    def __init__(self, lease: Lease, path: str) -> None:
        self._lease, self._path = lease, path

    def __getattr__(self, name: str) -> "_Path":
        return _Path(self._lease, f"{self._path}.{name}" if self._path else _CALL_PREFIXES.get(name, name))

    async def __call__(self, *arguments: Any) -> Any:
        return await self._lease.call(self._path, arguments, self._path in WRITES)


def hub_in(lease: Lease) -> Hub:
    """It has the methods listed above, which take their arguments by position. Tuples come back as lists."""
    return cast(Hub, _Path(lease, ""))


def method_of(hub: Hub, call: str) -> Any:
    """The method that answers one of the calls listed above."""
    prefix, dot, rest = call.partition(".")
    return attrgetter(_PARTS.get(prefix, prefix) + dot + rest)(hub)
