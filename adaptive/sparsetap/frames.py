"""pandas objects as signals: their values, names and rate, and what their indexes say of the rows.

pandas is optional and slow to import. Whoever holds one of its objects has imported it, so this module never does.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series

UNEVEN = 0.5
"""A step that differs from the usual one by this share of it is a lost or an extra sample."""
_BY_POSITION = "or pass .to_numpy() to take the rows as they stand"


def is_loaded() -> bool:
    return sys.modules.get("pandas") is not None


def is_frame(values: object) -> TypeGuard["DataFrame | Series[Any]"]:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.DataFrame | pandas.Series)


def unwrapped(values: Any) -> Any:
    """`values` in a form that numpy reads, with NaN for `pd.NA`. Raises `TypeError` for a column of other things."""
    if not is_loaded():
        return values
    if not is_frame(values):
        array = np.asanyarray(values)
        if array.dtype != object or isinstance(array, np.ma.MaskedArray):
            return array
        return np.where(sys.modules["pandas"].isna(array), np.nan, array)
    table = sys.modules["pandas"].DataFrame(values)
    floats = np.empty(table.shape, complex if any(kind.kind == "c" for kind in table.dtypes) else float)
    for place, (name, column) in enumerate(table.items()):
        where = f'column "{name}"' if values.ndim == 2 else "it"
        if column.dtype.kind in "mM":
            raise TypeError(f"{where} holds {column.dtype}; make it the index")
        try:
            floats[:, place] = unwrapped(column.to_numpy())
        except (TypeError, ValueError) as error:
            raise TypeError(f"{where} holds {column.dtype} ({error})") from None
    return floats.reshape(values.shape)


def as_table(u: Any, y: Any) -> Any:
    """A Series beside a single number is one row of inputs, as `iterrows` gives it."""
    is_row = (
        is_frame(u) and u.ndim == 1 and y is not None and np.isscalar(y) | (y is sys.modules["pandas"].NA)
    )
    return u.to_frame().T if is_row and (len(u) > 1 or isinstance(u.index[0], str)) else u


def names_of(values: Any) -> list[str]:
    """One for each column, empty where it has none. The numbers that pandas gives by default are not names."""
    labels = list(values.columns) if values.ndim == 2 else [values.name]
    return ["" if label is None or isinstance(label, int | np.integer) else str(label) for label in labels]


def in_order(u: Any, y: Any, names: Sequence[str]) -> Any:
    """`u` with its columns as in `names`, those of the inputs and the output. Refuses a name in another's place."""
    wanted = list(names[:-1])
    if is_frame(u) and u.ndim == 2 and all(wanted) and len(set(wanted)) == len(wanted):
        given = names_of(u)
        if all(given.count(name) == 1 for name in wanted):
            u = u.take([given.index(name) for name in wanted], axis=1)
    for signal, values, expected in (("u", u, wanted), ("y", y, names[-1:])):
        for name, own in zip(names_of(values) if is_frame(values) else (), expected, strict=False):
            if name and name != own and name in names:
                raise ValueError(
                    f'{signal} has "{name}" in the place of "{own}": the inputs are {wanted} and the output is '
                    f'"{names[-1]}"; rename or reorder them'
                )
    return u


def check_indexes(u: Any, y: Any, name: str = "y", *, prefix: bool = False) -> None:
    """Refuse indexes that differ or run backwards. With `prefix`, `y` goes with the first rows of `u`."""
    if not is_loaded():
        return
    if is_frame(u) and is_frame(y):
        _check_aligned(u.index[: len(y)] if prefix else u.index, y.index, name)
    if is_frame(timed := u if is_frame(u) else y):
        _check_spacing(timed.index)


def _check_aligned(ours: "Index[Any]", theirs: "Index[Any]", name: str) -> None:
    if ours.equals(theirs):
        return
    pairs = enumerate(zip(ours, theirs, strict=False))
    if (row := next((row for row, (one, other) in pairs if one != other), None)) is not None:
        fault = f"at row {row}, u has {ours[row]} and {name} has {theirs[row]}"
    elif len(ours) != len(theirs):
        fault = f"u has {len(ours):,} rows and {name} has {len(theirs):,}"
    else:  # The same moments, in other time zones.
        return
    raise ValueError(f"the indexes of u and {name} disagree: {fault}; align them, {_BY_POSITION}")


def _steps(index: "Index[Any]") -> NDArray[np.float64] | None:
    """From each row to the next: in seconds for times. None for an index of labels."""
    if isinstance(index, sys.modules["pandas"].PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "mM":
        return np.asarray(np.diff(_without_zone(index).to_numpy()) / np.timedelta64(1, "s"))
    return np.diff(index.to_numpy(np.float64, na_value=np.nan)) if index.dtype.kind in "iuf" else None


def _check_spacing(index: "Index[Any]") -> None:
    """Refuse an index that runs backwards, and warn of one that runs unevenly."""
    if len(index) < 2 or (steps := _steps(index)) is None:
        return
    if index.hasnans:
        raise ValueError(f"the index is missing at row {index.isna().argmax()}; fill it in, {_BY_POSITION}")
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise ValueError(
            f"the index runs backwards at row {row}, from {index[row - 1]} to {index[row]}; "
            f"sort the rows oldest first, {_BY_POSITION}"
        )
    odd = np.flatnonzero(~_regular(steps))
    # Working days are even in their own calendar.
    if len(odd) and getattr(index, "freq", None) is None:
        warnings.warn(
            f"the index runs unevenly at {len(odd):,} step(s), first from {index[odd[0]]} to {index[odd[0] + 1]}, "
            "and the rows are taken as evenly spaced; reindex or resample, so that a lost row is a missing value",
            stacklevel=2,
        )


def _without_zone(index: Any) -> Any:
    return index.tz_convert(None) if getattr(index, "tz", None) else index


def _regular(steps: NDArray[np.float64]) -> NDArray[np.bool_]:
    usual = np.quantile(steps, 0.5, method="lower")
    return np.asarray((np.abs(steps - usual) < UNEVEN * usual) | (steps == usual))


def rate_of(values: Any) -> float | None:
    """Samples a second, if the index holds times."""
    if not is_frame(values) or len(values) < 2:
        return None
    index = values.index
    if index.dtype.kind not in "mM" and not isinstance(index, sys.modules["pandas"].PeriodIndex):
        return None
    steps = _steps(index)
    assert steps is not None
    usual = steps[_regular(steps)]
    return float(f"{len(usual) / usual.sum():.12g}") if usual.sum() > 0 else None
