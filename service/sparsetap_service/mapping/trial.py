"""What the topics of some messages offer to a mapping."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .joins.series import finite
from .payloads import PayloadError
from .sparkplug_topics import address_of
from .survey import Found, period_of, survey, survey_sparkplug

MAX_TOPICS = 500
MAX_FIELDS = 200
"""Of one topic."""
SURVEYED = 50
"""Messages of one topic that are searched for fields. The rest are only counted."""
SHOWN_BYTES = 400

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
        "sample": shown_payload(seen.sample),
        "fields": fields,
        "more_fields": seen.more_fields,
        "times": times,
        "error": seen.error,
    }


def shown_payload(payload: bytes) -> str:
    return payload[:SHOWN_BYTES].decode(errors="backslashreplace")
