"""Algorithm 1 of Onose and Dumitrescu, "Adaptive cyclic and randomized coordinate descent for the sparse total
least squares problem", with a guard against runaways. Equation numbers are the paper's."""

import math

import numpy as np

from ....numerics.jit import inline, kernel
from ....numerics.vectors import dot, fill
from ..rayleigh import best_tap, penalised_tap, uniform
from . import window as win
from .state import FAIRNESS, Tls

SMOOTHING = 0.99
"""ρ of (26)."""
RUNAWAY = 1e3
"""Taps whose power gain is this many times the measured one have run away."""


@inline
def _target_weight(share: float, low: float, high: float) -> float:
    """(25), with g_τ = 2 and g_υ = 4."""
    return 2.0 - math.log2(2.0 + 2.0 * min(max((share - low) / (high - low), 0.0), 1.0))


@kernel
def _step(state: Tls, tap: int) -> None:
    """Lines 9 to 17, for one tap."""
    now, support, settings = state.now[0], state.support, state.fixed[0]
    c0, place = win.output_product(state.window, tap), now.active
    for i in range(now.active):
        if support.taps[i] == tap:
            place = i
        else:
            c0 -= win.product(state.window, tap, support.taps[i]) * support.coef[i]
    old, energy = support.coef[place] if place < now.active else 0.0, win.product(state.window, tap, tap)
    rest = max(now.rss + old * (2.0 * c0 - energy * old), 0.0)
    others = max(now.norm - old * old, 0.0)
    norm, new, gain = settings.noise_ratio + others, 0.0, 0.0
    if energy > win.ROUNDING * state.window.sums.rows[state.window.sums.now[0].row, 0]:
        new = penalised_tap(c0, energy, rest, norm, settings.weight * state.paper.weight[tap])
        gain = c0 * best_tap(c0, energy, rest, norm) / (norm if norm < math.inf else 1.0)
    state.paper.gain[tap] = gain
    now.norm, now.rss = others + new * new, max(rest + new * (energy * new - 2.0 * c0), 0.0)
    if new != 0.0:
        support.taps[place], support.coef[place] = tap, new
        now.active = max(now.active, place + 1)
    elif place < now.active:
        now.active -= 1
        support.taps[place], support.coef[place] = support.taps[now.active], support.coef[now.active]


@kernel
def _reweigh(state: Tls) -> None:
    """Line 19 and the weights: (23) to (26). Leaves the cumulative probabilities in `odds`."""
    paper, chosen, settings = state.paper, state.scratch.chosen, state.fixed[0]
    freed, others, total = 0.0, 0, 0.0
    for tap in range(settings.taps):
        freed += paper.fairness[tap] * chosen[tap]
        others += 1 - chosen[tap]
        total += paper.gain[tap]
    for tap in range(settings.taps):
        if others:
            paper.fairness[tap] = 0.0 if chosen[tap] else paper.fairness[tap] + freed / others
        share = (1.0 - FAIRNESS) * paper.gain[tap] / total if total > 0.0 else 0.0
        target = _target_weight(share, settings.low, settings.high)
        paper.weight[tap] = max(SMOOTHING * paper.weight[tap] + (1.0 - SMOOTHING) * target, 1e-100)
        chosen[tap] = 0


@inline
def _accumulate_odds(state: Tls) -> None:
    """The running sum of the probabilities (24)."""
    paper, odds = state.paper, state.scratch.odds
    total, running = paper.gain.sum(), 0.0
    scale = (1.0 - FAIRNESS) / total if total > 0.0 else 0.0
    for tap in range(len(odds)):
        running += paper.fairness[tap] + scale * paper.gain[tap]
        odds[tap] = running


@kernel
def descend(state: Tls, error: float) -> None:
    """Lines 6 to 19, after the window has taken in a sample with this prediction error."""
    now, settings, window, odds = state.now[0], state.fixed[0], state.window, state.scratch.odds
    weight = win.weight(window)
    now.rss = settings.forgetting * now.rss + (1.0 - 1.0 / weight) * error * error
    if settings.randomized:
        _accumulate_odds(state)
    for _ in range(settings.steps):
        if settings.randomized:
            tap = min(int(np.searchsorted(odds, uniform(now) * odds[-1])), settings.taps - 1)
        else:
            tap, now.next_step = now.next_step, (now.next_step + 1) % settings.taps
        _step(state, tap)
        state.scratch.chosen[tap] = 1
    _reweigh(state)
    now.runaway_for = max(now.runaway_for - 1, 0)
    levels = state.guards.signals
    if not now.norm * levels[1].peak ** 2 <= RUNAWAY * levels[0].peak ** 2:
        now.active, now.norm, now.rss = 0, 0.0, max(win.output_energy(window), 0.0)
        now.runaway_for = int(min(max(4.0 * settings.window, 256.0), 1e4))
        fill(state.paper.gain, 0.0)
        fill(state.paper.weight, 1.0)
    _centre(state)


@inline
def _centre(state: Tls) -> None:
    now, support, weight = state.now[0], state.support, win.weight(state.window)
    for i in range(now.active):
        support.mean[i] = win.tap_sum(state.window, support.taps[i]) / weight
    now.constant = win.output_sum(state.window) / weight - dot(support.mean, support.coef, now.active)


@inline
def _noise_unit(state: Tls) -> float:
    """A coefficient's variance, times its tap's energy."""
    now, prior = state.now[0], state.window.now[0]
    spread, believed = win.spread(state.window), prior.prior * prior.prior_weight
    freedom = max(win.weight(state.window) - (now.active + 1) * spread, spread) + believed
    return float(max(spread * (now.rss + believed * prior.prior_noise) / freedom, 1e-290))


@kernel
def refresh(state: Tls) -> None:
    """Recompute the running |r|² and |x|², which drift, and the taps' variances."""
    now, support, window = state.now[0], state.support, state.window
    rss = win.output_energy(window)
    for i in range(now.active):
        tap, coef = support.taps[i], support.coef[i]
        fitted = win.product(window, tap, tap) * coef
        for j in range(i):
            fitted += 2.0 * win.product(window, tap, support.taps[j]) * support.coef[j]
        rss += coef * (fitted - 2.0 * win.output_product(window, tap))
    now.rss, now.norm = max(rss, 0.0), dot(support.coef, support.coef, now.active)
    _centre(state)
    unit = _noise_unit(state)
    now.constant_variance = unit / win.weight(window)
    for i in range(now.active):
        support.variance[i] = unit / max(win.product(window, support.taps[i], support.taps[i]), 1e-290)
        now.constant_variance += support.variance[i] * (support.mean[i] + window.now[0].input_origin) ** 2
    now.live, now.review_at = 1, window.now[0].absorbed + max(now.active, 16)
