"""Finding a carrier offset in the history, for the phase-locked loop to follow.

If there are taps, they are turned along the line of the output's phase, and by a loop that is run over the same rows.
One of the two must predict as well as the filter did. If the taps explain little, the offset is sought blindly. Until
either succeeds the loop does not run, so a channel without an offset pays nothing in accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Flags, Floats, Ints, Values, energy_of, squared
from ...channels import carrier
from ...numerics.jit import Record
from ...numerics.vectors import TINY
from ...specs import FirSpec
from . import history, phase_lock
from .history import History, Response, Stretch
from .sparse.search import CHANCE

FEWEST, SHORTER = 96, 4
"""Rows. All are tried first, and then ever fewer of the newest, by this factor, since an offset may be new."""
AS_WELL, BETTER = 1.1, 0.97
"""The share of the filter's errors that a clear first offset may leave, and that any other carrier may."""
PARTS = 8
"""A phase that wanders shows in most of so many parts of a stretch. One that has jumped is a change."""
STRAIGHT = 1.02
"""A steady carrier that leaves no more than this times what a loop does is taken to be steady."""
LOOSE = 100
"""A loop that is to find out how the phase wanders starts as if it knew the carrier from this many rows."""
POOR = 0.4
"""Errors with this share of the output's power call for a blind search."""
TONE, TONE_ANGLE = 10.0, 1.0
"""The |t|² that shows a constant which turns with the carrier, and the radians that it must turn to be told."""
SIGHTED, SIGHTED_SHARE = 1e-6, 0.3
"""Rows count if the taps that miss their input have under the first share of the gain. The second share always does."""


class Carrier(NamedTuple):
    lock: Record
    outputs: Values
    """The newest, with the carrier taken out. NaN where they are missing."""
    errors: Values
    """That the taps would have made on those."""


def against_taps(past: History, lock: Record, response: Response, newest_too: bool) -> Carrier | None:
    """A carrier under which the taps suit the history or, if `newest_too`, at least its newest rows."""
    stretch = history.newest(past)
    if len(stretch.y) < FEWEST or not len(response.taps):
        return None
    received, signal = _received(past), stretch.filtered(response.taps, response.coef)
    sighted = received
    if (blindness := stretch.blindness(response)) is not None:
        borne = np.quantile(blindness, SIGHTED_SHARE) + SIGHTED * stretch.gains(*response[:2]).sum()
        sighted = np.where(blindness <= borne, received, np.nan)
    for rows in _lengths(len(signal), SHORTER)[: None if newest_too else 1]:
        if found := _explain(
            lock, stretch.tail(rows), received[-rows:], sighted[-rows:], signal[-rows:], response
        ):
            return found
    return None


def is_poor(past: History) -> bool:
    rows = int(past.now["rows"][0])
    errors, received = (part[max(rows - FEWEST, 0) : rows] for part in (past.errors, past.received))
    usable = np.isfinite(errors)
    return bool(usable.any() and energy_of(errors[usable]) > POOR * usable.sum() * received[usable].var())


def blindly(spec: FirSpec, past: History, lock: Record) -> Carrier | None:
    """An offset other than the present one, found with no help from the taps."""
    whole, now = _received(past), lock[0]
    for rows in _lengths(len(whole), SHORTER) if len(whole) >= FEWEST else ():
        received = whole[-rows:]
        offset = carrier.find_offset(
            history.past_inputs(past, rows + spec.lags.stop).T, received, spec.ranges
        )
        # An offset of 0 may also mean that nothing was found.
        if offset and abs(math.remainder(offset - now["frequency"] / math.tau, 1.0)) * rows > 0.25:
            turns, found = _turns(offset, now["phase"], rows), lock.copy()
            level, guesses = _fit(received, turns, np.empty((0, rows)), math.tau * offset)
            phase_lock.engage(found, math.tau * offset, now["phase"], level, rows // 2)
            still = (received - level) * turns.conj()
            return Carrier(found, still, still - guesses)
    return None


def _received(past: History) -> Values:
    rows = int(past.now["rows"][0])
    return np.where(np.isfinite(past.errors[:rows]) & (past.weights[:rows] > 0), past.received[:rows], np.nan)


def _lengths(rows: int, factor: int) -> list[int]:
    return [rows // factor**step for step in range(1 + int(math.log(rows / FEWEST, factor)))]


def _explain(
    lock: Record, stretch: Stretch, received: Values, sighted: Values, signal: Values, response: Response
) -> Carrier | None:
    """`sighted` are those of the outputs to go by, and `signal` is the taps' output about its baseline."""
    usable, rows, following = np.isfinite(sighted), len(sighted), lock["on"][0]
    if (count := int(usable.sum())) < FEWEST / 2:
        return None
    line = carrier.rotation(signal, sighted - sighted[usable].mean())
    if not (line.coherence > 0 and (line.is_significant or following or lock["slipped"][0])):
        return None
    turns, frequency = _turns(line.offset, line.phase, rows), math.tau * line.offset
    columns = (signal + stretch.baseline(response))[None]
    level, guesses = _fit(sighted, turns, columns, frequency)
    still, steady = (received - level) * turns.conj(), lock.copy()
    phase_lock.engage(steady, frequency, line.phase, level, count)
    options = (
        Carrier(steady, still, still - guesses),
        _follow(lock, frequency, level, received, usable, columns[0]),
    )

    # Each part has as many rows to go by.
    starts = np.arange(PARTS) * count // PARTS
    straight, wandering, theirs = (
        np.add.reduceat(squared(errors[usable]), starts)
        for errors in (options[0].errors, options[1].errors, stretch.errors)
    )
    found, ours = (
        (options[0], straight) if straight.sum() < STRAIGHT * wandering.sum() else (options[1], wandering)
    )
    if not following:
        if line.is_significant:
            return found if ours.sum() < AS_WELL * theirs.sum() else None
        theirs = np.minimum(theirs, _left_by_steps(sighted[usable], signal[usable], starts))
    bar = min(BETTER, 1 - sum(CHANCE) / count)
    return found if ours.sum() < bar * theirs.sum() and np.mean(ours < BETTER * theirs) > 0.6 else None


def _left_by_steps(outputs: Values, signal: Values, starts: Ints) -> Floats:
    """The energy that each part is left with, if it has a gain and a phase of its own."""
    outputs = outputs - outputs.mean()
    along, power = (np.add.reduceat(part * signal.conj(), starts) for part in (outputs, signal))
    return np.asarray(np.add.reduceat(squared(outputs), starts) - squared(along) / (power.real + TINY))


def _follow(
    lock: Record, frequency: float, level: complex, received: Values, usable: Flags, guesses: Values
) -> Carrier:
    """What a loop makes of these rows, learning from the `usable`. It starts in step with the first of those."""
    lock, still = lock.copy(), np.empty_like(received)
    centre, first = guesses[usable].mean(), np.flatnonzero(usable)[: FEWEST // 3]
    signal = guesses - centre
    phase = np.angle(np.vdot(signal[first] * np.exp(1j * frequency * (first + 1)), received[first] - level))
    phase_lock.engage(lock, frequency, float(phase), level, LOOSE)
    lock["age"] = len(received)
    phase_lock.replay(
        lock, received, np.where(usable, guesses, np.nan), centre, energy_of(signal) / len(signal), still
    )
    gain = np.vdot(signal[usable], still[usable]) / (energy_of(signal[usable]) or 1.0)
    return Carrier(lock, still, still - still[usable].mean() - gain * signal)


def _turns(offset: float, last_phase: float, rows: int) -> Values:
    return np.asarray(np.exp(1j * (last_phase + math.tau * offset * np.arange(1 - rows, 1))))


def _fit(received: Values, turns: Values, columns: Values, frequency: float) -> tuple[complex, Values]:
    """Least squares on `columns` that turn. Returns the level that does not, and the rest with the turns taken out.

    Over a small angle a constant that turns looks like the level, so it is let in only if it shows itself.
    """
    usable = np.isfinite(received)
    rows = np.concatenate([[turns.conj()], columns, [np.ones(len(turns))]]).T
    mean, sizes = received[usable].mean(), np.abs(rows).max(axis=0)
    rows = rows / np.where(sizes > 0, sizes, 1.0)
    known, outputs = rows[usable], ((received - mean) * turns.conj())[usable]
    gram, products, fits = known.conj().T @ known, outputs @ known.conj(), []
    for size in (len(gram) - 1, len(gram)):
        coef = np.linalg.lstsq(gram[:size, :size], products[:size])[0]
        fits.append((energy_of(outputs - known[:, :size] @ coef), coef))
    (before, plain), (after, beside_tone) = fits
    shows = abs(frequency) * len(outputs) > TONE_ANGLE and (before - after) * len(outputs) > TONE * after
    coef = beside_tone if shows else plain
    return complex(mean + coef[0]), rows[:, 1 : len(coef)] @ coef[1:]


def adopt(found: Carrier, past: History, lock: Record, window: float) -> None:
    """Rewrite the history as if the carrier had been followed. What came before its rows is given up."""
    stop, usable = int(past.now["rows"][0]), np.isfinite(found.outputs)
    newest = slice(stop - len(usable), stop)
    offsets = [each["frequency"][0] / math.tau for each in (lock, found.lock)]
    errors = [np.sqrt(np.nanmean(squared(each))) for each in (past.errors[newest], found.errors)]
    decisions.note("the carrier and a new one", "new", rows=len(usable), offsets=offsets, errors=errors)
    lock[:] = found.lock
    past.outputs[newest] = np.where(usable, found.outputs, found.outputs[usable].mean())
    past.errors[newest], past.rates[newest] = found.errors, usable / window
    past.weights[newest], past.weights[: newest.start] = usable, 0.0
    history.forget(past, 0.0, len(usable))
