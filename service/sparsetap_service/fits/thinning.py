"""Curves cut down to what a chart can show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsetap.arrays import Values
from sparsetap.pairs import to_json


def extremes(points: int, *curves: Values) -> NDArray[np.intp]:
    """At most `points` indices: the ends, and each curve's least and greatest value in each of equal stretches.

    Taking every nth value would lose an echo that is one sample wide. A complex curve goes by its magnitude.
    """
    if (length := len(curves[0])) <= points:
        return np.arange(length)
    width = -(-length // ((points - 2) // (2 * len(curves))))
    starts = np.arange(0, length, width)
    kept = [np.array([0, length - 1])]
    for curve in curves:
        curve = np.abs(curve) if curve.dtype.kind == "c" else curve
        stretches = np.pad(curve, (0, -length % width), constant_values=np.nan).reshape(-1, width)
        for signed in (stretches, -stretches):
            kept.append(starts + np.where(np.isnan(signed), -np.inf, signed).argmax(axis=1))
    return np.unique(np.concatenate(kept))


def listed(values: Values) -> list[Any]:
    """For JSON, with None for what is not finite, and a pair for what is complex."""
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return list(to_json(cells.tolist()) if values.dtype.kind == "c" else cells.tolist())
