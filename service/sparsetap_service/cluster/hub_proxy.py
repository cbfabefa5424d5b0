"""A partition's hub as every instance sees it, wherever it runs."""

from typing import Any, cast

from ..streams.hub import Hub
from .leases import Seat

DELIVER = "inlet.deliver"
WRITES = frozenset({DELIVER, "create", "delete", "update", "reset", "restore", "take_snapshot"})
"""These run at most once: if their fate is unknown, the user is told."""
READS = frozenset(
    {"status", "model"}
    | {f"reports.{name}" for name in ("names", "statuses", "next_model", "timeline", "news", "recent")}
    | {"reports.routes", "reports.until_rerouted", "bulletins.due", "bulletins.read", "bulletins.done"}
)
"""These do no harm twice, so they follow a partition to its next owner."""


class _Path:
    def __init__(self, seat: Seat, path: str) -> None:
        self._seat, self._path = seat, path

    def __getattr__(self, name: str) -> "_Path":
        return _Path(self._seat, f"{self._path}.{name}" if self._path else name)

    async def __call__(self, *arguments: Any) -> Any:
        return await self._seat.call(self._path, arguments, self._path in WRITES)


def hub_in(seat: Seat) -> Hub:
    """It has the methods listed above, which take their arguments by position. Tuples come back as lists."""
    return cast(Hub, _Path(seat, ""))
