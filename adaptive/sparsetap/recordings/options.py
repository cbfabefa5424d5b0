"""What a user can say of a file that the file itself leaves open."""

import math
from collections.abc import Sequence
from typing import Literal, TypedDict

from .datatypes import parse_datatype
from .instants import DAY, HOUR, UNITS
from .table import RecordingError

Column = str | int
"""A column's name, or its number counted from 1. In a long table, a series' name. "A+jB" joins two as I and Q."""

SECONDS = {unit: 1 / per for unit, per in UNITS.items()} | {"min": 60.0, "h": HOUR, "d": DAY}
ORDERS = ("dmy", "mdy", "ymd")


class Options(TypedDict, total=False):
    missing: str | Sequence[str]
    """Further words or numbers that stand for no value, such as "-9999"."""
    decimal: str | None
    """The decimal mark: "." or ","."""
    time: Column | Literal[False] | None
    """The time column. With False or "none", rows are taken as they come."""
    time_unit: str | None
    """Of a time column of numbers: one of `SECONDS`."""
    dates: str | None
    """The order of day, month and year in dates such as 01/02/03: one of `ORDERS`."""
    resample: float | None
    """Samples a second to bring every signal to."""
    sheet: str | None
    """A workbook's sheet, or a file in a zip archive."""
    datatype: str | None
    """Of raw samples, such as "cf32" or "cs16". Two files may have one each: "cf32,cs16"."""
    complex: bool | None
    """Whether the signals are complex. By default the file decides."""


def check(options: Options) -> None:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    for name, allowed in (("decimal", (".", ",")), ("time_unit", tuple(SECONDS)), ("dates", ORDERS)):
        if (given := options.get(name)) is not None and given not in allowed:
            choices = " or ".join(f'"{choice}"' for choice in allowed)
            raise RecordingError(f'--{name.replace("_", "-")} is {choices}, not "{given}"')
    if (datatypes := options.get("datatype")) is not None:
        for datatype in datatypes.split(","):
            parse_datatype(datatype)
    if (rate := options.get("resample")) is not None and not 0 < rate < math.inf:
        raise RecordingError(f"--resample must be more than 0 samples a second, not {rate:g}")


def missing_words(options: Options) -> frozenset[str]:
    given = options.get("missing") or ()
    return frozenset(str(word).strip().lower() for word in ([given] if isinstance(given, str) else given))
