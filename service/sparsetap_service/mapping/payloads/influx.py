"""Influx line protocol. A path is `field`, `measurement.field` or `measurement,tag=value,....field`."""

import re
from typing import NamedTuple

from ..spec import Source
from .readings import Absent, Numbers, PayloadError, Reading, check_count, one_series, only, seconds_in

_BARE, _QUOTED = r"(?:[^{}\\\n]|\\.)++", r'"(?:[^"\\]|\\[\s\S])*+"'
_FIELD = rf"{_BARE.format(' ,=')}=(?:{_QUOTED}|{_BARE.format(' ,')})?"
_LINE = re.compile(
    rf"\s*+(?:#.*|({_BARE.format(' ')}) +({_FIELD}(?:,{_FIELD})*+)(?: +(\S+))?)[ \t\r]*(?:\n|\Z)"
)
"""A quotation mark means something only at the start of a field's value, which may then hold anything."""
_TAGS, _FIELDS = re.compile(_BARE.format(",")), re.compile(_FIELD)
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
    found, at, text = [], 0, text.replace("\r\n", "\n").rstrip()
    while at < len(text):
        if not (line := _LINE.match(text, at)) or (line[1] and not _TAGS.search(line[1])):
            raise PayloadError(f'"{text[at : at + 60].splitlines()[0]}" is not Influx line protocol')
        at = line.end()
        if line[1]:
            measurement, *tags = map(_unescaped, _TAGS.findall(line[1]))
            pairs = (pair.groups() for pair in map(_PAIR.fullmatch, _FIELDS.findall(line[2])) if pair)
            found.append(
                Line(measurement, tags, {_unescaped(field): value for field, value in pairs}, line[3])
            )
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
