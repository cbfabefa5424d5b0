"""Array types, and the checks that turn a user's signals into them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import frames

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Values = NDArray[Any]
"""Signals or coefficients: float64, or complex128 where the spec is complex."""
Value = Any
"""One of those. Its conjugate and its real part cost nothing if it is real."""


def squared(values: Values) -> Floats:
    """The squared magnitude of each."""
    return np.asarray(values.real**2 + values.imag**2 if values.dtype.kind == "c" else values * values)


def energy_of(values: Values) -> float:
    """The sum of the squared magnitudes of a vector."""
    return float(np.vdot(values, values).real)


def impropriety(values: Values) -> float:
    """1 if the values lie on a line through 0, as real ones do, and 0 if they are spread evenly in phase."""
    return float(abs(values @ values) / energy) if (energy := energy_of(values)) > 0 else 0.0


def as_values(values: ArrayLike, name: str, dtype: type = float) -> Values:
    """`values` as a contiguous array of one dimension or more. `None`, `pd.NA` and masked entries are NaN."""
    if type(values) is np.ndarray and values.dtype == dtype and values.ndim and values.flags.carray:
        return values
    try:
        array = np.asanyarray(frames.unwrapped(values))
        if array.dtype.kind == "c" and dtype is not complex:
            raise TypeError(
                f'its type is {array.dtype}; for complex signals, put "complex": true in the spec'
            )
        if array.dtype.kind not in "biufcO":
            raise TypeError(f"its type is {array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(dtype), np.nan)
        plain: Values = np.ascontiguousarray(array, dtype=dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold {'real ' * (dtype is float)}numbers: {error}") from None
    # numba would compile every kernel again for a read-only or unaligned array.
    return plain if plain.flags.writeable and plain.flags.aligned else plain.copy()


def as_floats(values: ArrayLike, name: str) -> Floats:
    return as_values(values, name)


def as_output(y: ArrayLike, name: str = "y", dtype: type = float) -> Values:
    """One value a sample; a single column is accepted too."""
    array = as_values(y, name, dtype)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        paired = dtype is complex and array.shape[1:] == (2,)
        raise ValueError(
            f"{name} must have one value a sample, not the shape {array.shape}"
            + f"; if the columns are I and Q, pass {name}[:, 0] + 1j * {name}[:, 1]" * paired
        )
    return array.reshape(-1)


def as_inputs(u: ArrayLike | None, inputs: int, samples: int | None = None, dtype: type = float) -> Values:
    """One row a sample and one column an input. `samples` is the length of `y`, where there is one."""
    if u is None:
        if inputs or samples is None:
            raise ValueError(f"u is missing: the model has {inputs} input(s)")
        return np.empty((samples, 0), dtype)
    array = as_values(u, "u", dtype)
    if array.ndim == 1 and inputs == 1:
        array = array.reshape(-1, 1)
    elif array.ndim == 1 and inputs == 0 and array.size == 0:
        array = array.reshape(samples or 0, 0)
    elif array.shape == (inputs,) and samples == 1:
        array = array.reshape(1, inputs)
    if array.ndim != 2 or array.shape[1] != inputs:
        several = array.ndim == 2 and 1 < array.shape[1] < len(array)
        raise ValueError(
            f"u must have one row a sample and {inputs} column(s), not the shape {array.shape}"
            + (f'; for that many inputs, put "inputs": {array.shape[1]} in the spec' if several else "")
        )
    if samples is not None and len(array) != samples:
        raise ValueError(f"u has {len(array)} samples and y has {samples}; they must be equally long")
    return array


def as_signals(u: ArrayLike | None, y: ArrayLike, inputs: int, dtype: type = float) -> tuple[Values, Values]:
    """Inputs and output of equal length, and of one index if they are pandas objects."""
    frames.check_indexes(u, y)
    output = as_output(y, "y", dtype)
    return as_inputs(u, inputs, len(output), dtype), output
