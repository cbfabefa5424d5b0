"""Deciding what may be learnt from: wild readings, and inputs that say nothing new."""

import math
from typing import NamedTuple

import numpy as np

from .....arrays import Floats
from .....model import POOR_FIT, Health, Status
from .....numerics.jit import Record, inline, kernel, records
from .....numerics.vectors import TINY
from ....stages.screen import LARGEST as LARGEST
from . import placeholder, probe
from .signal_levels import FAINT, TONE_LAG, judge_stretch
from .signal_levels import SPAN as SPAN

NEAR, FAR, FAR_WITHOUT_MODEL = 4.0, 256.0, 1e5
"""Multiples of a signal's recent peak. Past NEAR an input must persist to be believed, past FAR for long."""
DEAD = 16.0
"""An output that drops to exactly zero from this many peaks away is a sensor that has stopped."""
PATIENCE = 256
"""Far readings in a row after which the signal is taken to have moved for good."""
WILD_ERROR = 7.0
"""Standard deviations of prediction error past which a lone output is ignored."""
LIVELY = 0.1
"""The share of its usual power at which the output has not gone quiet with the inputs."""
JUMP = 10.0
"""A move of this many times an input's mean squared move is a jump."""


class Guards(NamedTuple):
    """Signal 0 is the output; the inputs follow."""

    signals: Record
    recent: Floats
    errors: Record
    probe: probe.Probe


def new_guards(inputs: int, delay: int, lags: int) -> Guards:
    """The output may answer an input at `lags` lags, from `delay` on."""
    signals = records(
        inputs + 1, stretches=0, centre=0.0, peak=0.0, power=0.0, usual_power=0.0, usual_novelty=0.0,
        last=0.0, refused=0, doubted=0.0, quiet=0, tonal=0, calm_for=0, motion=0.0, jump_motion=0.0, dead=0,
        stage=0, slept_at=0.0, leap=0.0,
    )  # fmt: skip
    errors = records(
        phase=0, quiet_for=0, moved=0, seen=0, scale=0.0, allowance=1.0, weight=0.0, error_power=0.0,
        output_mean=0.0, output_power=0.0, last=0.0, jitter=0.0, liveliness=0.0, probing=0,
    )  # fmt: skip
    return Guards(
        signals, np.zeros((inputs + 1, SPAN + 2 * TONE_LAG)), errors, probe.new_probe(inputs, delay, lags)
    )


def status_of(guards: Guards, active: int, *, warm: bool, held: bool, runaway: bool = False) -> Status:
    errors, inputs = guards.errors[0], guards.signals[1:]
    error, output = float(errors["error_power"]), float(errors["output_power"])
    fit = max(0.0, 1 - error / output) if output > 1e12 * TINY else 0.0
    health: Health = "tracking"
    if held or (len(inputs) and inputs["tonal"].min() > 4):
        health = "not_excited"
    elif not warm:
        health = "warming_up"
    elif fit < POOR_FIT or runaway:
        health = "poor_fit"
    return Status(health, math.sqrt(error), fit, active)


@kernel
def forget_levels(guards: Guards) -> None:
    for signal in guards.signals:
        signal.stretches = signal.refused = signal.quiet = signal.dead = 0
        signal.peak = signal.usual_power = signal.usual_novelty = signal.doubted = 0.0
        signal.motion = signal.jump_motion = 0.0
    errors = guards.errors[0]
    errors.seen = errors.moved = errors.quiet_for = errors.phase = errors.probing = 0
    errors.weight = 0.0


@inline
def admit(guards: Guards, index: int, value: float, has_model: bool) -> bool:
    """Whether a reading is present and believable. Call it once a sample for every signal."""
    signal, errors = guards.signals[index], guards.errors[0]
    believed = abs(value) < LARGEST
    swing = abs(value - signal.centre)
    # A logger that has lost its sensors writes zeros for the inputs too.
    limit = DEAD if index == 0 else NEAR if guards.signals[0].dead else math.inf
    signal.dead = has_model and value == 0.0 and abs(signal.last) > limit * signal.peak > 0.0
    if signal.dead:
        believed = False
    elif believed and swing > NEAR * signal.peak > 0.0:
        far = (FAR if has_model else FAR_WITHOUT_MODEL) * signal.peak
        # The bar doubles with each refusal in a row, so a real rise costs only a few samples.
        near = NEAR * signal.peak * 2.0 ** min(signal.refused, 30) if index > 0 and has_model else far
        if swing > min(near, far):
            # A reading stuck at one far value is an error code, however long it lasts.
            signal.refused += swing <= far or swing != signal.doubted or signal.refused == 0
            believed, signal.doubted = False, swing
            if signal.refused >= PATIENCE:
                errors.moved = 1
    if believed:
        if signal.stage <= placeholder.ASLEEP:
            placeholder.note(guards.signals, index, value)
        motion = (value - signal.last) ** 2
        if index > 0 and (signal.stretches or errors.phase):
            _note_motion(signal, motion)
        if signal.quiet and motion > max(36.0 * signal.power, FAINT * signal.usual_power):
            signal.quiet = errors.quiet_for = 0
        signal.last, signal.refused = value, 0
        if signal.stretches == 0:
            signal.centre = value
        else:
            signal.peak = max(signal.peak, swing)
    guards.recent[index, 2 * TONE_LAG + errors.phase] = signal.last
    return believed


@inline
def _note_motion(signal: Record, motion: float) -> None:
    """Keep track of how much of an input's movement comes in rare jumps, as with steps and pulses."""
    jump = motion > JUMP * signal.motion
    rate = 1.0 / min(SPAN * (signal.stretches + 1), 2000)
    signal.motion += rate * (motion - signal.motion) if signal.motion + motion > TINY else 0.0
    signal.jump_motion += (
        rate * (jump * motion - signal.jump_motion) if signal.jump_motion + motion * jump > TINY else 0.0
    )
    signal.calm_for = 0 if jump else signal.calm_for + 1


@inline
def confirm(guards: Guards, index: int, error: float) -> None:
    """The output answered an input that was refused, so pulses of that size are real."""
    signal = guards.signals[index]
    # The answer must be in proportion: a glitch a million times the range would give more than a ripple.
    if signal.refused == 0 and abs(error) * signal.peak > 1e-3 * signal.doubted * guards.signals[0].peak:
        signal.peak, signal.doubted = max(signal.peak, signal.doubted), 0.0


@inline
def is_wild(guards: Guards, error: float) -> bool:
    """Whether a prediction error is too large to be noise, unless more like it follow."""
    errors = guards.errors[0]
    # Without this floor, noise-free data would make every change look wild for a long time.
    variance = max(errors.scale, 1e-6 * errors.output_power)
    return bool(
        errors.seen >= SPAN // 2 and error * error > WILD_ERROR**2 * errors.allowance * variance > 0.0
    )


@inline
def _is_absurd(guards: Guards, guess: float) -> bool:
    output = guards.signals[0]
    return bool(abs(guess - output.centre) > 2.0 * NEAR * output.peak)


@inline
def accept_error(guards: Guards, output: float, error: float, window: float, pulsed: bool) -> bool:
    """Judge an error, and count it towards the residual level and fit if it passes.

    When the input is `pulsed`, a lone large error may be the only sign of a new term, so it passes.
    """
    errors = guards.errors[0]
    # A prediction far outside the output's range is the model's fault, and the sample is needed to mend it.
    if is_wild(guards, error) and not pulsed and not _is_absurd(guards, output - error):
        errors.allowance *= 4.0
        return False
    errors.allowance = max(1.0, 0.95 * errors.allowance if errors.allowance < 1e6 else 0.5 * errors.allowance)
    errors.seen += 1
    rate = 1.0 / min(errors.seen, SPAN)
    errors.scale += rate * (error * error + TINY - errors.scale)
    errors.jitter += rate * (0.5 * (error - errors.last) ** 2 + TINY - errors.jitter)
    errors.last = error
    # Young filters forget faster here, so that the errors of start-up do not linger in the report.
    errors.weight = min(errors.weight + (1.0 if errors.weight < 8.0 else 0.1), max(window, SPAN))
    rate, swing = 1.0 / errors.weight, output - errors.output_mean
    errors.error_power += rate * (error * error + TINY - errors.error_power)
    errors.output_mean += rate * swing
    errors.output_power = (1.0 - rate) * (errors.output_power + rate * swing * swing + TINY)
    return True


@inline
def is_pulsed(guards: Guards, reach: int) -> bool:
    """Whether an input that moves mostly in jumps has jumped within the last `reach` samples."""
    for index in range(1, len(guards.signals)):
        signal = guards.signals[index]
        if signal.calm_for <= reach and signal.jump_motion > 0.5 * signal.motion:
            return True
    return False


@inline
def tick(guards: Guards, has_model: bool, window: float) -> None:
    """End a sample. Without a model there is nothing to hold, and only a constant input counts as quiet."""
    errors = guards.errors[0]
    errors.phase += 1
    if errors.probing and probe.listen(guards.probe, guards.signals):
        errors.moved = 1
    if errors.phase == SPAN:
        errors.phase = 0
        quiet = True
        for index in range(len(guards.signals)):
            signal = guards.signals[index]
            known = has_model and index > 0 and signal.usual_power > 0.0
            gain = guards.signals[0].usual_power / signal.usual_power if known else 0.0
            # The output's levels rest with the inputs', so that their ratio stays the system's gain.
            resting = index == 0 and errors.quiet_for > 0
            judge_stretch(signal, guards.recent[index], gain, errors, window, resting)
            # A model without inputs is excited by its own output.
            if index > 0 or len(guards.signals) == 1:
                quiet = quiet and signal.quiet == 1
        errors.quiet_for = errors.quiet_for + SPAN if quiet else 0
        errors.moved |= placeholder.was_placeholder(guards.signals)
        _decide_probing(guards)


@inline
def _decide_probing(guards: Guards) -> None:
    """Probe while the inputs are faint, but neither constant nor tones, and the output is as lively as ever."""
    errors, output, faint = guards.errors[0], guards.signals[0], False
    # From nothing at each silence, so that the tail of the last sound does not count.
    level = errors.liveliness + (min(output.power, output.usual_power) + TINY - errors.liveliness) / 8.0
    errors.liveliness = level if errors.quiet_for else 0.0
    for index in range(1, len(guards.signals)):
        signal = guards.signals[index]
        faint = faint or (0.0 < signal.power < 0.25 * signal.usual_power and not signal.tonal)
    errors.probing = faint and errors.liveliness > LIVELY * output.usual_power > 0.0
    if not errors.probing:
        probe.interrupt(guards.probe)
