"""Answers are plain JSON, and long lists come a page at a time."""

from typing import Any

Json = dict[str, Any]


def paged(kind: str, items: list[Json], limit: int) -> Json:
    """One page, from up to `limit + 1` items in order of id."""
    return {kind: items[:limit], "next": items[limit - 1]["id"] if len(items) > limit else None}
