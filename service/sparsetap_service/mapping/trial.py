"""Trying messages without a stream: what their topics offer, and the rows that a mapping would make of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sparsetap_client.pairs import listed

from .joins import Joiner
from .joins.joined import State
from .joins.series import finite
from .notices import notices_of
from .payloads import PayloadError
from .sparkplug_topics import address_of
from .spec import Mapping
from .survey import Found, period_of, survey, survey_sparkplug

MAX_TOPICS = 500
MAX_FIELDS = 200
"""Of one topic."""
SURVEYED = 50
"""Messages of one topic that are searched for fields. The rest are only counted."""
MAX_ROWS = 1000
"""That are shown."""
MAX_MADE = 200_000
"""Rows, after which the rest of the messages are not tried."""
SHOWN_BYTES = 400
SHOWN_REJECTIONS = 10

Json = dict[str, Any]


class Heard(NamedTuple):
    topic: str
    payload: bytes
    arrived: float
    retained: bool = False


@dataclass
class _Topic:
    messages: int = 0
    retained: bool = False
    format: str | None = None
    sample: bytes = b""
    error: str | None = None
    arrivals: list[tuple[float, int]] = field(default_factory=list)
    fields: dict[tuple[str, bool], list[Found]] = field(default_factory=dict)
    births: dict[int, tuple[str, int]] = field(default_factory=dict)
    more_fields: bool = False


def topics_in(messages: Sequence[Heard]) -> Json:
    """A Sparkplug device's births, data and deaths count as one topic: that of its data."""
    topics: dict[str, _Topic] = {}
    left_out = set()
    for message in messages:
        sender = address_of(message.topic)
        name = sender.topic("DATA") if sender else message.topic
        if name not in topics and len(topics) == MAX_TOPICS:
            left_out.add(name)
            continue
        seen = topics.setdefault(name, _Topic())
        seen.messages, seen.retained = seen.messages + 1, seen.retained or message.retained
        if not message.retained:
            seen.arrivals.append((message.arrived, 1))
        if seen.messages > SURVEYED and not (sender and sender.event == "BIRTH" and not seen.births):
            continue
        seen.sample = b"" if sender else message.payload
        try:
            if sender:
                seen.format = "sparkplug"
                found = survey_sparkplug(message.payload, sender, seen.births)
            else:
                form, found = survey(message.payload, message.arrived)
                if found and seen.format not in (None, form):
                    continue
                seen.format = form if found else seen.format
        except PayloadError as error:
            seen.error = str(error)
            continue
        for each in found:
            key = each.place.get("jsonpath", each.place.get("path", each.name)), each.is_time
            if key in seen.fields or len(seen.fields) < MAX_FIELDS:
                seen.fields.setdefault(key, []).append(each)
            else:
                seen.more_fields = True
    return {
        "topics": [_described(name, topics[name]) for name in sorted(topics)],
        "more_topics": len(left_out),
    }


def rows_from(mapping: Mapping, messages: Sequence[Heard]) -> Json:
    joiner, state = Joiner(mapping), State()
    rows: list[list[Any]] = []
    gaps: list[Json] = []
    rejections: list[Json] = []
    counts = dict.fromkeys(("samples", "duplicates", "rejected", "late", "unmatched", "irregular"), 0)
    gap: Json | None = None
    next_seq = None
    for topic, payload, arrived, retained in messages:
        if not payload or not joiner.listens_to(topic, retained) or counts["samples"] > MAX_MADE:
            continue
        joined = joiner.take(state, topic, payload, arrived, False, retained)
        state = joined.state
        for count in ("late", "unmatched", "irregular"):
            counts[count] += getattr(joined, count)
        if joined.error:
            counts["rejected"] += 1
            rejections.append({"topic": topic, "payload": _shown(payload), "error": joined.error})
        for number, stretch in enumerate(joined.stretches):
            if number:
                gap = {"length": None if gap else joined.missed.get(number)}
            if stretch and joined.seq is not None:
                ahead, end = 0 if next_seq is None else joined.seq - next_seq, joined.seq + len(stretch)
                gap = {"length": ahead} if ahead > 0 else None
                counts["duplicates"] += min(max(-ahead, 0), len(stretch))
                stretch, next_seq = stretch[max(-ahead, 0) :], max(end, next_seq or 0)
            if stretch:
                if gap and 0 < counts["samples"] < MAX_ROWS:
                    gaps.append({"row": counts["samples"]} | gap)
                if shown_rows := stretch[: MAX_ROWS - len(rows)]:
                    rows += map(listed, mapping.samples_of(shown_rows))
                counts["samples"], gap = counts["samples"] + len(stretch), None
    notices = notices_of(joiner, state, messages[-1].arrived if messages else 0.0, math.inf)
    shown = {"rows": rows, "gaps": gaps, "rejections": rejections[-SHOWN_REJECTIONS:], "notices": notices}
    return {"join": joiner.method} | counts | shown


def _described(topic: str, seen: _Topic) -> Json:
    fields: list[Json] = []
    times = []
    shared: Json = {"topic": topic} | ({} if seen.format == "json" else {"format": seen.format})
    for found in seen.fields.values():
        last = found[-1]
        period = period_of([(each.time, each.length) for each in found if each.time is not None])
        if last.is_time:
            times.append({"time": last.name, "seconds": last.value, "period": period})
            continue
        unit = next((each.unit for each in reversed(found) if each.unit), None)
        fields.append(
            {"name": last.name, "source": shared | last.place, "value": finite(last.value), "unit": unit}
            | {"readings": sum(each.length for each in found), "period": period}
        )
    periods = sorted(each["period"] for each in fields if each["period"])
    return {
        "topic": topic,
        "format": seen.format,
        "messages": seen.messages,
        "retained": seen.retained,
        "period": periods[len(periods) // 2] if periods else period_of(seen.arrivals),
        "sample": _shown(seen.sample),
        "fields": fields,
        "more_fields": seen.more_fields,
        "times": times,
        "error": seen.error,
    }


def _shown(payload: bytes) -> str:
    return payload[:SHOWN_BYTES].decode(errors="backslashreplace")
