"""Finding the spikes and error codes in a recording, a few of which would outweigh all its other samples.

A *spike* is a run of readings far outside its signal's usual range, entered and left by a jump. An input's spike
is real if the output answers it. An output's spike is real if it follows a real one of an input.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ..arrays import Floats
from ..specs import FirSpec, NarmaxSpec
from .design import Recording

FAR = 8.0
"""In halves of the range that holds the middle 80% of readings: 10 standard deviations of Gaussian noise."""
ANSWER = 1.5
"""An answer surprises by this many times what 80% of stretches of the output do."""
MOST_SHARE = 0.1
"""If an input's spikes reach more of the output than this, they are taken to be the excitation."""
ORDER, FITTED_ROWS, FEWEST = 8, 20_000, 100

Run = tuple[int, int]


def screened(recording: Recording, spec: FirSpec | NarmaxSpec) -> Recording:
    """The recording with NaN for its wild readings."""
    u, y = recording
    if len(y) < FEWEST:
        return recording
    # An output that mostly rests at one value has no usual range: whatever moves it is signal.
    own, theirs = _spikes(y, restless=True), [_spikes(column) for column in u.T]
    if not own and not any(theirs):
        return recording
    if isinstance(spec, FirSpec):
        lags = [spec.delay, spec.delay + spec.taps - 1]
    else:
        lags = [lag for by_input in spec.lags[1:-1] for lag in by_input] or [0]
    u, y, least, most = u.copy(), y.copy(), min(lags), max(lags)
    for column, runs in zip(u.T, theirs, strict=True):
        # A logger's error code has the same value in every column.
        for start, stop in [run for run in runs if column[run[0]] == y[run[0]] and run in own]:
            column[start:stop] = np.nan
            runs.remove((start, stop))
    quiet, firsts = y.copy(), np.zeros(len(y), bool)
    for start, stop in own:
        quiet[start:stop], firsts[start] = np.nan, True
    caused = np.zeros(len(y), bool)
    for column, runs in zip(u.T, theirs, strict=True):
        for start, stop in runs:
            if firsts[start + least : stop + most + ORDER].any():
                quiet[start + least : stop + most + ORDER] = y[start + least : stop + most + ORDER]
        for (start, stop), real in zip(runs, _answered(runs, quiet, least, most + ORDER), strict=True):
            if real:
                caused[start + least : stop + most + ORDER] = True
            else:
                column[start:stop] = np.nan
    for start, stop in own:
        if not caused[start]:
            y[start:stop] = np.nan
    return u, y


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


def _spikes(signal: Floats, restless: bool = False) -> list[Run]:
    known = np.isfinite(signal)
    if not known.any():
        return []
    low, high = np.quantile(signal[known], (0.1, 0.9))
    if restless and low == high:
        return []
    distance, bar = np.where(known, np.abs(signal - (low + high) / 2), 0.0), FAR * (high - low) / 2
    edges = np.flatnonzero(np.diff(distance > bar, prepend=False, append=False)).reshape(-1, 2)
    around = np.pad(distance, 1)
    sudden = np.maximum(around[edges[:, 0]], around[edges[:, 1] + 1]) <= bar / 2
    return [(start, stop) for start, stop in edges[sudden].tolist()]


def _answered(runs: list[Run], y: Floats, least: int, most: int) -> list[bool]:
    """Whether the output does something after each run that its own past does not explain."""
    width = most - least + 1
    if not runs or len(runs) * width > MOST_SHARE * len(y):
        return [True] * len(runs)
    rows = sliding_window_view(y - np.ma.masked_invalid(y).mean(), ORDER + 1)
    sample = rows[:: len(rows) // FITTED_ROWS + 1]
    if len(sample := sample[np.isfinite(sample).all(axis=1)]) < FEWEST // 2:
        return [True] * len(runs)
    weights = np.append(-np.linalg.lstsq(sample[:, :-1], sample[:, -1])[0], 1.0)
    surprise = np.pad(np.nan_to_num(np.abs(rows @ weights), posinf=0.0), (ORDER, 0))
    bar = ANSWER * np.quantile(maximum_filter1d(surprise, width), 1 - 2 * MOST_SHARE)
    return [bool(surprise[start + least : stop + most].max(initial=0.0) > bar) for start, stop in runs]
