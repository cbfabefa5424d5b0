"""Finding one signal's readings in a payload: JSON, a bare value, SenML or Influx line protocol."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import orjson

from .spec import Source

WORDS = {"on": 1.0, "true": 1.0, "t": 1.0, "off": 0.0, "false": 0.0, "f": 0.0}
WORDS |= dict.fromkeys(("", "null", "none", "unknown", "unavailable"), math.nan)
UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
LATEST = 1e11
"""Seconds since 1970 stay below this, so a larger timestamp is in a finer unit."""
SENML_RELATIVE = 2**28
"""RFC 8428: a smaller time counts from now."""
_PIECE = r'(?:[^{}\\"]|\\.|"(?:[^"\\]|\\.)*+")++'
_WORDS_OF_A_LINE, _PAIRS = re.compile(_PIECE.format(" ")), re.compile(_PIECE.format(","))


class PayloadError(ValueError):
    """The payload does not hold what the mapping says."""


class Absent(PayloadError):
    """It is well formed, but lacks the signal: usual with devices that send only what changed."""


class Reading(NamedTuple):
    values: list[float]
    """Consecutive samples."""
    time: float | None
    seq: int | None = None


def read(source: Source, payload: bytes, now: float) -> list[Reading]:
    try:
        text = payload.decode("utf-8-sig").strip("\0 \t\r\n")
    except UnicodeDecodeError:
        raise PayloadError("the payload is not UTF-8 text") from None
    if source.format == "influx":
        return _named(source, _influx(text, source.time_unit))
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if source.path or source.format == "senml":
            raise PayloadError(f'the payload is not JSON ({error}); is "format" right?') from None
        document = text
    if source.format == "senml":
        return _named(source, _senml(document, now))
    found = _at(document, source.path)
    values = [_number(value, source.path) for value in (found if isinstance(found, list) else [found])]
    time = _seconds(_at(document, source.time), source.time_unit) if source.time else None
    seq = _number(_at(document, source.seq), source.seq) if source.seq else None
    if seq is not None and not (0 <= seq < 2**53 and seq.is_integer()):
        raise PayloadError(f'"{source.seq}": must be a whole number from 0 up, not {seq:g}')
    return [Reading(values, time, None if seq is None else int(seq))]


def _at(document: Any, path: str) -> Any:
    """Follow a dotted path. A key may itself hold dots, and `*` takes a field from every element of a list."""
    parts = path.split(".") if path else []
    while parts:
        if isinstance(document, list) and parts[0] == "*":
            return [_at(element, ".".join(parts[1:])) for element in document]
        keys = (
            document
            if isinstance(document, dict)
            else map(str, range(len(document) if isinstance(document, list) else 0))
        )
        taken = next(
            (
                n
                for n in range(len(parts), 0, -1)
                if isinstance(document, dict) and ".".join(parts[:n]) in document
            ),
            0,
        )
        if taken:
            document, parts = document[".".join(parts[:taken])], parts[taken:]
        elif isinstance(document, list) and parts[0].isdecimal() and int(parts[0]) < len(document):
            document, parts = document[int(parts[0])], parts[1:]
        else:
            raise Absent(f'"{path}": there is no "{parts[0]}" here, {_only(keys)}')
    return document


def _only(names: Any) -> str:
    listed = [f'"{str(name)[:60]}"' for name, _ in zip(names, range(12), strict=False)]
    return f"only {', '.join(listed)}" if listed else "nor any other field"


def _number(value: Any, path: str) -> float:
    if value is None or isinstance(value, int | float):
        return math.nan if value is None else float(value)
    if isinstance(value, str) and "_" not in value:
        try:
            return WORDS[word] if (word := value.strip().lower()) in WORDS else float(word)
        except ValueError:
            pass
    shown = (
        f"an object with {_only(value)}"
        if isinstance(value, dict)
        else orjson.dumps(value)[:60].decode(errors="ignore")
    )
    raise PayloadError(f'"{path}": {shown} is not a number')


def _seconds(stamp: Any, unit: str | None) -> float:
    if isinstance(stamp, str) and ":" in stamp:
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            raise PayloadError(f'time: "{stamp[:60]}" is neither a number nor an ISO 8601 date') from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    number = _number(stamp, "time")
    seconds = number / (
        UNITS[unit] if unit else next((per for per in UNITS.values() if abs(number) < LATEST * per), 1.0)
    )
    if not abs(seconds) < LATEST:
        raise PayloadError(f"time: {number:g} is not a time")
    return seconds


def _named(source: Source, records: Iterator[tuple[list[str], Any, float | None]]) -> list[Reading]:
    """The records that go by the source's path, under any of their names."""
    readings: list[Reading] = []
    seen: dict[str, None] = {}
    for names, value, time in records:
        seen[names[0]] = None
        if source.path in names:
            readings.append(Reading([_number(value, source.path)], time))
    if not readings:
        raise Absent(f'there is no "{source.path}" here, {_only(seen)}')
    return readings


def _senml(pack: Any, now: float) -> Iterator[tuple[list[str], Any, float | None]]:
    if not isinstance(pack, list) or not all(isinstance(record, dict) for record in pack):
        raise PayloadError("a SenML pack is a list of objects")
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0}
    for record in pack:
        base |= {key: record[key] for key in base if key in record}
        if (value := next((record[key] for key in ("v", "vb", "vs") if key in record), None)) is not None:
            name, time = (
                str(record.get("n", "")),
                _number(base["bt"], "bt") + _number(record.get("t", 0), "t"),
            )
            total = _number(value, name) + _number(base["bv"], "bv") if "v" in record else value
            yield [f"{base['bn']}{name}", name], total, _seconds(time + now * (time < SENML_RELATIVE), "s")


def _influx(text: str, unit: str | None) -> Iterator[tuple[list[str], Any, float | None]]:
    for line in text.splitlines():
        if not (words := _WORDS_OF_A_LINE.findall(line)) or words[0].startswith("#"):
            continue
        if len(words) not in (2, 3) or "=" not in words[1] or not (series := _PAIRS.findall(words[0])):
            raise PayloadError(f'"{line[:60]}" is not Influx line protocol')
        measurement, *tags = (re.sub(r"\\(.)", r"\1", part) for part in series)
        time = _seconds(words[2], unit) if len(words) == 3 else None
        for pair in _PAIRS.findall(words[1]):
            field, _, value = re.sub(r"\\(.)", r"\1", pair).rpartition("=")
            names = [f"{measurement}.{field}", field, *(f"{measurement},{tag}.{field}" for tag in tags)]
            yield names, re.sub(r"(?<=\d)[iu]$", "", value.strip('"')), time
