"""The per-sample loop around the paper's algorithm: predict, decide what the sample may teach, and learn it.

The window's shift structure has no room for a skipped row. A sample that cannot be used therefore goes in with
the model's own prediction as its output, which teaches nothing. Only when a whole delay line has passed without
news does the window stop.
"""

import math

from ....arrays import Floats
from ....numerics.jit import inline, kernel, section
from ....numerics.vectors import put, step_back
from . import correlation_sums as lagged
from . import descent
from . import window as win
from .guards import change_detector as watch
from .guards import readings as guards
from .state import Tls

STARVED_WINDOWS = 4.0
"""After this many windows without input, the first taps have too little data left to be solved for."""


@inline
def _predict(state: Tls) -> tuple[float, float]:
    """The centred prediction, and the power gain of the taps whose input is missing."""
    now, support = state.now[0], state.support
    line, origin = state.line[now.position + state.fixed[0].delay :], state.window.now[0].input_origin
    guess, blind = now.constant, 0.0
    for i in range(now.active):
        value, coef = line[support.taps[i]] - origin, support.coef[i]
        if math.isnan(value):
            value, blind = now.input_mean, blind + coef * coef
        guess += coef * value
    return guess, blind


@inline
def _predict_spliced(state: Tls, newest: float) -> float:
    """The prediction from the window's own line, which differs from the real one after a stop or a hole."""
    now, support, sums = state.now[0], state.support, state.window.sums
    guess, position = now.constant, sums.now[0].position
    for i in range(now.active):
        tap = support.taps[i]
        guess += support.coef[i] * (sums.line[position + tap - 1] if tap else newest)
    return float(guess)


@kernel
def restart(state: Tls) -> None:
    """Empty the window and choose new origins. The taps are held until it has refilled."""
    now, origins, settings = state.now[0], state.window.now[0], state.fixed[0]
    gain = 0.0
    for i in range(now.active):
        gain += state.support.coef[i]
    now.constant += origins.output_origin - gain * origins.input_origin
    now.input_mean += origins.input_origin
    origins.input_origin = origins.output_origin = 0.0
    win.clear(state.window)
    now.started = now.live = now.review_at = 0
    now.has_prior = now.active > 0
    now.wait = settings.taps + len(state.window.sums.outputs) + 4 * now.active + 16 if now.has_prior else 0


@inline
def _drop_taps(state: Tls) -> None:
    """The last resort, when signals at the edge of the number range have overflowed the arithmetic."""
    now = state.now[0]
    now.active, now.norm, now.constant, now.rss = 0, 0.0, 0.0, 0.0
    state.guards.errors[0].moved = 1


@inline
def _set_origins(state: Tls, u: float, y: float) -> None:
    """Sums are kept relative to the first sample, so that a large offset costs no precision."""
    now, origins = state.now[0], state.window.now[0]
    gain = 0.0
    for i in range(now.active):
        gain += state.support.coef[i]
    now.constant = now.constant - y + gain * u if now.active else 0.0
    now.input_mean = 0.0
    origins.input_origin, origins.output_origin, now.started = u, y, 1


@section
def _close_block(state: Tls) -> None:
    now, window = state.now[0], state.window
    if win.close_block(window, now.has_prior == 1):
        now.live = now.review_at = 0
    now.input_mean = lagged.total(window.sums, 0) / window.sums.now[0].weight
    if now.wait or window.now[0].absorbed < now.review_at or win.weight(window) < 1.01:
        return
    if window.now[0].excluded and win.is_spoilt(window):
        state.guards.errors[0].moved = 1
    else:
        descent.refresh(state)


@inline
def _judge(state: Tls, y: float, error: float, blind: float) -> bool:
    """Whether a believable output can be learnt from."""
    settings, errors = state.fixed[0], state.guards.errors[0]
    if blind > 0.0 and not blind * state.guards.signals[1].usual_power < errors.scale:
        if error * error > guards.NEAR**2 * blind * state.guards.signals[1].peak ** 2 and guards.is_wild(
            state.guards, error
        ):
            guards.confirm(state.guards, 1, error)
        return False
    if state.now[0].spliced and guards.is_wild(state.guards, error):
        # The answer to a refused pulse may come at a tap that the model does not have yet.
        guards.confirm(state.guards, 1, error)
    pulsed = guards.is_wild(state.guards, error) and guards.is_pulsed(
        state.guards, settings.taps + settings.delay
    )
    return guards.accept_error(state.guards, y, error, settings.window, pulsed)


@inline
def _watch(state: Tls, y: float, error: float) -> None:
    now, settings, frozen, scale = (
        state.now[0],
        state.fixed[0],
        state.watch,
        state.guards.errors[0].scale,
    )
    line, origins = state.line[now.position + settings.delay :], state.window.now[0]
    frozen_error = y - origins.output_origin - frozen.now[0].constant
    for i in range(frozen.now[0].count):
        frozen_error -= frozen.coef[i] * (line[frozen.members[i]] - origins.input_origin)
    if not math.isnan(frozen_error) and watch.observe(
        frozen, error, frozen_error, scale, now.active, settings.window
    ):
        watch.freeze(frozen, state.support.taps, state.support.coef, now.active, now.constant, scale)


@inline
def _is_held(state: Tls, usable: bool) -> bool:
    """Whether the window stands still for this sample. Also holds the taps while some of them are starved."""
    now, settings, quiet_for = state.now[0], state.fixed[0], state.guards.errors[0].quiet_for
    now.unseen_for = 0 if usable else now.unseen_for + 1
    quiet_for -= settings.delay
    if quiet_for > STARVED_WINDOWS * settings.window and now.active:
        now.wait, now.live = max(now.wait, settings.taps + settings.delay), 0
    now.held = quiet_for >= settings.taps + guards.SPAN or now.unseen_for > 2 * settings.taps + guards.SPAN
    return bool(now.held)


@section
def _learn(state: Tls, u: float, guess: float, error: float, usable: bool) -> None:
    now, settings, window = state.now[0], state.fixed[0], state.window
    if math.isnan(u):
        u, now.spliced = now.input_mean, settings.taps
    if now.spliced:
        now.spliced -= 1
        guess = _predict_spliced(state, u)
    error = error if usable else 0.0
    win.absorb(window, u, guess + error)
    if now.wait:
        now.wait -= 1
    elif now.live:
        descent.descend(state, error)
    if window.sums.now[0].phase == len(window.sums.outputs):
        _close_block(state)


@kernel
def run(state: Tls, u: Floats, y: Floats, predicted: Floats, start: int) -> int:
    """Process samples from `start` on. Returns where it stopped: early after an alarm."""
    now, settings, origins = state.now[0], state.fixed[0], state.window.now[0]
    for k in range(start, len(y)):
        if state.guards.errors[0].moved:
            guards.forget_levels(state.guards)
            restart(state)
        has_model = now.active > 0
        now.position = step_back(now.position, state.line)
        put(
            state.line,
            now.position,
            u[k, 0] if guards.admit(state.guards, 1, u[k, 0], has_model) else math.nan,
        )
        guess, blind = _predict(state)
        predicted[k] = guess + origins.output_origin
        newest = state.line[now.position + settings.delay]
        usable = guards.admit(state.guards, 0, y[k], has_model)
        if not now.started and usable and not math.isnan(newest):
            _set_origins(state, newest, y[k])
            guess, blind = _predict(state)
        error = y[k] - origins.output_origin - guess
        usable = usable and _judge(state, y[k], error, blind)
        if _is_held(state, usable) or not now.started:
            now.spliced = settings.taps
        else:
            if usable and origins.excluded and not now.wait:
                _watch(state, y[k], error)
            _learn(state, newest - origins.input_origin, guess, error, usable)
        guards.tick(state.guards, has_model and origins.excluded == 1, settings.window)
        if not abs(now.constant) + now.norm < guards.LARGEST**2:
            _drop_taps(state)
        if state.guards.errors[0].moved:
            watch.lose_track(state.watch)
        if state.watch.now[0].alarm:
            return k + 1
    return len(y)
