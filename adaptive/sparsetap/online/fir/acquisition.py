"""Finding a carrier offset in the history, for the phase-locked loop to follow.

If there are taps, the output's phase against theirs must lie on a line, and turning them must predict as well as the
filter did. If they explain little, the offset is sought blindly. Until either succeeds the loop does not run.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Values, energy_of
from ...channels import carrier
from ...numerics.jit import Record
from ...specs import FirSpec
from . import history, phase_lock
from .history import History, Response, Stretch

FEWEST, SHORTER = 96, 4
"""Rows. All are tried first, and then ever fewer of the newest, by this factor, since an offset may be new."""
AS_WELL, MUCH_BETTER = 1.1, 0.5
"""The share of the filter's errors that a carrier may leave: if there is none yet, and if one is being followed."""
STRAIGHT = 1.02
"""A steady carrier that leaves no more than this times what a loop does is taken to be steady."""
LOOSE = 100
"""A loop that is to find out how the phase wanders starts as if it knew the carrier from this many rows."""
POOR = 0.4
"""Errors with this share of the output's power call for a blind search."""
TONE = 10.0
"""The |t|² that shows a constant which turns with the carrier."""


class Carrier(NamedTuple):
    lock: Record
    outputs: Values
    """The newest, with the carrier taken out. NaN where they are missing."""
    errors: Values
    """That the taps would have made on those."""


def find(spec: FirSpec, past: History, lock: Record, response: Response) -> Carrier | None:
    """A carrier that suits the newest rows better than the one that is being followed, if any is."""
    stretch, now = history.newest(past), lock[0]
    usable = np.isfinite(stretch.errors)
    if usable.sum() < FEWEST:
        return None
    received = np.where(usable, past.received[: len(usable)], np.nan)
    if len(response.taps):
        signal = stretch.filtered(response.taps, response.coef)
        for rows in _lengths(len(usable), SHORTER):
            if found := _against_taps(lock, stretch.tail(rows), received[-rows:], signal[-rows:], response):
                return found
    clock, latest = int(past.now["clock"][0]), np.flatnonzero(usable)[-2 * FEWEST :]
    if energy_of(stretch.errors[latest]) < POOR * len(latest) * received[latest].var():
        now["poor_from"] = clock
    elif clock >= now["search_at"]:
        now["search_at"] = clock + (clock - now["poor_from"]) // 2
        for rows in _lengths(len(usable), SHORTER**2):
            if found := _blindly(spec, past, lock, received[-rows:]):
                now["poor_from"] = clock
                return found
    return None


def _lengths(rows: int, factor: int) -> list[int]:
    return [rows // factor**step for step in range(1 + int(math.log(rows / FEWEST, factor)))]


def _against_taps(
    lock: Record, stretch: Stretch, received: Values, signal: Values, response: Response
) -> Carrier | None:
    """`signal` is the taps' output about its baseline."""
    usable, rows, following = np.isfinite(received), len(received), lock["on"][0]
    if usable.sum() < FEWEST / 2:
        return None
    allowed = (MUCH_BETTER if following else AS_WELL) * energy_of(stretch.errors[usable])
    line = carrier.rotation(signal, received - received[usable].mean())
    if not line.is_significant:
        return None
    turns, baseline = _turns(line.offset, line.phase, rows), stretch.baseline(response)
    level = _level(received, usable, turns, signal + baseline)
    still = (received - level) * turns.conj()
    # The taps have been chasing the carrier, which shrinks them.
    centre, signal = still[usable].mean(), signal - signal[usable].mean()
    signal *= abs(np.vdot(signal[usable], still[usable])) / energy_of(signal[usable])
    guesses, frequency = centre + signal, math.tau * line.offset

    steady, loose, followed = lock.copy(), lock.copy(), np.empty_like(still)
    phase_lock.engage(steady, frequency, line.phase, level, rows)
    first = np.flatnonzero(usable)[: FEWEST // 3]
    astray = np.angle(np.vdot(signal[first], still[first] - centre))
    phase_lock.engage(loose, frequency, line.phase - frequency * rows + astray, level, LOOSE)
    loose["age"] = rows
    phase_lock.replay(loose, received, guesses, centre, energy_of(signal) / rows, followed)
    straight, wandering = (energy_of((outputs - guesses)[usable]) for outputs in (still, followed))
    if not min(straight, wandering) < allowed:
        return None
    if straight < STRAIGHT * wandering:
        return Carrier(steady, still, still - guesses)
    return Carrier(loose, followed, followed - guesses)


def _blindly(spec: FirSpec, past: History, lock: Record, received: Values) -> Carrier | None:
    usable, rows, now = np.isfinite(received), len(received), lock[0]
    offset = carrier.find_offset(history.past_inputs(past, rows + spec.lags.stop).T, received, spec.ranges)
    # An offset of 0 may also mean that nothing was found.
    if not offset or abs(math.remainder(offset - now["frequency"] / math.tau, 1.0)) * rows < 0.25:
        return None
    turns, lock = _turns(offset, now["phase"], rows), lock.copy()
    level = _level(received, usable, turns, None)
    phase_lock.engage(lock, math.tau * offset, now["phase"], level, rows // 2)
    still = (received - level) * turns.conj()
    return Carrier(lock, still, still - still[usable].mean())


def _turns(offset: float, last_phase: float, rows: int) -> Values:
    return np.asarray(np.exp(1j * (last_phase + math.tau * offset * np.arange(1 - rows, 1))))


def _level(received: Values, usable: Flags, turns: Values, signal: Values | None) -> complex:
    """The constant that does not turn. Over a small angle one that does looks the same, so that must show itself."""
    parts = [np.ones(len(turns)), *([] if signal is None else [turns * signal / np.abs(signal).max()]), turns]
    columns, mean = np.array(parts).T[usable], received[usable].mean()
    outputs, fits = received[usable] - mean, []
    for used in (columns[:, :-1], columns):
        coef = np.linalg.lstsq(used, outputs)[0]
        fits.append((complex(mean + coef[0]), energy_of(outputs - used @ coef)))
    (plain, before), (beside_tone, after) = fits
    return beside_tone if (before - after) * len(outputs) > TONE * after else plain


def adopt(found: Carrier, past: History, lock: Record, window: float) -> None:
    """Rewrite the history as if the carrier had been followed. What came before its rows is given up."""
    stop, usable = int(past.now["rows"][0]), np.isfinite(found.outputs)
    newest = slice(stop - len(usable), stop)
    searches = lock[["search_at", "poor_from"]].copy()
    lock[:] = found.lock
    lock[["search_at", "poor_from"]] = searches
    past.outputs[newest] = np.where(usable, found.outputs, found.outputs[usable].mean())
    past.errors[newest], past.rates[newest] = found.errors, usable / window
    # A lone outlier keeps its weight of 0.
    past.weights[newest], past.weights[: newest.start] = usable & (past.weights[newest] > 0), 0.0
    history.forget(past, 0.0, len(usable))
