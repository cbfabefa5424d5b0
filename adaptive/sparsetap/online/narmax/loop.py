"""The per-sample loop of the recursive NARMAX lasso: build the terms, predict, and move the active coefficients."""

import math

from ...arrays import Floats
from ...dictionary.basis import build_row
from ...numerics import stepwise
from ...numerics.jit import inline, kernel, section
from ...numerics.vectors import dot, fill, put, step_back
from ..guards import change_detector as watch
from ..guards import readings as guards
from .review import flush, review
from .state import BEFORE_GAP, BLOCK, KNOWN, MISSING, Narmax

FINISHED, ORIGINS_DUE, ALARMED = range(3)
DOUBTED, BELIEVED, PREDICTED, COMPLETE = range(4)
"""A reading is not believed; is believed; also has a true prediction error; also has a row to learn from."""
LARGEST_TERM = 1e140
"""Squares of terms must add up without overflow."""
SCARCE = 0.3
"""When a smaller share of rows has every lag, rows are used that have the active terms' lags."""
SETTLING = 48
"""Rows before residuals are believed. Until then they say more about the model than about the noise."""


@inline
def _record(state: Narmax, signal: int, value: float, hole: float) -> None:
    now = state.now[0]
    put(state.history.values[signal], now.position, value)
    put(state.history.holes[signal], now.position, hole)
    if hole:
        now.holes_for = state.fixed.values[0].reach + 1


@inline
def _build(state: Narmax, row: Floats) -> None:
    basis, position, factors = state.fixed.basis, state.now[0].position, state.scratch.factors
    for f in range(len(factors)):
        signal = basis.signals[f]
        factors[f] = state.history.values[signal, position + basis.lags[f]] - state.origins[signal]
    build_row(basis, factors, state.origins, row)


@inline
def _holes(state: Narmax) -> tuple[float, bool, bool]:
    """The worst hole among all lags, and whether an active term lacks an output or an input."""
    basis, position, holes = state.fixed.basis, state.now[0].position, state.scratch.factors
    worst, no_output, no_input = KNOWN, False, False
    for f in range(len(holes)):
        holes[f] = state.history.holes[basis.signals[f], position + basis.lags[f]]
        worst = max(worst, holes[f])
    for i in range(1, state.chosen.now[0].count if worst else 0):
        term = state.chosen.members[i]
        if term >= len(basis.parents):
            return worst, False, True
        while term:
            if holes[basis.lasts[term]]:
                is_output = basis.signals[basis.lasts[term]] == 0
                no_output, no_input = no_output or is_output, no_input or not is_output
            term = basis.parents[term]
    return worst, no_output, no_input


@inline
def _judge(state: Narmax, y: float, error: float) -> int:
    """The verdict on a reading that is within bounds."""
    now, settings, levels = state.now[0], state.fixed.values[0], state.guards
    worst, no_output, no_input = _holes(state) if now.holes_for else (KNOWN, False, False)
    if worst == BEFORE_GAP:
        return BELIEVED
    now.complete_share += 0.005 * ((worst == KNOWN) + 1e-9 - now.complete_share)
    if no_input:
        if guards.is_wild(levels, error / guards.NEAR):
            for index in range(1, len(levels.signals)):
                guards.confirm(levels, index, error)
        return BELIEVED
    # A reading that carries on from the one before is no glitch, however wrong the model was about it.
    smooth = not guards.is_wild(levels, y - guards.previous_output(levels))
    if no_output:
        # A prediction from a prediction is rough, so only a far wilder reading is doubted.
        doubted = not smooth and guards.is_wild(levels, error / guards.NEAR)
        levels.errors[0].allowance *= 4.0 if doubted else 1.0
        return DOUBTED if doubted else BELIEVED
    excused = guards.is_wild(levels, error) and (
        smooth
        or guards.is_pulsed(levels, settings.reach)
        # A hand-set penalty may leave large errors on purpose.
        or (
            not settings.automatic
            and abs(y - levels.signals[0].centre) < guards.NEAR * levels.signals[0].peak
        )
    )
    if not guards.accept_error(levels, y, error, settings.window, excused):
        return DOUBTED
    return COMPLETE if worst == KNOWN or now.complete_share < SCARCE else PREDICTED


@inline
def _track(state: Narmax, error: float) -> None:
    """Recursive least squares on the members, whose values are in `column`, with the lasso's pull to zero."""
    settings, chosen, lever = state.fixed.values[0], state.chosen, state.scratch.lever
    count, values = chosen.now[0].count, chosen.scratch.column
    for i in range(count):
        lever[i] = dot(state.inverse[i * count :], values, count)
    leverage = dot(lever, values, count)
    if not leverage >= 0.0:
        state.now[0].review_at = 0
        return
    share, growth = 1.0 / (settings.forgetting + leverage), 1.0 / settings.forgetting
    for i in range(count):
        row = state.inverse[i * count :]
        for j in range(count):
            row[j] = growth * (row[j] - share * (lever[i] * lever[j]))
        chosen.coef[i] += share * error * lever[i]
    if settings.penalty > 0.0:
        for i in range(count):
            lever[i] = math.copysign(settings.penalty, chosen.coef[i]) if i else 0.0
        for i in range(count):
            chosen.coef[i] -= dot(state.inverse[i * count :], lever, count)


@inline
def _watch(state: Narmax, row: Floats, error: float) -> None:
    frozen, chosen, scale, frozen_error = state.watch, state.chosen, state.guards.errors[0].scale, row[-1]
    for i in range(frozen.now[0].count):
        frozen_error -= frozen.coef[i] * row[frozen.members[i]]
    if watch.observe(frozen, error, frozen_error, scale, chosen.now[0].count, state.fixed.values[0].window):
        watch.freeze(frozen, chosen.members, chosen.coef, chosen.now[0].count, 0.0, scale)


@section
def _learn(state: Narmax, row: Floats, error: float) -> float:
    """Take in a row, and return its residual afterwards."""
    now, settings, size = state.now[0], state.fixed.values[0], len(state.gram) - 1
    if now.live:
        _track(state, error)
    residual = row[size] - dot(state.chosen.scratch.column, state.chosen.coef, state.chosen.now[0].count)
    now.absorbed += 1
    now.pending += 1
    now.weight2 = settings.forgetting**2 * now.weight2 + 1.0
    if now.pending == BLOCK:
        flush(state)
        now.due = now.absorbed >= now.review_at
    return float(residual)


@inline
def _restart(state: Narmax) -> None:
    """Begin again, after the signals have moved to another range."""
    now = state.now[0]
    guards.forget_levels(state.guards)
    for row in state.gram:
        fill(row, 0.0)
    fill(state.inverse[: now.live**2], 0.0)
    fill(state.history.values[-1], 0.0)
    for signal in range(len(state.origins) - 1):
        fill(state.history.holes[signal], BEFORE_GAP)
    now.holes_for = state.fixed.values[0].reach + 1
    state.chosen.now[0].count, state.chosen.coef[0] = 1, 0.0
    now.started = now.pending = now.absorbed = now.live = now.due = 0
    now.reviewed_at = now.review_at = now.challenge_at = now.origins_at = 0
    now.weight2 = now.prior_weight = 0.0


@section
def _step(state: Narmax, u: Floats, y: float) -> float:
    now, settings, levels, size = state.now[0], state.fixed.values[0], state.guards, len(state.gram) - 1
    has_model, output = state.chosen.now[0].count > 1, levels.signals[0]
    now.position = step_back(now.position, state.history.values[0])
    now.holes_for = max(now.holes_for - 1, 0)
    complete = True
    for index in range(1, len(levels.signals)):
        known = guards.admit(levels, index, u[index - 1], has_model)
        _record(state, index, levels.signals[index].last, KNOWN if known else MISSING)
        complete = complete and known
    row = state.pending[now.pending]
    _build(state, row)
    guess = stepwise.fitted(state.chosen, row) + state.origins[0]
    if not abs(guess) < guards.LARGEST:
        guess = output.centre
    verdict = BELIEVED if guards.admit(levels, 0, y, has_model) else DOUBTED
    if now.started and verdict:
        verdict = _judge(state, y, y - guess)
    elif verdict and complete:
        now.started = 1
        for index in range(len(levels.signals)):
            state.origins[index] = levels.signals[index].last if settings.centred else 0.0
    # The ringing after an input stops is worth learning from, for as long as the window can afford.
    now.held = levels.errors[0].quiet_for > settings.reach + max(guards.SPAN, min(settings.window, 1e4))
    row[size] = y - state.origins[0]
    residual, bound = y - guess, guards.WILD_ERROR * math.sqrt(levels.errors[0].scale)
    if verdict == COMPLETE and not now.held and dot(row, row, size + 1) < LARGEST_TERM**2:
        if now.absorbed + now.prior_weight > 4 * guards.SPAN:
            _watch(state, row, residual)
        residual = _learn(state, row, residual)
    settled = verdict >= PREDICTED and now.absorbed + now.prior_weight > SETTLING
    reach = guards.NEAR * output.peak
    stand_in = min(max(guess, output.centre - reach), output.centre + reach)
    _record(state, 0, y if verdict else stand_in, KNOWN if verdict else MISSING)
    _record(state, len(levels.signals), min(max(residual, -bound), bound) if settled else 0.0, KNOWN)
    guards.tick(levels, has_model and now.absorbed > 4 * guards.SPAN, settings.window)
    return float(guess)


@kernel
def run(state: Narmax, u: Floats, y: Floats, predicted: Floats, start: int) -> tuple[int, int]:
    """Process samples from `start` on. Returns where it stopped, and why."""
    now, chosen = state.now[0], state.chosen
    for k in range(start, len(y) + 1):
        if state.guards.errors[0].moved:
            watch.lose_track(state.watch)
        if state.watch.now[0].alarm:
            return k, ALARMED
        if now.due:
            review(state)
        if state.guards.errors[0].moved and now.absorbed < min(now.prior_weight, 4 * guards.SPAN):
            guards.forget_levels(
                state.guards
            )  # A doubtful first stretch is no reason to give up a warm start.
        if state.guards.errors[0].moved or not dot(chosen.coef, chosen.coef, chosen.now[0].count) < math.inf:
            _restart(state)
        if now.reviewed_at == now.absorbed > now.origins_at + 4 * BLOCK:
            return k, ORIGINS_DUE
        if k < len(y):
            predicted[k] = _step(state, u[k], y[k])
    return len(y), FINISHED
