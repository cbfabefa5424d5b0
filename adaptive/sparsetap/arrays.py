"""Array types, and the checks that turn a user's signals into them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import frames

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def as_floats(values: ArrayLike, name: str) -> Floats:
    """`values` as a contiguous float64 array of one dimension or more. `None`, `pd.NA` and masked entries are NaN."""
    try:
        array = np.asanyarray(frames.unwrapped(values))
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        floats = np.ascontiguousarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    # numba would compile every kernel again for a read-only or unaligned array.
    return floats if floats.flags.writeable and floats.flags.aligned else floats.copy()


def as_output(y: ArrayLike, name: str = "y") -> Floats:
    """One value a sample; a single column is accepted too."""
    array = as_floats(y, name)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise ValueError(f"{name} must have one value a sample, not the shape {array.shape}")
    return array.reshape(-1)


def as_inputs(u: ArrayLike | None, inputs: int, samples: int | None = None) -> Floats:
    """One row a sample and one column an input. `samples` is the length of `y`, where there is one."""
    if u is None:
        if inputs or samples is None:
            raise ValueError(f"u is missing: the model has {inputs} input(s)")
        return np.empty((samples, 0))
    array = as_floats(u, "u")
    if array.ndim == 1 and inputs == 1:
        array = array.reshape(-1, 1)
    elif array.ndim == 1 and inputs == 0 and array.size == 0:
        array = array.reshape(samples or 0, 0)
    elif array.shape == (inputs,) and samples == 1:
        array = array.reshape(1, inputs)
    if array.ndim != 2 or array.shape[1] != inputs:
        raise ValueError(f"u must have one row a sample and {inputs} column(s), not the shape {array.shape}")
    if samples is not None and len(array) != samples:
        raise ValueError(f"u has {len(array)} samples and y has {samples}; they must be equally long")
    return array


def as_signals(u: ArrayLike | None, y: ArrayLike, inputs: int) -> tuple[Floats, Floats]:
    """Inputs and output of equal length, and of one index if they are pandas objects."""
    frames.check_indexes(u, y)
    output = as_output(y)
    return as_inputs(u, inputs, len(output)), output
