"""Which two columns are the I and Q of one complex signal."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..cells import Numbers
from ..table import Field, RecordingError, folded, name_and_unit
from ..words import is_unit
from .survey import Survey

_SPELLINGS = (
    ("real(?:[ _]?part|teil)?|re", "imag(?:inary)?(?:[ _]?part)?|imaginärteil|im", True),
    ("in[-_ ]?phase", "quad(?:rature)?", True),
    ("i", "q", False),
    ("r", "i", False),
)
"""The words for the two parts, and whether they can mean nothing else: I may be a current, and Q a flow."""
_WORDS = [
    [
        re.compile(rf"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))(?i:{words})(?=in\b|out\b|[A-Z][a-z]|[\W\d_]|$)")
        for words in spelling[:2]
    ]
    for spelling in _SPELLINGS
]


class Pair(NamedTuple):
    real: int
    imaginary: int
    name: str
    unit: str
    certain: bool


def named_pairs(survey: Survey) -> list[Pair]:
    """Columns whose names differ only in the word for the part, as do tx_i and tx_q, and that share their unit."""
    fields, pairs, taken = survey.table.fields, [], set[int]()
    for words, (*_, certain) in zip(_WORDS, _SPELLINGS, strict=True):
        alike = defaultdict[tuple[str, str], tuple[list[int], list[int]]](lambda: ([], []))
        stems = {}
        for at, field in enumerate(fields):
            name, unit = _name_and_unit(field)
            for part, word in enumerate(words):
                for match in word.finditer(name[:300]):
                    stem = _stem(name[: match.start()], name[match.end() :])
                    alike[folded(stem), unit][part].append(at)
                    stems[folded(stem)] = stem
        for (stem, unit), (reals, imaginaries) in alike.items():
            # With several of one name, as in I,Q,I,Q, they are paired in their order.
            for both in zip(reals, imaginaries, strict=True) if len(reals) == len(imaginaries) else ():
                if taken.isdisjoint(both) and can_pair(survey, *both):
                    pairs.append(Pair(*both, stems[stem], unit, certain))
                    taken.update(both)
    return sorted(pairs)


def neighbours(survey: Survey, columns: Sequence[int]) -> list[Pair]:
    """The columns two by two, if all of them can be. Those of a matrix of two, such as tx(1), take its name."""
    twos = list(zip(columns[::2], columns[1::2], strict=False))
    if len(columns) % 2 or not all(can_pair(survey, *both) for both in twos):
        return []
    return [paired(survey, *both) for both in twos]


def paired(survey: Survey, real: int, imaginary: int) -> Pair:
    one, other = survey.table.fields[real], survey.table.fields[imaginary]
    stem = one.name.removesuffix("(1)")
    return Pair(real, imaginary, stem * (other.name == f"{stem}(2)"), one.unit, True)


def can_pair(survey: Survey, real: int, imaginary: int) -> bool:
    one, other = survey.table.fields[real], survey.table.fields[imaginary]
    return (
        real != imaginary
        and (one.length, one.rate, _name_and_unit(one)[1])
        == (other.length, other.rate, _name_and_unit(other)[1])
        and not any(survey.examined(at) and survey.is_complex(at) for at in (real, imaginary))
    )


def is_baseband(survey: Survey, pair: Pair) -> bool:
    """Whether both parts swing about zero, which a current or a flow seldom does.

    Cells that cannot be read tell nothing, and get their own error once the pair is chosen.
    """
    for at in filter(survey.examined, (pair.real, pair.imaginary)):
        with suppress(RecordingError):
            values = Numbers(survey.table, at, survey.options).read(survey.preview(at))
            if len(values := values[np.isfinite(values)]) and abs(values.mean()) > values.std():
                return False
    return True


def _name_and_unit(field: Field) -> tuple[str, str]:
    """What stands in the brackets of real(tx) or tx (I) is part of the name."""
    name, unit = name_and_unit(field.name)
    if is_unit(unit) or not unit:
        return name, field.unit or unit
    return field.name, field.unit * (field.unit != unit)


def _stem(before: str, after: str) -> str:
    """A name without the word for its part, and without what set that word off."""
    if before.rstrip().endswith(("(", "[")) and after.lstrip().startswith((")", "]")):
        before, after = before.rstrip()[:-1], after.lstrip()[1:]
    elif not before and (inner := re.fullmatch(r"\s*[(\[{](.*)[)\]}]", after)):
        after = inner[1]
    return (before.rstrip(" _-./:") + after).strip(" _-./:")
