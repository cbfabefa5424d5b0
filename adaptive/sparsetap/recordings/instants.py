"""One timestamp as seconds, however it is spelt.

A spelling is worked out from a stamp's shape, in which every digit is 0. It then serves one stamp, or a whole
column of that shape at once.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any, NamedTuple

UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""How many of each make a second."""
LATEST = 1e11
"""Seconds since 1970 stay below this, so a larger timestamp is in a finer unit."""
LONGEST = 80
"""Characters in a timestamp."""
HOUR, DAY = 3600, 86_400

_MONTHS = (
    "january januar janvier enero|february februar février febrero|march märz mrz mars marzo|april avril abril|"
    "may mai mayo|june juni juin junio|july juli juillet julio|august août agosto|september septembre septiembre|"
    "october oktober octobre octubre|november novembre noviembre|december dezember décembre diciembre"
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS.split("|"), 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = "|".join(sorted(_ZONES, key=len, reverse=True))
_FRACTION = r"(?:[.,:](?P<f>0{1,20}))?"
_AFTER = (
    rf"(?: ?(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>{_ZONE})?"
    rf"(?: ?(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?(?!0))?(?: (?:{_ZONE})| ?\(.*\)| ?\[.*\])?"
)
_CLOCKS = (
    re.compile(rf"(?<!0)(?P<h>0{{1,3}}):(?P<m>00?)(?::(?P<s>00?))?{_FRACTION}{_AFTER}"),
    re.compile(
        r"(?:(?<=0[ t_])|(?<=^0{8})|(?<=^0000-00-00-)|(?<=klo ))"
        rf"(?P<h>00|0(?=\.))[-.]?(?P<m>00)(?:[-.]?(?P<s>00){_FRACTION})?{_AFTER}$"
    ),
)
_HALVES = re.compile(
    r"(?<![^\W\d日일])(?:(?P<a>上午|午前|오전|vorm\.?|π\.?μ\.?|ص|dop\.|fm|öö|sa$)"
    r"|(?P<p>下午|午後|오후|nachm\.?|μ\.?μ\.?|م|odp\.|em|ös|ch$))(?![^\W\d])"
)
"""AM and PM in other languages. They may stand before the time."""
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|st|nd|rd|th|of|at|de|à|um|uhr|klo?|dt|[年月日秒년월일]"
)
_YEARLESS = re.compile(r"(00?[-/]00?|00?\.00?\.|0000-000|(?P<month>[^\W\d]+) +00?),? +")
"""Dates that name no day of the calendar here. The time of day beside them is counted on over midnight."""
_SHAPE = str.maketrans("123456789\u202f\u00a0时時分", "000000000  :::")

Span = tuple[int, int]
Digits = Callable[[Span], Any]
"""Gives the whole number at a span: of one stamp, or as an array, of many."""


class Spelling(NamedTuple):
    date: tuple[Span | int, ...]
    """Day, month and year; if not `settled`, the three numbers as written. Empty for a time alone."""
    settled: bool
    terms: tuple[tuple[Span, float, float], ...]
    """Each number of the time and its zone: where it is, its worth in seconds, and the bound that it stays below."""
    twelve_hours: bool
    shift: float
    """Seconds added for PM and for a named zone."""
    zoned: bool

    def day(self, digits: Digits) -> list[Any]:
        return [part if isinstance(part, int) else digits(part) for part in self.date]

    def time(self, digits: Digits) -> tuple[Any, Any]:
        """Seconds from midnight UTC, and whether the numbers are in range."""
        seconds, valid = self.shift, True
        for place, (span, worth, bound) in enumerate(self.terms):
            number = digits(span)
            valid = valid & (number < bound)
            seconds = seconds + worth * (number % 12 if self.twelve_hours and not place else number)
        return seconds, valid


def seconds_of(stamp: str | float, unit: str | None = None) -> float:
    """Seconds since 1970. A date without a zone is in UTC. Raises `ValueError`, saying why.

    A number is in `unit`, one of `UNITS`, or else in the coarsest of them that puts it before the year 5000.
    """
    if isinstance(stamp, str) and ("_" in stamp or not _is_number(stamp)):
        return _written(stamp.strip())
    try:
        number = float(stamp)
    except OverflowError:
        raise ValueError("the number is too large for a time") from None
    if (
        unit is None and 2e13 < number < 2.1e13
    ):  # Such as 20260310080000. As milliseconds it is centuries away.
        with suppress(ValueError):
            return _written(f"{number:.0f}")
    seconds = number / (UNITS[unit] if unit else per_second(number))
    if not abs(seconds) < LATEST:
        raise ValueError(f"{number:g} is not a time")
    return seconds


def per_second(epoch: float) -> float:
    """How many units of a count since 1970 make a second."""
    return next((per for per in UNITS.values() if abs(epoch) < LATEST * per), 1.0)


def midnight(day: int, month: int, year: int) -> float | None:
    """When a day begins. None if there is no such day."""
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return float((date(year, month, day) - date(1970, 1, 1)).days * DAY)
    except ValueError:
        return None


def spelling_of(text: str) -> Spelling | None:
    """None if the text has not the shape of a date or a time."""
    if len(text) > LONGEST:
        return None
    return _spelling(text.translate(_SHAPE).lower())


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _written(text: str) -> float:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if (spelling := spelling_of(text)) is None:
        return _in_prose(text)
    if not spelling.date:
        raise ValueError(f'"{text}" is a time of day without a date, or without its year')

    def digits(span: Span) -> int:
        return int(text[slice(*span)])

    (first, second, year), (seconds, valid) = spelling.day(digits), spelling.time(digits)
    days = {midnight(first, second, year)}
    if not (spelling.settled or re.search(r"\d\.\d\d?\.\d{4}", text)):  # Points follow the day everywhere.
        days.add(midnight(second, first, year))
    possible = [day for day in days if day is not None]
    if len(possible) > 1:
        raise ValueError(
            f'"{text}" could have the day or the month first; write the year first, as ISO 8601 does'
        )
    if not (possible and valid):
        raise ValueError(f'"{text}" is not a date and time that exists')
    return float(possible[0] + seconds)


def _in_prose(text: str) -> float:
    """Such as "10 March 2026, 8 pm". The month must be named, and nothing of the date left to a default."""
    from dateutil import parser

    if len(text) <= LONGEST and any(word in _MONTH for word in re.findall(r"[a-z]+", text.lower())):

        def zone(name: str | None, offset: int | None) -> int:
            return offset if offset is not None else HOUR * _ZONES[(name or "utc").lower()]

        with suppress(ValueError, ArithmeticError, KeyError):
            one, other = (parser.parse(text, default=datetime(n, n, n), tzinfos=zone) for n in (1, 3))
            if one == other:
                return one.replace(tzinfo=one.tzinfo or UTC).timestamp()
    raise ValueError(f'"{text[:60]}" is neither a number nor a date, such as one of ISO 8601')


@lru_cache(maxsize=1024)
def _spelling(shape: str) -> Spelling | None:
    shape = re.sub("(?<=0)h(?=00)", ":", shape)
    if local := _HALVES.search(shape):
        shape = shape.replace(local[0], " " * len(local[0]))
    clock = _CLOCKS[0].search(shape) or _CLOCKS[1].search(shape)
    rest = shape if clock is None else shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :]
    days = re.fullmatch(r"(0{1,5})(?: days?,? +|d +|\. +)", rest) if clock else None
    yearless = _YEARLESS.fullmatch(rest) if ":" in shape else None
    if clock and (days or not rest.strip(" []") or (yearless and yearless["month"] in (None, *_MONTH))):
        parts: tuple[Span | int, ...] = ()
        settled = True
    elif found := _date(rest):
        parts, settled = found
    else:
        return None
    if clock is None:
        return Spelling(parts, settled, (), False, 0, False)
    worths: dict[str, tuple[float, float]] = {"h": (HOUR, 25 if parts else 1000), "m": (60, 60), "s": (1, 61)}
    if clock["f"] and not clock["s"]:  # A spreadsheet's minutes and seconds.
        worths = {"h": (60, 1000), "m": (1, 60)}
    east = -1 if clock["sign"] == "+" else 1
    worths |= {"zh": (east * HOUR, 24), "zm": (east * 60, 60)}
    terms = [(clock.span(name), *worth) for name, worth in worths.items() if clock[name]]
    if clock["f"]:
        places = min(len(clock["f"]), 9)
        terms.append(((clock.start("f"), clock.start("f") + places), 10.0**-places, 1e9))
    if days:
        terms.append((days.span(1), DAY, 1e5))
    half = local.lastgroup if local else clock["half"]
    shift = 12 * (half == "p") - (0 if clock["sign"] else _ZONES.get(clock["zone"], 0))
    zoned = bool(clock["zone"] or clock["sign"])
    return Spelling(parts, settled, tuple(terms), bool(half), HOUR * shift, zoned)


def _date(shape: str) -> tuple[tuple[Span | int, ...], bool] | None:
    """The day, month and year, and whether it is certain which is which."""
    words = [word for word in re.findall(r"[^\W\d_]+", shape) if not _FILLER.fullmatch(word)]
    spans = [match.span() for match in re.finditer("0+", shape)]
    sizes = "".join("n" if end - start <= 2 else str(end - start) for start, end in spans)
    if re.search(r"[^\w\s,./:@#'\[\]-]|[^\D0]", shape) or len(words) > 1:
        return None
    if words:
        if words[0] not in _MONTH or sizes not in ("n4", "nn", "4n"):
            return None
        day, year = spans[::-1] if sizes == "4n" else spans
        return (day, _MONTH[words[0]], year), True
    if sizes == "8":
        at = spans[0][0]
        return ((at + 6, at + 8), (at + 4, at + 6), (at, at + 4)), True
    if sizes == "4n" and shape.strip() == "0000-00":
        return (1, spans[1], spans[0]), True
    if not re.search(r"0([-/.]|\. )00?\1[0]|[年년]", shape):
        return None
    if sizes == "4nn":
        return tuple(spans[::-1]), True
    return (tuple(spans), False) if sizes in ("nn4", "nnn") else None
