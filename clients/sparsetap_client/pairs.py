"""Signals in JSON, where a complex value is a pair `[re, im]` and a missing one is `null`."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Exact types, because numpy would also take true, false and "1.5" for numbers.
NUMBERS = frozenset({float, int, type(None)})


def as_pairs(values: NDArray[Any]) -> NDArray[np.float64]:
    """Complex values with a last axis more, for the two parts."""
    return np.stack([values.real, values.imag], axis=-1)


def listed(signal: NDArray[Any]) -> list[Any]:
    """A real or complex signal as plain data."""
    values: list[Any] = (as_pairs(signal) if signal.dtype.kind == "c" else signal).tolist()
    for at in np.flatnonzero(~np.isfinite(signal)).tolist():
        values[at] = None
    return values


def holds_lists(values: object) -> bool:
    return type(values) is list and list in set(map(type, values))


def complex_signal(name: str, values: list[Any]) -> NDArray[np.complex128]:
    """One value a sample: a pair, a real number or null. Raises `ValueError` with the place of any other."""
    if (found := _values(values)) is None:
        at = next(k for k, value in enumerate(values) if not _is_value(value))
        raise ValueError(f"{name}[{at}]: is not a pair [re, im], a number or null")
    return found


def complex_rows(name: str, values: list[Any]) -> NDArray[np.complex128]:
    """For each sample a value, or a row of them. A list of two numbers is a value, and never a row."""
    first = next((k for k, entry in enumerate(values) if entry not in (None, [None, None])), None)
    if first is None or _is_value(values[first]):
        return complex_signal(name, values)[:, None]
    if type(values[first]) is not list:
        raise ValueError(f"{name}[{first}]: is not a pair [re, im], a row of pairs, a number or null")
    width = len(values[first])
    for at, row in enumerate(values):
        if type(row) is not list or len(row) != width or (width == 2 and _is_ambiguous(row)):
            raise ValueError(f"{name}[{at}]: must be a row of {width} pair(s) like {name}[{first}]")
    if (found := _values([*chain.from_iterable(values)])) is None:
        found = np.array([complex_signal(f"{name}[{at}]", row) for at, row in enumerate(values)])
    return found.reshape(len(values), width)


def complex_signals(
    u: list[Any] | None, y: list[Any] | None
) -> tuple[NDArray[np.complex128] | None, NDArray[np.complex128] | None]:
    """The inputs as rows, and the output. One that is not given stays so."""
    return None if u is None else complex_rows("u", u), None if y is None else complex_signal("y", y)


def _values(values: list[Any]) -> NDArray[np.complex128] | None:
    pairs = [value if type(value) is list else (value, 0) for value in values]
    parts = [*chain.from_iterable(pairs)]
    if not (set(map(len, pairs)) <= {2} and set(map(type, parts)) <= NUMBERS):
        return None
    try:
        return np.array(parts, np.float64).view(np.complex128)
    except OverflowError:
        raise ValueError("a number is beyond the range of floats") from None


def _is_value(value: object) -> bool:
    if type(value) is list:
        return len(value) == 2 and set(map(type, value)) <= NUMBERS
    return type(value) in NUMBERS


def _is_ambiguous(row: list[Any]) -> bool:
    """Whether a row could as well be one value. Two nulls mean the same either way."""
    return _is_value(row) and row != [None, None]
