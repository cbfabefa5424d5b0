"""What a stretch of samples says against a plant's model."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..arrays import Value, Values
from ..dictionary.poles import slowest_pole
from ..specs import DEFAULT_REACH, NarmaxSpec, signal_names
from . import dead_time, plant_notices
from .carrier import find_offset
from .feedback import reacting
from .whitening import innovations

EVIDENT = 6.0
"""Standard errors of a correlation. Thousands of lags are tried."""
ALIKE = 0.9999
"""The correlation of two inputs that cannot be told apart."""
MOST_ROWS = 32_768
TURNED = 0.01
"""Cycles over all the rows. A carrier that turns by less costs a fixed model less than −35 dB."""


def survey(
    spec: NarmaxSpec, terms: Mapping[str, Value], u: Values, y: Values, residual: Values
) -> dict[str, str]:
    """Notices by code. `u` has a column an input, `residual` holds one-step errors, and NaN marks what is missing."""
    u, y, residual = u[-MOST_ROWS:], y[-MOST_ROWS:], residual[-MOST_ROWS:]
    names, lags, found = signal_names(spec.inputs)[1:-1], spec.lags[1:-1], {}
    if not np.isfinite(y).any():
        return {}
    with np.errstate(all="ignore"):
        # No controller steers a baseband signal, but one that has been aligned with its output seems to follow it.
        steered = [] if spec.complex else reacting(u, y, [min(own, default=1) for own in lags])
        if steered := [number for number in steered if lags[number]]:
            found["feedback"] = plant_notices.feedback(names[steered[0]])
        for number in range(spec.inputs):
            if (
                lags[number]
                and number not in steered
                and (lag := _missed(u[:, number], y, residual, lags[number]))
            ):
                found["dead_time"] = plant_notices.dead_time(names[number], lag)
        if spec.complex and abs(offset := _carrier_offset(u, y, lags)) * len(y) > TURNED:
            found["carrier_offset"] = plant_notices.carrier_offset_ignored(offset, spec.rate)
        if pair := _duplicates(u, [number for number in range(spec.inputs) if lags[number]]):
            found["duplicate_input"] = plant_notices.duplicate_input(names[pair[1]], names[pair[0]])
        centres = np.ma.masked_invalid(np.column_stack([y, u])).mean(axis=0).filled(0.0)
        if spec.inputs and slowest_pole(spec, terms, centres) >= 1 - 0.25 / len(y):
            found["unstable"] = plant_notices.unstable()
    return found


def _missed(u: Values, y: Values, residual: Values, lags: tuple[int, ...]) -> int:
    """The lag at which the output answers, if the model cannot reach it and its errors show that. Otherwise 0."""
    reach = min(DEFAULT_REACH, len(y) // 3)
    answer = dead_time.answer(u, y, reach)
    if answer.strength < EVIDENT or any(answer.onset <= lag < answer.peak.stop for lag in lags):
        return 0
    left = dead_time.correlations(u, innovations(residual, dead_time.ORDER), reach)[answer.peak]
    return (
        max(answer.onset, 1) if abs(left.sum()) > max(EVIDENT, answer.strength / 2) * len(left) ** 0.5 else 0
    )


def _carrier_offset(u: Values, y: Values, lags: tuple[tuple[int, ...], ...]) -> float:
    used = [number for number, own in enumerate(lags) if own]
    return find_offset(u.T[used], y, [range(lags[n][0], lags[n][-1] + 1) for n in used]) if used else 0.0


def _duplicates(u: Values, used: list[int]) -> tuple[int, int] | None:
    """Two inputs that move alike, of which the model uses at least one."""
    whole = u[np.isfinite(u[:, used]).all(axis=1)]
    if u.shape[1] < 2 or len(whole) < 8:
        return None
    alike, pairs = np.abs(np.corrcoef(whole.T)) > ALIKE, itertools.combinations(range(u.shape[1]), 2)
    return next((pair for pair in pairs if alike[pair] and set(pair) & set(used)), None)
