"""What instruments say above their samples, of the rate, the channels and their units."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..table import Field, name_and_unit, plain
from ..words import PREFIXES, is_unit, readings

_PERIOD = re.compile(
    r"sampl(e|ing) (interval|period|time)|(x ?|t )?inc(rement)?|tinc|delta [xt]|dt|time (step|interval)"
)
_RATE = re.compile(r"(sampl(e|ing)|scan) ?(rate|frequency)|fs|abtastrate")
_UNITS = re.compile(r"vertical units?|[vy] ?units?( label)?")
_AMOUNT = re.compile(r"(?:\w+: *)?([-+]?[\d.,]+(?:[eE][-+]?\d+)?) *(?:(\w?)(?:[sS]|sec|Hz|Sa?/s|Sps))?")
_CHANNEL = re.compile(r"(CH\d+)([VAW])")

Settings = dict[str, list[str]]
"""By a setting's name in plain words, the cells after it: often one for each column."""


def settings_in(rows: Iterable[list[str]]) -> Settings:
    """From rows of a name and its values, and from cells such as "tInc = 1e-08". The first of each name counts."""
    found: Settings = {}
    for cells in rows:
        for cell in cells if cells and cells[0].rstrip().endswith(":") else [*cells, " ".join(cells)]:
            if pair := re.fullmatch(r"([^=:]{1,60})[=:]([^=]{1,60})", cell):
                found.setdefault(plain(pair[1].lstrip("#")), [pair[2].strip()])
        if len(cells) > 1:
            unit = name_and_unit(cells[0].rstrip(": "))[1]
            values = [cell.strip() for cell in cells[1:]]
            after = unit or next(
                (value for value in values[1:2] if value.isalpha() and _AMOUNT.fullmatch("1" + value)), ""
            )
            name = plain(cells[0].rstrip(": ").lstrip("#"))
            found.setdefault(name, [values[0] + after] if after and not _UNITS.fullmatch(name) else values)
    return found


def described(fields: Sequence[Field], settings: Settings, first: int) -> list[Field]:
    """The fields with what the settings add. A setting's first value is for column `first`."""
    units = next((values for name, values in settings.items() if _UNITS.fullmatch(name)), [])
    sources = settings.get("source") or settings.get("trace name") or []
    result = []
    for index, field in enumerate(fields):
        unit = field.unit if is_unit(field.unit) else _own(units, index - first) or field.unit
        source = _own(sources, index - first)
        if channel := _CHANNEL.fullmatch(field.name):  # Rigol runs the two together.
            field, unit = replace(field, alias=channel[1]), channel[2]
        elif 0 < len(source) < 12 and field.name in ("", "Volt", "Value"):
            field = replace(field, name=source, alias=field.name)
        result.append(replace(field, unit=unit.rpartition(":")[2], rate=_rate(settings, index - first)))
    return result


def amount(text: str) -> float | None:
    """Of "2.5 ms" in seconds, or of "1GSa/s" in hertz."""
    match = _AMOUNT.fullmatch(text.strip())
    found = readings(match[1]) if match else {}
    if not (match and found) or (len(set(found.values())) > 1 and "," in text):
        return None
    scale = PREFIXES.get(match[2].replace("K", "k")) if match[2] else 1.0
    return scale * next(iter(found.values())) if scale else None


def _own(values: list[str], place: int) -> str:
    return values[place] if 0 <= place < len(values) else ""


def _rate(settings: Settings, place: int) -> float | None:
    for name, values in settings.items():
        is_period = _PERIOD.fullmatch(name)
        if is_period or _RATE.fullmatch(name):
            number = amount(_own(values, place)) or amount(values[0])
            if number and 1e-15 < number < 1e15:
                return float(f"{1 / number:.12g}") if is_period else number
    return None
