"""What a mapping says of its signals' names and units."""

import re
from collections.abc import Sequence
from itertools import takewhile

from sparsetap.specs import MAX_NAME

from .spec import Mapping, Source

_WITH_UNIT = re.compile(r"(.+)\[([^\[\]]+)\]")
_COMPARED = re.compile(r"""==\s*(?:'([^']+)'|"([^"]+)")""")
_WORD = re.compile(r"[\W_]*[^\W_]+")
"""With what separates it from the one before."""
_ANONYMOUS = re.compile(r"\d*|u\d*|y|v|val|value|state|payload|data", re.IGNORECASE)
"""Words that any signal may go by."""


def names_of(mapping: Mapping) -> tuple[str, ...]:
    """Each signal's path or, where that does not tell it from the others, the end of its topic. It may be empty."""
    signals = mapping.signals
    paths = _telling([_name_of(parts) for parts in signals])
    topics = _telling(
        [_last_word(_shared([part.topic or "" for part in parts]).split("/")) for parts in signals]
    )
    names = _telling([path or topic for path, topic in zip(paths, topics, strict=True)])
    return names if any(names) else ()


def units_of(mapping: Mapping) -> tuple[str, ...]:
    """Those that SenML paths state, as in `temperature[Cel]`."""
    units = tuple(_name_and_unit(parts[0])[1][:MAX_NAME] for parts in mapping.signals)
    return units if any(units) else ()


def _name_of(parts: Sequence[Source]) -> str:
    if len(parts) == 1:
        return _name_and_unit(parts[0])[0]
    return _last_word(_shared([part.path for part in parts]).split("."))


def _shared(names: Sequence[str]) -> str:
    """The words with which all begin, such as `rx` of `rx_i` and `rx_q`."""
    if len({*names}) == 1:
        return names[0]
    same = takewhile(lambda words: len({*words}) == 1, zip(*map(_WORD.findall, names), strict=False))
    return "".join(words[0] for words in same)


def _name_and_unit(source: Source) -> tuple[str, str]:
    if source.jsonpath:
        compared = _COMPARED.search(source.jsonpath)
        return (compared[1] or compared[2] if compared else ""), ""
    if source.format == "senml" and (stated := _WITH_UNIT.fullmatch(source.path)):
        return stated[1], stated[2]
    return (_last_word(source.path.split(".")) if source.format in (None, "json") else source.path), ""


def _last_word(parts: Sequence[str]) -> str:
    return next((part for part in reversed(parts) if not _ANONYMOUS.fullmatch(part)), "")


def _telling(names: Sequence[str]) -> tuple[str, ...]:
    """With "" in place of each that says nothing, is shared or cannot be shown."""
    return tuple(
        name
        if names.count(name) == 1
        and len(name) <= MAX_NAME
        and name.isprintable()
        and not _ANONYMOUS.fullmatch(name)
        else ""
        for name in names
    )
