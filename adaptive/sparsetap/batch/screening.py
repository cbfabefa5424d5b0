"""Leaving a recording's outliers out of a fit, and saying which they were."""

import numpy as np

from ..channels.dead_time import answer
from ..channels.outliers import blank_dropouts, blank_outliers, blank_spikes
from ..specs import AnySpec, AutoSpec, FirSpec
from .design import Recording


def screened(recording: Recording, spec: AnySpec) -> Recording:
    """The recording with NaN for its outliers, or the same object if it has none."""
    u, y = recording
    if not len(y):
        return recording
    if isinstance(spec, FirSpec):
        kept_u, kept_y = blank_outliers(u, blank_dropouts(u, y, spec.lags.stop), spec.lags)
    elif isinstance(spec, AutoSpec):
        latest = max((answer(column, y, min(spec.reach, len(y) // 3)).onset for column in u.T), default=0)
        kept_u, kept_y = blank_spikes(u, blank_dropouts(u, y, latest + 1), range(latest + 1), ringing=True)
    else:
        lags = [lag for by_input in spec.lags[1:-1] for lag in by_input] or [0]
        kept_u, kept_y = blank_spikes(u, blank_dropouts(u, y, max(lags)), range(min(lags), max(lags) + 1))
    return recording if kept_u is u and kept_y is y else (kept_u, kept_y)


def differences(given: Recording, kept: Recording) -> list[int]:
    """The samples in which `screened` has blanked something."""
    if kept is given:
        return []
    blanked = np.isnan(np.column_stack(kept)) & ~np.isnan(np.column_stack(given))
    return np.flatnonzero(blanked.any(axis=1)).tolist()


def note_on(left_out: list[list[int]]) -> list[str]:
    notes = []
    for number, samples in enumerate(left_out, 1):
        if samples:
            shown = ", ".join(map(str, samples[:5])) + ", ..." * (len(samples) > 5)
            where = f" of recording {number}" * (len(left_out) > 1)
            notes.append(f"{len(samples):,} sample(s){where} held a wild reading and were left out: {shown}.")
    return notes
