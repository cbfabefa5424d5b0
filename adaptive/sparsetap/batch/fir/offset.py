"""Taking a carrier offset out of complex recordings, so that their taps stand still.

A blind search gives the offset roughly. The phase of the output against the taps' prediction then refines it, and
shows offsets too small for that search. A receiver's own constant does not turn, so it is kept out of the turning.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Value, Values, squared
from ...channels.carrier import Rotation, derotated, find_offset, rotation
from ...channels.scaling import unit_of
from ..design import Recording
from .envelope import Envelope, learn
from .samples import Samples

SEARCHED, BRIEF = 2**18, 2**12
"""Samples for the blind search, and for a second one, over which a drifting clock smears the response less."""
MOST_STEPS, SETTLED = 6, 0.5
"""Steps end with one of so many standard errors."""
LEAST_GAIN, EVIDENT = 0.03, 20.0
"""Taking an offset out must remove this share of the residual, or of what is explained if that is less; and gain this
many nats."""
LEVEL_T2 = 12.0
"""The |t|² at which the constant that does not turn is corrected."""

Prepare = Callable[[Sequence[Recording]], Samples]


class Aligned(NamedTuple):
    """Recordings as they are to be fitted, and what has been taken out of them."""

    recordings: Sequence[Recording]
    samples: Samples
    envelope: Envelope
    offset: float = 0.0
    drift: float = 0.0
    phase_error: float = 0.0
    """In radians: what the offset's error makes of the taps, which are fitted midway and stated for the end."""


def locked(recordings: Sequence[Recording], prepare: Prepare, start: Envelope | None = None) -> Aligned:
    """The recordings with their envelope, and without a carrier offset if they have one. `start` is a like envelope."""
    samples = prepare(recordings)
    still = Aligned(recordings, samples, learn(samples, start))
    if samples.y.dtype.kind != "c":
        return still
    if len(recordings) == 1:
        return _without_offset(still, prepare)
    longest = max(recordings, key=lambda pair: np.isfinite(pair[1]).sum())
    try:
        alone = locked([longest], prepare)
    except ValueError:  # No recording is long enough by itself.
        return still
    return _in_phase(still, alone, prepare) if alone.offset else still


def _without_offset(still: Aligned, prepare: Prepare) -> Aligned:
    ((u, y),) = still.recordings
    turn = _turn(still)
    offset = _blind(u, y, still.samples) or turn.offset * turn.is_significant
    if not offset:
        return still
    level, envelope = still.samples.y_origin, None
    for _ in range(MOST_STEPS):
        recordings = [(u, _turned_back(y, level, offset))]
        samples = prepare(recordings)
        envelope = learn(samples, envelope)
        trial = Aligned(recordings, samples, envelope, offset)
        turn, missed = _turn(trial), _level_missed(trial)
        if abs(turn.offset) <= SETTLED * turn.error and not missed:
            break
        offset, level = math.remainder(offset + turn.offset, 1.0), level + missed
    return _better(trial, still, turn)


def _in_phase(still: Aligned, alone: Aligned, prepare: Prepare) -> Aligned:
    """Each recording begins at a phase of its own. All are turned to that of the end of the last one."""
    samples, known = still.samples, alone.samples
    taps = still.envelope.plain.by_input(alone.envelope.taps) * (samples.u_units / known.u_units)[:, None]
    predicted, turns = still.envelope.plain.predict(taps.ravel()), []
    # The mean of an output that turns many times is the constant that does not.
    level = known.y_origin
    for (_, y), rows in zip(still.recordings, samples.spans, strict=True):
        seen, centred = samples.seen[rows] * 1.0, _turned_back(y, level, alone.offset) - level
        turn = rotation(predicted[rows], centred, seen)
        turns.append(turn if turn.error < math.inf else rotation(predicted[rows], centred, seen, 0.0))
    recordings = [
        (u, _turned_back(y, level, alone.offset + turn.offset, turn.phase - turns[-1].phase))
        for (u, y), turn in zip(still.recordings, turns, strict=True)
    ]
    samples = prepare(recordings)
    trial = Aligned(recordings, samples, learn(samples), math.remainder(alone.offset + turns[-1].offset, 1.0))
    return _better(trial, still, turns[-1])


def _blind(u: Values, y: Values, samples: Samples) -> float:
    """In the stretch where the output is strongest."""
    power = np.where(np.isfinite(y), y - samples.y_origin, 0.0)
    sums, reach = np.append(0.0, squared(power / unit_of(power)).cumsum()), int(samples.tap_lags.max())
    for count in sorted({min(most, len(y)) for most in (SEARCHED, BRIEF)}, reverse=True):
        start = int(np.argmax(sums[count:] - sums[:-count]))
        inputs = u[max(start - reach, 0) : start + count, samples.columns].T
        if offset := find_offset(inputs, y[start : start + count], samples.lags):
            return offset
    return 0.0


def _turned_back(y: Values, level: Value, offset: float, phase: float = 0.0) -> Values:
    return np.asarray(
        level + derotated(np.where(np.isfinite(y), y - level, np.nan), offset) * np.exp(-1j * phase)
    )


def _turn(aligned: Aligned) -> Rotation:
    """What is left of the offset, up to a few turns over the recording."""
    plain, taps = aligned.envelope.plain, aligned.envelope.taps
    predicted = plain.predict(taps) - plain.means @ taps
    return rotation(predicted, plain.y - plain.y_mean, plain.weights, 4 / len(predicted))


def _level_missed(aligned: Aligned) -> Value:
    """A constant that was turned back by mistake has become a tone in the residual."""
    plain, envelope = aligned.envelope.plain, aligned.envelope
    tone = derotated(np.ones(len(plain.y), complex), aligned.offset)
    tone -= plain.weights @ tone / plain.total
    energy, product = (
        plain.weights @ squared(tone),
        np.vdot(tone, plain.weights * plain.residual(envelope.taps)),
    )
    return (
        aligned.samples.y_unit * product / energy
        if abs(product) ** 2 > LEVEL_T2 * envelope.noise * energy
        else 0.0
    )


def _better(trial: Aligned, still: Aligned, turn: Rotation) -> Aligned:
    """`turn` is that of the last recording."""
    plain, ratio = still.envelope.plain, (trial.samples.y_unit / still.samples.y_unit) ** 2
    before, after = still.envelope.left, trial.envelope.left * ratio
    explained = plain.energy / plain.total - after
    turns = before - after > max(LEAST_GAIN * min(before, explained), EVIDENT * before / plain.rows)
    chosen = "turning" if turns else "steady"
    decisions.note(
        "a steady and a turning carrier", chosen, offset=trial.offset, errors=np.sqrt([before, after])
    )
    if not turns:
        return still
    return trial._replace(phase_error=min(math.pi * turn.error * len(trial.recordings[-1][1]), 1.0))
