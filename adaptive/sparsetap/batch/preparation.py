"""From what a user gives to what a design needs: recordings, placed Gaussians, and candidate taps."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import pdist, squareform

from ..arrays import as_signals, as_values
from ..dictionary.terms import factors_of
from ..specs import MAX_INPUTS, AutoSpec, NarmaxSpec, Rbf, parse_spec
from .design import Design, Recording

PLACING_ROWS = 20_000
"""Rows from which centres are placed."""
OVERLAP = 2.0
"""A Gaussian's width, in distances between neighbouring centres."""
MOST_TAPS = 1500
"""Candidate taps that a general method is given. Of more, the likeliest are taken."""


def _are_several(y: Any) -> bool:
    listed = isinstance(y, list | tuple) and len(y) > 0 and all(np.ndim(part) > 0 for part in y)
    return listed and {*map(len, y)} != {1}


def as_recordings(u: Any, y: Any, inputs: int, dtype: type = float) -> list[Recording]:
    """One recording, or several if `y` is a list of sequences."""
    if not _are_several(y):
        return [as_signals(u, y, inputs, dtype)]
    each = [None] * len(y) if u is None else u
    if not isinstance(each, list | tuple) or len(each) != len(y):
        raise ValueError(f"y holds {len(y)} recordings, so u must be a list of as many")
    recordings = []
    for number, pair in enumerate(zip(each, y, strict=True), 1):
        try:
            recordings.append(as_signals(*pair, inputs, dtype))
        except ValueError as error:
            raise ValueError(f"recording {number}: {error}") from None
    return recordings


def with_inputs(spec: AutoSpec, u: Any, y: Any) -> AutoSpec:
    """The spec with as many inputs as the data have, unless it says how many."""
    if spec.inputs != 1:
        return spec
    first = u[0] if _are_several(y) and isinstance(u, list | tuple) and u else u
    shape = () if first is None else as_values(first, "u", spec.dtype).shape
    inputs = 0 if first is None else shape[1] if len(shape) == 2 else 1
    if inputs > MAX_INPUTS:
        raise ValueError(
            f"u must have one row a sample and a column for each of at most {MAX_INPUTS} inputs, not the shape {shape}"
        )
    found = parse_spec(spec.model_dump() | {"inputs": inputs})
    assert isinstance(found, AutoSpec)
    return found


def with_centres(spec: NarmaxSpec, recordings: Sequence[Recording]) -> NarmaxSpec:
    """The spec with its Gaussians placed by k-means, and as wide as their spacing, where it leaves that open."""
    if spec.rbf is None or spec.rbf.is_placed:
        return spec
    design = Design(spec, recordings, centred=False)
    rows = design.rows[:: len(design.rows) // PLACING_ROWS + 1]
    axes = [factor[:2] for factor in factors_of(spec) if factor.signal <= spec.inputs]
    points = np.column_stack([design.signals[rows - lag, signal] for signal, lag in axes])
    scales = np.array([design.spreads[signal] or 1.0 for signal, _ in axes])
    if isinstance(spec.rbf.centres, int):
        distinct = np.random.default_rng(0).permutation(np.unique(points / scales, axis=0))
        with warnings.catch_warnings(action="ignore"):  # A centre that loses its points stays where it is.
            centres = kmeans2(points / scales, distinct[: spec.rbf.centres], minit="matrix")[0] * scales
    else:
        centres = np.array(spec.rbf.centres)
    gaps = squareform(pdist(centres / scales))
    spacing = float(np.median(np.sort(gaps)[:, 1])) if len(centres) > 1 else 0.0
    width = spec.rbf.width or tuple((OVERLAP * (spacing or 1.0) * scales).tolist())
    return spec.model_copy(update={"rbf": Rbf(centres=tuple(map(tuple, centres.tolist())), width=width)})


def as_narmax(lags: Sequence[Sequence[int]]) -> NarmaxSpec:
    """An FIR channel as a linear model in each input's lags. They may pass the limit of a user's NARMAX spec."""
    return NarmaxSpec.model_construct(y_lags=0, u_lags=tuple(map(tuple, lags)), inputs=len(lags))
