"""Where a plant may saturate, stick or overflow: limits of the output, and shapes worth offering to a search."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...dictionary.basis import inverse_of, listing
from ...specs import MAX_SHAPES, Limits, Shape, signal_names
from ..design import Design, Recording
from ..families import is_switched
from ..predictor import Errors, Predictor
from .pilot import Pilot, fit_pilot

FEWEST_LEVELS = 24
"""Distinct values below which a signal has too few to bend, or to tell a limit from a steady reading."""
PLATEAU = 8
"""Times as many samples as at any of the next values."""
LIMIT_LEAVES = 0.98
KNEES, KNEE_GAINS = 15, 0.05
"""Knees tried on each of two grids, and the share of the squared error that one must explain."""
MOST_BENT = 4
"""Inputs that are offered shapes."""


def limits(pilot: Pilot, recordings: Sequence[Recording], rows: int, first: int) -> Limits:
    """The output's least and greatest value, where it rests at them although the input goes on moving."""
    u, y = (np.concatenate(parts) for parts in zip(*recordings, strict=True))
    values, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    found: list[float | None] = [None, None]
    for side, near in ((0, counts[1:4]), (-1, counts[-4:-1])) if len(values) >= FEWEST_LEVELS else ():
        if counts[side] >= PLATEAU * near.max() and len(np.unique(u[y == values[side]], axis=0)) > 1:
            trial = found.copy()
            trial[side] = float(values[side])
            spec = pilot.design.spec.model_copy(update={"limits": tuple(trial)})
            if (
                limited := fit_pilot(spec, recordings, pilot.run.gain, rows, first)
            ).error < LIMIT_LEAVES * pilot.error:
                found, pilot = trial, limited
    return found[0], found[1]


def shapes(pilot: Pilot, recordings: Sequence[Recording], rows: int, first: int) -> list[str]:
    spec, found = pilot.design.spec, []
    for signal, name in enumerate(signal_names(spec.inputs)[: min(spec.inputs, MOST_BENT) + 1]):
        values = pilot.design.signals[:, signal] + pilot.design.origins[signal]
        values = values[np.isfinite(values)]
        if is_switched(values) or not spec.lags[signal]:
            continue
        functions = ["sqrt"] * bool(values.min() < 0.5 * values.max())
        found += [Shape(f, name) for f in functions + ["abs", "sign"] * bool(values.min() < 0 < values.max())]
        knees: list[float] = []
        # Each of two knees is placed beside the other.
        for _ in range(4):
            others = knees[-1:]
            if (knee := _knee(pilot, recordings, rows, first, name, values, others)) is None:
                break
            knees = [*others, knee]
        found += [Shape("min" if knee > np.median(values) else "max", name, knee) for knee in sorted(knees)]
    return [str(shape) for shape in found[:MAX_SHAPES]]


def _knee(
    pilot: Pilot,
    recordings: Sequence[Recording],
    rows: int,
    first: int,
    name: str,
    values: Floats,
    known: list[float],
) -> float | None:
    """The knee that would explain most of the errors, to first order, beside those `known`."""
    (low, high), best, gains = np.quantile(values, (0.03, 0.97)), 0.0, np.zeros(1)
    digits = 3 - int(np.floor(np.log10(np.ptp(values))))
    for _ in range(2):
        grid = np.unique(np.linspace(low, high, KNEES).round(digits))
        grid = grid[~np.isin(grid, known)]
        offered = tuple(str(Shape("min", name, knee)) for knee in (*known, *grid.tolist()))
        design = Design(pilot.design.spec.model_copy(update={"shapes": offered}), recordings, first=first)
        run = Predictor(design, design.sample(rows), pilot.run.gain, fit_starts=True)
        errors = run.errors(np.arange(design.spec.size), design.dense(pilot.members, pilot.coef))
        if not errors or not len(grid):
            return None
        gains = _gains(design, errors, known, grid)
        best, step = float(grid[gains.argmax()]), (high - low) / (KNEES - 1)
        low, high = best - step, best + step
    return best if gains.max() > KNEE_GAINS else None


def _gains(design: Design, errors: Errors, known: list[float], grid: Floats) -> Floats:
    """For each knee of the grid, the share of the squared error that its terms would remove."""
    gram, pulls = errors.slopes.T @ errors.slopes, errors.values @ errors.slopes
    own = np.array(
        [term[0].knee if term and term[0].function else np.nan for term in listing(design.spec)[0]]
    )

    def left(knees: list[float]) -> float:
        used = np.isnan(own) | np.isin(own, knees)
        return float(errors.energy - pulls[used] @ inverse_of(gram[np.ix_(used, used)]) @ pulls[used])

    return 1 - np.array([left([*known, knee]) for knee in grid]) / max(left(known), 1e-300)
