"""Influx line protocol. A path is `field`, `measurement.field` or `measurement,tag=value,....field`."""

import re
from typing import NamedTuple

from ..spec import Source
from .readings import Absent, Numbers, PayloadError, Reading, check_count, one_series, only, seconds_in

_PIECE = r'(?:[^{}\\"]|\\.|"(?:[^"\\]|\\.)*+")++'
_WORDS, _PAIRS = re.compile(_PIECE.format(" ")), re.compile(_PIECE.format(","))
_PAIR = re.compile(r"((?:[^=\\]|\\.)*+)=?(.*)", re.DOTALL)
_ESCAPE, _INTEGER = re.compile(r"\\(.)"), re.compile(r"[-+]?\d++[iu]")


class Line(NamedTuple):
    measurement: str
    tags: list[str]
    fields: dict[str, str]
    stamp: str | None

    @property
    def series(self) -> str:
        return ",".join([self.measurement, *sorted(self.tags)])

    def field_at(self, path: str) -> str | None:
        if path in self.fields:
            return path
        if not path.startswith(self.measurement):
            return None
        rest, at = path[len(self.measurement) :], -1
        while (at := rest.find(".", at + 1)) >= 0:  # Tags and fields may hold dots themselves.
            tags, field = rest[:at], rest[at + 1 :]
            if field in self.fields and (not tags or (tags[0] == "," and self._has(tags[1:]))):
                return field
        return None

    def _has(self, tags: str) -> bool:
        return tags in self.tags or all(tag in self.tags for tag in tags.split(","))


def lines_in(text: str) -> list[Line]:
    check_count(text.count("\n") + text.count("="), "lines, tags and fields")
    found = []
    for line in text.splitlines():
        if not (words := _WORDS.findall(line)) or words[0].startswith("#"):
            continue
        if len(words) not in (2, 3) or "=" not in words[1] or not (series := _PAIRS.findall(words[0])):
            raise PayloadError(f'"{line[:60]}" is not Influx line protocol')
        measurement, *tags = map(_unescaped, series)
        pairs = (pair.groups() for pair in map(_PAIR.fullmatch, _PAIRS.findall(words[1])) if pair)
        fields = {_unescaped(field): value for field, value in pairs}
        found.append(Line(measurement, tags, fields, words[2] if len(words) == 3 else None))
    return found


def value_of(field: str) -> str:
    return field[:-1] if _INTEGER.fullmatch(field) else _unescaped(field).strip('"')


def read(lines: list[Line], source: Source, numbers: Numbers) -> list[Reading]:
    readings, plain = [], _unescaped(source.path)
    for line in lines:
        if (field := line.field_at(source.path) or line.field_at(plain)) is not None:
            time = None if line.stamp is None else seconds_in(line.stamp, source.time_unit)
            readings.append(Reading([numbers.of(value_of(line.fields[field]))], time, None, line.series))
    if not readings:
        names = (f"{line.series}.{field}" for line in lines for field in line.fields)
        raise Absent(f'there is no "{source.path}" here, {only(names)}')
    return one_series(readings, source.path)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
