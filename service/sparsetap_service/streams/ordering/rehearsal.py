"""The rows that a mapping would make of some messages, joined and counted as a stream would, but with no stream."""

import math
from collections.abc import Sequence
from typing import Any

from sparsetap_client.pairs import listed

from ...mapping.joins import Joiner
from ...mapping.joins.joined import State
from ...mapping.notices import notices_of
from ...mapping.spec import Mapping
from ...mapping.trial import Heard, shown_payload
from .counters import Counters

MAX_ROWS = 1000
"""That are shown."""
MAX_MADE = 200_000
"""Rows, after which the rest of the messages are not tried."""
SHOWN_REJECTIONS = 10

Json = dict[str, Any]


def rows_from(mapping: Mapping, messages: Sequence[Heard]) -> Json:
    joiner, state, counters = Joiner(mapping), State(), Counters()
    rows: list[list[Any]] = []
    gaps: list[Json] = []
    rejections: list[Json] = []
    counts = dict.fromkeys(("late", "unmatched", "irregular"), 0)
    for topic, payload, arrived, retained in messages:
        if not payload or not joiner.listens_to(topic, retained) or counters.samples > MAX_MADE:
            continue
        joined = joiner.take(state, topic, payload, arrived, False, retained)
        state = joined.state
        counts = {name: count + getattr(joined, name) for name, count in counts.items()}
        if joined.error:
            rejections.append({"topic": topic, "payload": shown_payload(payload), "error": joined.error})
        for block, missed in counters.blocks_of(joined, mapping):
            row, length = counters.samples, missed or counters.missed_before(block)
            follows_gap, old = counters.admit(block)
            if follows_gap and row < MAX_ROWS:
                gaps.append({"row": row, "length": length})
            rows += map(listed, block.rows[old:][: MAX_ROWS - len(rows)])
    counts |= {"samples": counters.samples, "duplicates": counters.duplicates, "rejected": len(rejections)}
    notices = notices_of(joiner, state, messages[-1].arrived if messages else 0.0, math.inf)
    shown = {"rows": rows, "gaps": gaps, "rejections": rejections[-SHOWN_REJECTIONS:], "notices": notices}
    return {"join": joiner.method} | counts | shown
