"""Finding the readings that are not measurements, a few of which would outweigh all the other samples.

A *spike* is a run of readings far outside its signal's usual range, entered and left by a jump. An input's spike
is real if the output answers it. An output's spike is real if it follows a real one of an input or a
rare step, or if the spikes keep in step with an input, as the answers to its edges or bursts do.

A *placeholder* is the constant that a device sends before its sensor is read. The signal leaps from it to a level
far away, and lives there. The leap is real if the other signal changes its level too.

A *dropout* is the run of zeros that a recorder writes for samples that it lost, or to pad a file.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Ints, Value, Values
from ..numerics.fourier import fast_length, signal_of, spectrum_of
from .scaling import unit_of

FAR = 8.0
"""For a spike, in halves of the range that holds the middle 80% of readings: 10 standard deviations of Gaussian
noise. For a placeholder, in standard deviations of the signal's later life."""
ANSWER = 1.5
"""An answer surprises by this many times what 80% of stretches of the output do."""
MOST_SHARE = 0.1
"""If an input's spikes reach more of the output than this, they are taken to be the excitation."""
LEVEL_CHANGE = 4.0
"""Standard deviations by which a signal's median must move to count as a step, or as the answer to one."""
FEWEST_FOR_SPREAD = 16
"""Fewer readings than this say too little about a signal's spread."""
ORDER, FITTED_ROWS, FEWEST = 8, 20_000, 100
"""Of the autoregression that tells what surprises; the most rows it is fitted to; the shortest recording judged."""
IN_STEP, LARGEST_VOTE = 7.0, 3.0
"""Standard errors by which spikes must follow an input, and the most that one of them adds."""
DROPOUT, EDGE = 32, 4
"""The fewest zeros in a dropout, and the readings on each side of it that show whether the signal was cut off."""
STRAY_ZEROS = 0.02
"""An output with a greater share of zeros in shorter runs has a dead band, or is coarsely quantised."""

Run = tuple[int, int]


def blank_outliers(u: Values, y: Values, lags: range) -> tuple[Values, Values]:
    """Signals of equal length with NaN for placeholders and spikes; the same objects if there are none.

    `u` is one input, or has a column for each. `lags` spans those of all.
    """
    columns = given = u[:, None] if u.ndim == 1 else u
    in_u, in_y = _placeholders(columns, y)
    if any(in_u) or in_y:
        columns, y = columns.copy(), y.copy()
        for signal, count in zip((*columns.T, y), (*in_u, in_y), strict=True):
            signal[:count] = np.nan
    kept, y = blank_spikes(columns, y, lags, ringing=True)
    return u if kept is given else kept.reshape(u.shape), y


def blank_spikes(u: Values, y: Values, lags: range, ringing: bool = False) -> tuple[Values, Values]:
    """Inputs, one a column, and their output with NaN for spikes; the same objects if there are none.

    With `ringing`, a spike must also stand out from the readings around it, as a crest of a loud oscillation does not.
    """
    if len(y) < FEWEST:
        return u, y
    # An output that mostly rests at one value has no usual range: whatever moves it is signal.
    own, theirs = _spikes(y, ringing, restless=True), [_spikes(column, ringing) for column in u.T]
    if not own and not any(theirs):
        return u, y
    given, least, most = (u, y), lags[0], lags[-1] + ORDER
    u, y, shared = u.copy(), y.copy(), set(own)
    for column, runs in zip(u.T, theirs, strict=True):
        # A logger's error code has the same value in every column.
        for start, stop in [run for run in runs if column[run[0]] == y[run[0]] and run in shared]:
            column[start:stop] = np.nan
            runs.remove((start, stop))
    quiet, firsts = y.copy(), np.zeros(len(y), bool)
    for start, stop in own:
        quiet[start:stop], firsts[start] = np.nan, True
    caused = np.zeros(len(y), bool)
    for column, runs in zip(u.T, theirs, strict=True):
        for start, stop in runs:
            if firsts[start + least : stop + most].any():
                quiet[start + least : stop + most] = y[start + least : stop + most]
        for (start, stop), real in zip(runs, _answered(runs, quiet, least, most), strict=True):
            if real:
                caused[start + least : stop + most] = True
            else:
                column[start:stop] = np.nan
    for column in u.T if own else ():
        caused |= _after_jumps(column, least, most) | _in_step_with(column, y, own, most)
    for start, stop in own:
        if not caused[start]:
            y[start:stop] = np.nan
    same = all(np.array_equal(*pair, equal_nan=True) for pair in zip(given, (u, y), strict=True))
    return given if same else (u, y)


def _after_jumps(u: Values, least: int, most: int) -> Flags:
    """The samples that a step of an input has just reached, if steps are rare."""
    moves, reached = np.nan_to_num(np.abs(np.diff(_scaled(u)))), np.zeros(len(u), bool)
    jumps = np.flatnonzero(moves > FAR * np.sqrt(np.mean(moves**2))) + 1
    for jump in jumps.tolist() if len(jumps) * (most - least + 1) < MOST_SHARE * len(u) else ():
        reached[jump + least : jump + most] = True
    return reached


def _in_step_with(u: Values, y: Values, spikes: list[Run], most: int) -> Flags:
    """The output's spikes of the usual size, if together they follow the input or its moves at one lag."""
    marked, y, u = np.zeros(len(y), bool), _scaled(y), _scaled(u)
    for start, stop in spikes:
        marked[start:stop] = True
    swings = np.where(marked, y - _level(y)[0], 0.0)
    directions, size = swings / np.maximum(np.abs(swings), 1e-300), fast_length(len(u) + most, y)
    for signal in (u - _level(u)[0], np.diff(u, prepend=u[0])):
        signal = np.nan_to_num(signal)
        signal = signal / np.maximum(np.abs(signal) / LARGEST_VOTE, np.std(signal) + 1e-300)
        sums = signal_of(spectrum_of(signal, size).conj() * spectrum_of(directions, size), size, y)[
            : most + 1
        ]
        # The samples of one spike may all say the same.
        votes = sum(
            (stop - start) * abs(directions[start:stop].mean()) ** 2 * (stop - start)
            for start, stop in spikes
        )
        if np.abs(sums).max() > IN_STEP * math.sqrt(max(votes, marked.sum())):
            return np.asarray(marked & (np.abs(swings) < FAR * np.median(np.abs(swings[marked]))))
    return np.zeros(len(y), bool)


def blank_dropouts(u: Values, y: Values, longest_lag: int) -> Values:
    """The output with NaN for dropouts; the same object if there are none. `u` has a column for each input.

    Zeros are real if they begin the recording, if the output fades into them, if zero is the end of its range, or if
    the inputs rest.
    """
    runs, readings = _runs(y == 0), y[np.isfinite(y) & (y != 0)]
    lengths = runs[:, 1] - runs[:, 0]
    long = lengths >= DROPOUT
    if not long.any() or len(readings) < FEWEST or lengths[~long].sum() > STRAY_ZEROS * len(readings):
        return y
    low, high = np.quantile(readings.real, (0.1, 0.9), method="nearest")
    if not low < 0 < high:
        return y
    kept, faint = y, np.quantile(np.abs(readings), 0.25, method="nearest")
    for start, stop in runs[long].tolist():
        sides = [side for side in (y[max(start - EDGE, 0) : start], y[stop : stop + EDGE]) if len(side)]
        is_cut = start > 0 and all(np.abs(side).max() >= faint for side in sides)
        if is_cut and not all(map(_rests, u[max(start - longest_lag, 0) : stop].T)):
            kept = y.copy() if kept is y else kept
            kept[start:stop] = np.nan
    return kept


def _runs(flags: Flags) -> Ints:
    """A row for each run of true values: its start and its stop."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _rests(signal: Values) -> bool:
    """Whether it holds still, or is missing, for half the length of the shortest dropout."""
    still = (signal[1:] == signal[:-1]) | ~np.isfinite(signal[1:])
    return bool(np.diff(_runs(still)).max(initial=0) >= DROPOUT // 2)


def _spikes(signal: Values, ringing: bool, restless: bool = False) -> list[Run]:
    known = np.isfinite(signal)
    if not known.any():
        return []
    signal = _scaled(signal)
    low, high = _quantiles(signal[known], (0.1, 0.9))
    if restless and low == high:
        return []
    distance, bar = np.where(known, np.abs(signal - (low + high) / 2), 0.0), FAR * abs(high - low) / 2
    edges = _runs(distance > bar)
    around = np.pad(distance, 1)
    sudden = np.maximum(around[edges[:, 0]], around[edges[:, 1] + 1]) <= bar / 2
    edges = edges[sudden]
    if ringing and len(edges):
        nearby = np.column_stack([edges[:, :1] + np.arange(ORDER), edges[:, 1:] + ORDER + np.arange(ORDER)])
        usual = np.median(np.pad(distance, ORDER)[nearby], axis=1)
        edges = edges[distance[edges[:, 0]] > FAR * usual]
    return [(start, stop) for start, stop in edges.tolist()]


def _answered(runs: list[Run], y: Values, least: int, most: int) -> list[bool]:
    """Whether the output does something after each run that its own past does not explain."""
    width, known = most - least + 1, np.isfinite(y)
    if (
        not runs
        or sum(stop - start - 1 + width for start, stop in runs) > MOST_SHARE * len(y)
        or not known.any()
    ):
        return [True] * len(runs)
    y = _scaled(y)
    rows = sliding_window_view(y - y[known].mean(), ORDER + 1)
    sample = rows[:: len(rows) // FITTED_ROWS + 1]
    if len(sample := sample[np.isfinite(sample).all(axis=1)]) < FEWEST // 2:
        return [True] * len(runs)
    weights = np.append(-np.linalg.lstsq(sample[:, :-1], sample[:, -1])[0], 1.0)
    surprise = np.pad(np.nan_to_num(np.abs(rows @ weights), posinf=0.0), (ORDER, 0))
    bar = ANSWER * np.quantile(_running_maximum(surprise, width), 1 - 2 * MOST_SHARE)
    (centre,) = _quantiles(y[known], (0.5,))
    scatter = np.median(np.abs(y[known] - centre))

    def is_answered(start: int, stop: int) -> bool:
        # A slow plant under noise shows little in any one sample, but its level moves.
        after = y[start + least : 2 * stop - start + most]
        after = after[np.isfinite(after)]
        moved = len(after) > 0 and abs(after.mean() - centre) > FAR * scatter
        return bool(moved or surprise[start + least : stop + most].max(initial=0.0) > bar)

    return [is_answered(*run) for run in runs]


def _running_maximum(values: Floats, width: int) -> Floats:
    """Over a window centred on each value. Each pass doubles the width covered."""
    largest, covered = np.pad(values, (width // 2, (width - 1) // 2), "edge"), 1
    while covered < width:
        step = min(covered, width - covered)
        largest, covered = np.maximum(largest[:-step], largest[step:]), covered + step
    return largest


def _placeholders(u: Values, y: Values) -> tuple[list[int], int]:
    """How many leading samples of each input, and of the output, are a placeholder."""
    inputs, y = [_scaled(column) for column in u.T], _scaled(y)
    in_u, in_y = [_leap(column) for column in inputs], _leap(y)
    # While no input moves, a leap is all there is to learn from.
    if not (last := max(*in_u, in_y)) or not any(_level(column[last:])[1] for column in inputs):
        return [0] * len(inputs), 0
    if not in_y:
        return [0 if at and _changes_level(y, at) else at for at in in_u], 0
    if not any(in_u) and any(_changes_level(column, in_y) for column in inputs):
        return in_u, 0
    return in_u, in_y


def _leap(signal: Values) -> int:
    """The sample at which the signal leaps from its first value to a level far away, or 0 if it does not."""
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) < FEWEST_FOR_SPREAD:
        return 0
    readings = signal[known]
    first = int(np.argmax(readings != readings[0]))
    if not first or len(readings) - first < FEWEST_FOR_SPREAD:
        return 0
    centre, spread = _level(readings[first:])
    distance, leap = abs(centre - readings[0]), abs(readings[first] - readings[0])
    return int(known[first]) if 0 < FAR * spread <= distance < 2 * leap else 0


def _changes_level(signal: Values, at: int) -> bool:
    if not np.isfinite(signal[:at]).any():
        return False
    (before, earlier_spread), (after, spread) = _level(signal[:at]), _level(signal[at:])
    # A slow answer widens the later spread, so the earlier one is the better measure of the noise.
    if at >= FEWEST_FOR_SPREAD and earlier_spread:
        spread = min(spread, earlier_spread)
    return bool(abs(after - before) > LEVEL_CHANGE * spread)


def _level(signal: Values) -> tuple[Value, float]:
    """The median, and the standard deviation of all but the outer tenths, which may hold spikes."""
    readings = signal[np.isfinite(signal)]
    if not len(readings):
        return 0.0, 0.0
    if signal.dtype.kind == "c":
        (real, across), (imaginary, up) = _level(readings.real), _level(readings.imag)
        return complex(real, imaginary), math.hypot(across, up)
    low, centre, high = np.quantile(readings, (0.1, 0.5, 0.9))
    return float(centre), float(np.std(np.clip(readings, low, high) - centre))


def _quantiles(readings: Values, shares: tuple[float, ...]) -> Values:
    """Those of complex readings are the corners of a box: each part has its own."""
    found: Values = np.quantile(readings.real, shares)
    if readings.dtype.kind == "c":
        found = found + 1j * np.quantile(readings.imag, shares)
    return found


def _scaled(signal: Values) -> Values:
    return np.asarray(np.where(np.isfinite(signal), signal, np.nan) / unit_of(signal))
