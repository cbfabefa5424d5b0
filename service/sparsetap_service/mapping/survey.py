"""What a topic's payloads offer: the format, the numeric fields with their paths, the times and the period."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import Any, NamedTuple

import orjson

from sparsetap.recordings.words import without_unit

from .joins.steps import usual
from .payloads import Message, PayloadError, influx
from .payloads.documents import identity
from .payloads.readings import number_in, seconds_in
from .payloads.sparkplug_wire import DATE_TIME, decode
from .sparkplug_topics import Address

MAX_DEPTH = 12
MAX_FOUND = 5000
"""Values that are looked at in one payload."""
EPOCHS = (1e9, 4e9)
"""A number that names a time in these years, in any unit, is taken for one."""
_TIME_KEY = re.compile(
    r"ts?|(.*[_.]|source|server)?(time(stamp)?|date(time)?)(_?[mun]?s)?|last_?seen|millis|epoch", re.I
)
_UNIT_KEYS = ("unit", "units", "Unit", "uom", "unit_of_measurement", "EngineeringUnits")
_FLAGS = ("q", "quality", "Quality")
_NUMBERS = ("channel", "ch", "sensor", "id", "Id", "ID")
_STATUSES = ("StatusCode", "Status")
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)


class Found(NamedTuple):
    name: str
    place: dict[str, str]
    """The fields of a source that lead to it."""
    value: float
    unit: str = ""
    time: float | None = None
    length: int = 1
    is_time: bool = False


class _Around(NamedTuple):
    """The way to a value in a JSON document, and the nearest timestamp on it."""

    keys: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    query: str = "$"
    filtered: bool = False
    time_key: str | None = None
    time_path: str | None = None
    time: float | None = None


def survey(payload: bytes, now: float) -> tuple[str, list[Found]]:
    """The format, and what is in it. Raises `PayloadError`."""
    message = Message(payload, now)
    try:
        document = message.decoded("json")
    except PayloadError:
        if message.text.startswith(("{", "[")):
            raise
        with suppress(PayloadError):
            return "json", [Found("", {"path": ""}, number_in(message.text, ""), _unit_in(message.text))]
        with suppress(PayloadError):
            if found := [*islice(_in_lines(message), MAX_FOUND)]:
                return "influx", found
        return "csv", [*islice(_in_rows(message), MAX_FOUND)]
    pack = document.get("e") if isinstance(document, dict) else document
    if isinstance(pack, list) and pack and isinstance(pack[0], dict) and pack[0].keys() & {"n", "bn", "bt"}:
        with suppress(PayloadError):
            if found := [*islice(_in_pack(message), MAX_FOUND)]:
                return "senml", found
    return "json", [*islice(_in_json(document, _Around(), ""), MAX_FOUND)]


def survey_sparkplug(payload: bytes, sender: Address, births: dict[int, tuple[str, int]]) -> list[Found]:
    """`births` keeps the name and datatype of each of the device's aliases."""
    message, found = decode(payload), []
    for metric in message.metrics[:MAX_FOUND]:
        if sender.event == "BIRTH" and metric.alias is not None:
            births[metric.alias] = metric.name, 0 if metric.member else metric.datatype
        name, datatype = births.get(-1 if metric.alias is None else metric.alias, ("", 0))
        name, datatype = (metric.name or name), metric.datatype or datatype
        if not name and sender.event == "DATA":
            raise PayloadError("its metrics have only aliases, and the birth that names them was missed")
        if (
            name != "bdSeq"
            and datatype != DATE_TIME
            and not name.startswith(("Node Control/", "Device Control/"))
        ):
            stamp, unit = metric.milliseconds or message.milliseconds, metric.property_named(b"engUnit")
            time = stamp / 1000 if stamp and sender.event == "DATA" else None
            with suppress(PayloadError):
                value, length = _last(metric.value(datatype))
                shown = unit.string_value[:40].decode(errors="replace") if unit else ""
                found.append(
                    Found(name + metric.member, {"path": name + metric.member}, value, shown, time, length)
                )
    return found


def period_of(stamps: list[tuple[float, int]]) -> float | None:
    """The usual step between samples, from readings' times and lengths."""
    steps = [
        (later - time) / length for (time, length), (later, _) in pairwise(sorted(stamps)) if later > time
    ]
    return float(f"{usual(steps):.4g}") if steps else None


def _last(value: Any) -> tuple[float, int]:
    """The last of a field's values, and their count."""
    values = value if isinstance(value, list) else [value]
    if not values or values[-1] == "":
        raise PayloadError("it is empty")
    return [number_in(each, "") for each in values][-1], len(values)


def _unit_in(value: Any) -> str:
    return without_unit(value)[1] if isinstance(value, str) else ""


def _time_in(key: str, value: Any) -> float | None:
    named = len(key) < 64 and _TIME_KEY.fullmatch(key)
    if type(value) in (int, float, str) and (named or (isinstance(value, str) and ":" in value)):
        with suppress(PayloadError):
            seconds = seconds_in(value, None)
            # A short key such as "t" may be a temperature's.
            if EPOCHS[0] < seconds < EPOCHS[1] or (named and len(key) > 2):
                return seconds
    return None


def _in_json(value: Any, around: _Around, unit: str) -> Iterator[Found]:
    if len(around.keys) > MAX_DEPTH:
        return
    if isinstance(value, dict):
        yield from _in_object(value, around)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _in_list(value, around)
    else:
        with suppress(PayloadError):
            number, length = _last(value)
            place = {"jsonpath": around.query} if around.filtered else {"path": ".".join(around.keys)}
            if time := around.time_key if around.filtered else around.time_path:
                place["time"] = time
            yield Found(".".join(around.names), place, number, unit or _unit_in(value), around.time, length)


def _in_object(members: dict[str, Any], around: _Around) -> Iterator[Found]:
    times = {key: time for key, value in members.items() if (time := _time_in(key, value)) is not None}
    for key, time in times.items():
        path = key if around.filtered else ".".join((*around.keys, key))
        yield Found(path, {"time": path}, time, time=time, is_time=True)
    if times:
        # OPC UA gives the source's time and the server's.
        key = min(
            times, key=lambda key: (not key.lower().startswith("source"), not _TIME_KEY.fullmatch(key[:64]))
        )
        around = around._replace(time_key=key, time_path=".".join((*around.keys, key)), time=times[key])
    unit = next((members[key][:40] for key in _UNIT_KEYS if isinstance(members.get(key), str)), "")
    labels = (
        {keys[0] for keys in identity(members)} | {*_FLAGS, *_STATUSES, *_NUMBERS}
        if around.filtered
        else set()
    )
    for key, value in members.items():
        if key not in times and key not in labels:
            inner = around._replace(
                keys=(*around.keys, key), names=(*around.names, key), query=around.query + _selector(key)
            )
            yield from _in_json(value, inner, unit)


def _in_list(elements: list[Any], around: _Around) -> Iterator[Found]:
    elements = [element for element in elements if isinstance(element, dict)]
    number = _channel_number(elements[:MAX_FOUND])
    for element in elements:
        numbered = {(number,): element[number]} if number and number in element else {}
        flags = [f"@.{flag}==true" for flag in _FLAGS if isinstance(element.get(flag), bool)]
        if not ((named := identity(element) or numbered) or flags):
            yield from _in_json(
                element, around._replace(keys=(*around.keys, "*"), query=f"{around.query}[*]"), ""
            )
            continue
        conditions = [f"@{''.join(map(_selector, keys))}=={_literal(name)}" for keys, name in named.items()]
        conditions += flags
        names = (*around.names, *(str(name)[:80] for name in named.values()))
        query = f"{around.query}[?{' && '.join(conditions)}]"
        yield from _in_json(
            element, around._replace(keys=(*around.keys, "*"), names=names, query=query, filtered=True), ""
        )


def _channel_number(elements: list[dict[str, Any]]) -> str | None:
    """The member whose whole numbers tell channels apart. Elements that each have their own time are samples."""
    times = {_time_in(key, value) for element in elements for key, value in element.items()} - {None}
    numbering = (key for key in _NUMBERS if all(type(element.get(key)) is int for element in elements))
    key = next(numbering, None)
    is_series = key and len(times) >= len(elements) == len({element[key] for element in elements}) > 1
    return None if is_series else key


def _selector(key: str) -> str:
    return f".{key}" if _NAME.fullmatch(key) else f"[{_literal(key)}]"


def _literal(value: str | int) -> str:
    text = orjson.dumps(value).decode()
    return f"'{text[1:-1]}'" if isinstance(value, str) and not {"'", "\\"} & {*text} else text


def _in_pack(message: Message) -> Iterator[Found]:
    records = message.decoded("senml")
    units: dict[str, set[str]] = {}
    for record in records:
        units.setdefault(record.base_name + record.name, set()).add(record.unit)
    for record in records:
        name = record.base_name + record.name
        path = record.series if len(units[name]) > 1 else name
        with suppress(PayloadError):
            yield Found(
                path,
                {"path": path},
                _last(record.value)[0],
                record.unit,
                None if record.relative else record.time,
            )


def _in_lines(message: Message) -> Iterator[Found]:
    for line in message.decoded("influx"):
        time, series = None if line.stamp is None else seconds_in(line.stamp, None), line.series[:256]
        if "=" in line.measurement:
            raise PayloadError("these are labelled values")
        for field, value in line.fields.items():
            with suppress(PayloadError):
                yield Found(
                    f"{series}.{field}",
                    {"path": f"{series}.{field}"},
                    _last(influx.value_of(value))[0],
                    "",
                    time,
                )


def _in_rows(message: Message) -> Iterator[Found]:
    for row in message.decoded("csv"):
        named = {key: cell for key, cell in row.items() if not key.isdecimal()}
        cells = named if 2 * len(named) == len(row) else row
        times = {
            key: time
            for key, cell in cells.items()
            if (time := _time_in("t" if key.isdecimal() else key, cell))
        }
        first = next(iter(times), None)
        for key, cell in cells.items():
            if key in times:
                yield Found(key, {"time": key}, times[key], time=times[key], is_time=True)
                continue
            with suppress(PayloadError):
                place = {"path": key} | ({"time": first} if first else {})
                yield Found(key, place, _last(cell)[0], _unit_in(cell), times[first] if first else None)
