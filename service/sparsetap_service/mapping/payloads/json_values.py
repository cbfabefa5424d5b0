"""A signal's readings in a JSON document, by a dotted path or a JSONPath query."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..spec import Source
from .documents import VALUES, follow, is_marked_bad, series_of, starred
from .readings import (
    MIXED,
    Absent,
    Numbers,
    PayloadError,
    Reading,
    check_count,
    one_series,
    only,
    seconds_in,
    seq_in,
)

if TYPE_CHECKING:
    from .jsonpath import Query

SHOWN_SERIES = 50


class JsonValues:
    def __init__(self, source: Source) -> None:
        self._source, self._numbers = source, Numbers(source)
        self._queries: dict[str, Query] = {}
        for text in (source.jsonpath, source.time, source.seq):
            if text and (text is source.jsonpath or text.startswith(("$.", "$["))):
                from . import jsonpath

                with suppress(ValueError):  # Then it is a dotted path whose first key is "$".
                    self._queries[text] = jsonpath.Query(text)

    def read(self, document: Any, size: int) -> list[Reading]:
        source = self._source
        if source.jsonpath:
            return self._queried(source.jsonpath, document, size)
        elements: list[Any] = []
        values = self._numbers.of_all(follow(document, source.path, elements))
        if (member := source.path.rpartition("."))[2] in VALUES:
            values = _without_bad(values, document, member[0], member[2])
        stamp = source.time and self._look_up(source.time, document, size)
        if "*" in source.path:
            # Several names may be those of samples, so they are remarked on and not refused.
            named = dict.fromkeys(series_of([each]) for each in starred(document, source.path)[:2])
            series = MIXED.join(named)
        else:
            series = series_of(elements)
        return self._numbered(self._timed(values, stamp, series), [document], size)

    def _queried(self, query: str, document: Any, size: int) -> list[Reading]:
        source, matches = self._source, self._queries[query].find(document, size)
        if not matches:
            raise Absent(f'"{query}" matches nothing here, {only(_offered(document))}')
        check_count(sum(_length(match.value) for match in matches), "matching values")
        found = []
        for value, location, good in matches:
            enclosing, elements = [document], []
            for depth, key in enumerate(location, 1):
                enclosing.append(enclosing[-1][key] if depth < len(location) else value)
                if isinstance(key, int):
                    elements.append(enclosing[-1])
            values = self._numbers.of_all(value) if good else [math.nan] * _length(value)
            found.append((good, series_of(elements), values, enclosing))
        # A flag may be all that tells two series apart.
        wanted = {series for good, series, _, _ in found if good}
        found = [each for each in found if not wanted or each[1] in wanted]
        readings = [Reading(values, None, None, series) for _, series, values, _ in found]
        nearby = source.time and source.time not in self._queries
        stamps = [_nearest(enclosing, source.time or "") for *_, enclosing in found] if nearby else []
        if len({id(holder) for holder, _ in stamps}) > 1:
            times = [seconds_in(stamp, source.time_unit) for _, stamp in stamps]
            readings = one_series([r._replace(time=t) for r, t in zip(readings, times, strict=True)], query)
            return self._numbered(readings, found[0][3], size)
        block = [value for reading in one_series(readings, query) for value in reading.values]
        stamp = stamps[0][1] if stamps else source.time and self._look_up(source.time, document, size)
        return self._numbered(self._timed(block, stamp, readings[0].series), found[0][3], size)

    def _timed(self, values: list[float], stamps: Any, series: str) -> list[Reading]:
        """`stamps` is the time of the first value, or a list with that of each."""
        time, unit = self._source.time, self._source.time_unit
        if not time or not isinstance(stamps, list):
            return [Reading(values, seconds_in(stamps, unit) if time else None, None, series)]
        if len(stamps) != len(values) or not values:
            raise (PayloadError if values else Absent)(
                f'"{time}" gives {len(stamps)} times for {len(values)} values'
            )
        check_count(len(stamps), "times")
        return [Reading([v], seconds_in(t, unit), None, series) for v, t in zip(values, stamps, strict=True)]

    def _numbered(self, readings: list[Reading], enclosing: list[Any], size: int) -> list[Reading]:
        if path := self._source.seq:
            given = (
                self._look_up(path, enclosing[0], size)
                if path in self._queries
                else _nearest(enclosing, path)[1]
            )
            seq = seq_in(given, self._source, sum(len(reading.values) for reading in readings))
            for at, (values, time, _, series, _) in enumerate(readings):
                readings[at], seq = Reading(values, time, seq, series), seq + len(values)
        return readings

    def _look_up(self, path: str, document: Any, size: int) -> Any:
        if path in self._queries and (found := self._queries[path].find(document, size)):
            return found[0].value if len(found) == 1 else [match.value for match in found]
        return follow(document, path)


def _without_bad(values: list[float], document: Any, parent: str, member: str) -> list[float]:
    with suppress(Absent):  # Then the last dot is part of a key.
        holders = follow(document, parent)
        holders = (
            holders if isinstance(holders, list) and len(holders) == len(values) else [holders] * len(values)
        )
        return [math.nan if is_marked_bad(own, member) else v for v, own in zip(values, holders, strict=True)]
    return values


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else 1


def _nearest(enclosing: list[Any], path: str) -> tuple[Any, Any]:
    """The innermost object around a value that has the path, and what it has there."""
    path = path.removeprefix("@.") if len(enclosing) > 1 else path
    for holder in enclosing[:0:-1]:
        if isinstance(holder, dict):
            with suppress(Absent):
                return holder, follow(holder, path)
    return enclosing[0], follow(enclosing[0], path)


def _offered(document: Any) -> list[str]:
    """For an error: the series in the document's lists, or else its keys."""
    members = [*document.values()][:SHOWN_SERIES] if isinstance(document, dict) else [document]
    lists = (member[:SHOWN_SERIES] for member in members if isinstance(member, list))
    named = dict.fromkeys(series_of([element]) for elements in lists for element in elements)
    return [*filter(None, named)] or [*(document if isinstance(document, dict) else ())][:SHOWN_SERIES]
