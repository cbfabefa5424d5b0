"""Sparse TLS with the automatic penalty.

Active taps take unpenalised coordinate steps on every sample. Every so often a review solves for them exactly,
and tests taps for entry and exit by their t statistics given the others, which makes the penalty scale-free.
"""

import math

from ..numerics import cholesky
from ..numerics.jit import inline, kernel, section
from ..numerics.vectors import add_scaled, assign, dot, fill
from . import window as win
from .rayleigh import best_tap
from .tls_state import LIVE, Tls, uniform

ENTRY = 15.0
"""A tap enters when its t² passes this plus twice the log of the odds against a tap being active."""
EXIT = 2.5
"""A tap leaves when its mean t² falls below this. Keeping a tap pays from 2 up; a false one averages 1."""
EVIDENCE_CAP = 12.0
"""Bounds how long a tap that was once large outstays its use."""
NEIGHBOURHOOD = 4
"""Responses come in clusters, so active taps this near lower the bar."""
LARGEST_SHIFT = 0.6
"""The input noise is credited with at most this share of the power in the input's weakest direction."""
COLLINEAR = 1e-10
"""A tap with a smaller share of its energy outside the support cannot be told from it."""


@section
def track(state: Tls, error: float) -> None:
    """Carry the support's products through the newest sample, then take the coordinate steps."""
    now, support, settings = state.now[0], state.support, state.fixed.values[0]
    sums, swing = state.window.sums, state.scratch.column
    count, position, forgetting = now.active, sums.now[0].position, settings.forgetting
    rate = 1.0 / win.weight(state.window)
    kept = 1.0 - rate
    for i in range(count):
        swing[i] = sums.line[position + support.taps[i]] - support.mean[i]
        support.mean[i] += rate * swing[i]
        support.gradient[i] = forgetting * support.gradient[i] + kept * error * swing[i]
    for i in range(count):
        row, scale = support.gram[i], kept * swing[i]
        for j in range(count):
            row[j] = forgetting * row[j] + scale * swing[j]
    now.constant += rate * error
    now.rss = forgetting * now.rss + kept * error * error
    for _ in range(min(settings.steps, count)):
        if settings.randomized:
            now.next_step = int(uniform(now) * count)
        else:
            now.next_step = now.next_step + 1 if now.next_step + 1 < count else 0
        _step(state, now.next_step)


@inline
def _step(state: Tls, i: int) -> None:
    now, support = state.now[0], state.support
    old, energy = support.coef[i], support.gram[i, i]
    c0 = support.gradient[i] + energy * old
    rest = now.rss + old * (c0 + support.gradient[i])
    norm = now.noise_ratio + now.norm - old * old
    if not now.rss < LARGEST_SHIFT * energy * (norm + old * old):
        return
    new = best_tap(c0, energy, rest, norm)
    change = new - old
    now.rss += change * (change * energy - 2.0 * support.gradient[i])
    now.norm += change * (new + old)
    now.constant -= change * support.mean[i]
    support.coef[i] = new
    add_scaled(support.gradient, -change, support.gram[i], now.active)


@kernel
def _gather(state: Tls) -> None:
    """Read the support's Gram matrix afresh from the window, so that nothing carried can drift."""
    taps, gram = state.support.taps, state.scratch.gram
    for i in range(state.now[0].active):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = win.product(state.window, taps[i], taps[j])


@kernel
def _measure(state: Tls) -> None:
    """The gradient, |r|² and |x|² at the present coefficients."""
    now, support = state.now[0], state.support
    rss = win.output_energy(state.window)
    for i in range(now.active):
        cross = win.output_product(state.window, support.taps[i])
        support.gradient[i] = cross - dot(state.scratch.gram[i], support.coef, now.active)
        rss -= support.coef[i] * (cross + support.gradient[i])
    now.rss = max(rss, win.ROUNDING * state.window.sums.now[0].output_energy)
    now.norm = dot(support.coef, support.coef, now.active)


@kernel
def _safe_shift(state: Tls, wanted: float) -> float:
    """The quotient's value, lowered until subtracting it from Φ cannot make the solution run away."""
    count, scratch = state.now[0].active, state.scratch
    weakest = math.inf
    for i in range(count):
        # Gershgorin's bound spares the factorisation when the input is nearly white.
        row, bound = scratch.gram[i], 2.0 * scratch.gram[i, i]
        for j in range(count):
            bound -= abs(row[j])
        weakest = min(weakest, bound)
    for _ in range(3):
        needed = wanted / LARGEST_SHIFT
        if wanted == 0.0 or needed < weakest:
            return wanted
        if cholesky.factor(scratch.root, scratch.gram, count, needed, scratch.parts) == count:
            return wanted
        wanted *= 0.4
    return 0.0


@kernel
def _solve(state: Tls) -> float:
    """One Newton step on the quotient, (Φ − J I) x = ψ over the support. Returns the J used."""
    now, support, scratch = state.now[0], state.support, state.scratch
    _measure(state)
    # Errors were scaled up to stand in for missing samples; the input noise was not.
    shift = _safe_shift(state, now.seen_share * now.rss / (state.fixed.values[0].noise_ratio + now.norm))
    count = now.active
    for i in range(count):
        energy = scratch.gram[i, i]
        fresh = energy - shift - cholesky.project(scratch.root, i, scratch.gram[i], scratch.parts)
        # The floor acts as a pull towards the present value in a direction that the input does not excite.
        cholesky.append(scratch.root, i, scratch.parts, max(fresh, COLLINEAR * abs(energy), 1e-290))
        scratch.column[i] = support.gradient[i] + shift * support.coef[i]
    cholesky.project(scratch.root, count, scratch.column, scratch.parts)
    cholesky.combine(scratch.root, count, scratch.parts, 1.0, support.coef)
    _measure(state)
    return shift


@inline
def noise_unit(state: Tls) -> float:
    """A coefficient's variance, times its tap's energy."""
    now, prior = state.now[0], state.window.now[0]
    spread, believed = win.spread(state.window), prior.prior * prior.prior_weight
    freedom = max(win.weight(state.window) - (now.active + 1) * spread, spread) + believed
    return float(max(spread * (now.rss + believed * prior.prior_noise) / freedom, 1e-290))


@kernel
def _dismiss(state: Tls, unit: float, elapsed: int) -> None:
    """Weigh the evidence for each active tap, and remove those that have long had none."""
    now, support, scratch = state.now[0], state.support, state.scratch
    settings, prior = state.fixed.values[0], state.window.now[0]
    age = prior.absorbed + prior.prior * prior.prior_weight
    rate = min(1.0, elapsed / min(max(settings.window, 400.0), 0.125 * age))
    cholesky.inverse_diagonal(scratch.root, now.active, support.variance)
    for i in range(now.active):
        strength = support.coef[i] ** 2 / (unit * support.variance[i])
        support.evidence[i] += rate * (min(strength, EVIDENCE_CAP) - support.evidence[i])
    for i in range(now.active - 1, -1, -1):
        count = now.active
        if support.evidence[i] < EXIT and support.coef[i] ** 2 < EXIT * unit * support.variance[i]:
            state.screen.active[support.taps[i]] = 0
            state.screen.scores[support.taps[i]] = 0.0
            cholesky.remove(scratch.root, count, i, support.coef, scratch.parts)
            for j in range(i, count - 1):
                support.taps[j], support.evidence[j] = support.taps[j + 1], support.evidence[j + 1]
            now.active -= 1
            cholesky.inverse_diagonal(scratch.root, count - 1, support.variance)


@inline
def _entry_bar(state: Tls, tap: int) -> float:
    active, count = state.screen.active, state.now[0].active
    near = 0
    for other in range(max(tap - NEIGHBOURHOOD, 0), min(tap + NEIGHBOURHOOD + 1, len(active))):
        near += active[other]
    bar = ENTRY + 2.0 * math.log((len(active) - count) / (count + 1.0))
    bar *= min(1.0, 2.0 * (1.0 - count / len(active)))
    return float(max(min(bar, ENTRY * (3.0 / near) ** 1.5 if near >= 3 else bar), EXIT + 1.0))


@inline
def _displaces(state: Tls, c0: float, fresh: float, unit: float) -> bool:
    """Whether the tap just projected would leave an active one, its stand-in, with no use. If so, that one goes."""
    count, support, shares = state.now[0].active, state.support, state.scratch.column
    fill(shares[:count], 0.0)
    cholesky.combine(state.scratch.root, count, state.scratch.parts, 1.0, shares)
    for i in range(count):
        use = (support.coef[i] - shares[i] * c0 / fresh) ** 2 / (support.variance[i] + shares[i] ** 2 / fresh)
        if (
            use < min(EXIT * unit, c0 * c0 / fresh - EXIT * unit)
            and shares[i] ** 2 > fresh * support.variance[i]
        ):
            support.evidence[i] = 0.0
            return True
    return False


@kernel
def _try_tap(state: Tls, tap: int, shift: float, unit: float, hint: float) -> bool:
    """Let `tap` in if it adds enough to the support. `hint` is its t² by the screen's longer memory."""
    now, support, scratch = state.now[0], state.support, state.scratch
    count = now.active
    if state.screen.active[tap] or count == len(support.taps):
        return False
    for i in range(count):
        scratch.column[i] = win.product(state.window, tap, support.taps[i])
    energy = win.product(state.window, tap, tap)
    c0 = win.output_product(state.window, tap) - dot(scratch.column, support.coef, count)
    fresh = energy - cholesky.project(scratch.root, count, scratch.column, scratch.parts)
    floor = COLLINEAR * energy + win.ROUNDING * state.window.sums.rows[state.window.sums.now[0].row, 0]
    if not fresh > floor:
        return False
    strength = c0 * c0 / (unit * fresh)
    if strength < EXIT:
        return False
    if max(strength, hint) < _entry_bar(state, tap) and not _displaces(state, c0, fresh, unit):
        return False
    fresh = max(fresh - shift, (1.0 - LARGEST_SHIFT) * fresh)
    cholesky.combine(scratch.root, count, scratch.parts, -c0 / fresh, support.coef)
    cholesky.append(scratch.root, count, scratch.parts, fresh)
    support.taps[count], support.coef[count], support.variance[count] = tap, c0 / fresh, 1.0 / fresh
    support.evidence[count] = min(max(strength, 2.0 * EXIT), EVIDENCE_CAP)
    state.screen.active[tap] = 1
    now.active += 1
    return True


@inline
def _input_correlation(state: Tls, lag: int) -> float:
    sums = state.window.sums
    now = sums.now[0]
    row, totals = sums.rows[now.row], sums.totals[now.position :]
    mean = totals[0] / now.weight
    energy = row[0] - mean * totals[0]
    return float((row[lag] - mean * totals[lag]) / energy) if energy > 0.0 and lag < len(row) else 0.0


@section
def _follow_hints(state: Tls, shift: float, unit: float, most: int) -> None:
    """Test the taps that correlate best with recent errors, until one fails."""
    now, scores, active = state.now[0], state.screen.scores, state.screen.active
    weight = win.weight(state.window)
    centre = now.error_sum * win.tap_sum(state.window, 0) / weight
    # Errors and inputs that are both smooth correlate by chance more than white ones.
    colour = (
        _input_correlation(state, 1) * now.error_lagged / now.error_total if now.error_total > 0.0 else 0.0
    )
    colour = min(max(colour, 0.0), 0.999)
    chance = now.error_energy * win.product(state.window, 0, 0) / weight * (1.0 + colour) / (1.0 - colour)
    chance = max(chance, now.error_energy * state.guards.signals[1].usual_power / 1.3)
    while now.active < most and chance > 0.0:
        best, size = 0, 0.0
        for tap in range(len(scores)):
            if abs(scores[tap] - centre) > size and not active[tap]:
                best, size = tap, abs(scores[tap] - centre)
        score, hint = scores[best] - centre, size * size / chance
        if size == 0.0 or not _try_tap(state, best, shift, unit, hint):
            if size > 0.0 and hint > _entry_bar(state, best):
                scores[best] -= 0.1 * score
            return
        for tap in range(len(scores)):
            # The new tap explains its neighbours' scores too, as far as the input is correlated.
            share = _input_correlation(state, abs(tap - best))
            if share * share * weight > 9.0:
                scores[tap] -= share * score


@section
def _recruit(state: Tls, shift: float, unit: float) -> None:
    now, support, settings = state.now[0], state.support, state.fixed.values[0]
    prior = state.window.now[0]
    samples = win.weight(state.window) / win.spread(state.window) + prior.prior * prior.prior_weight
    most = min(settings.most, int(0.5 * samples))
    _follow_hints(state, shift, unit, most)
    # Smooth inputs hide a cluster's missing members from the screen, so neighbours get a turn of their own.
    for _ in range(1 + now.active // 4):
        if 0 < now.active < most:
            now.next_neighbour = (now.next_neighbour + 1) % (2 * now.active)
            tap = support.taps[now.next_neighbour // 2] + 2 * (now.next_neighbour % 2) - 1
            if 0 <= tap < settings.taps:
                _try_tap(state, tap, shift, unit, 0.0)
    for _ in range(max(settings.steps // 2, 1) + now.active // 8):
        if now.active < most:
            now.next_scan = int(uniform(now) * settings.taps) if settings.randomized else now.next_scan + 1
            now.next_scan %= settings.taps
            _try_tap(state, now.next_scan, shift, unit, 0.0)


@inline
def _review_period(state: Tls) -> int:
    """Reviews come often enough to follow the window, and seldom enough to cost O(N) a sample."""
    settings, count = state.fixed.values[0], state.now[0].active
    wanted = min(
        settings.window / (8.0 if count <= LIVE else 32.0), state.window.now[0].absorbed / 16.0, 128.0
    )
    affordable = count * count * (count + 100.0) / (64.0 * settings.taps + 16384.0)
    return int(max(wanted, affordable))


@kernel
def review(state: Tls, excited: bool) -> None:
    """Solve for the active taps exactly and, if the input is `excited`, revise which they are."""
    now, support, scratch, window = state.now[0], state.support, state.scratch, state.window
    absorbed = window.now[0].absorbed
    _gather(state)
    shift = _solve(state)
    if excited:
        before = now.active
        _dismiss(state, noise_unit(state), max(absorbed - now.reviewed_at, 1))
        kept = now.active
        _recruit(state, shift, noise_unit(state))
        if not before == kept == now.active:
            _gather(state)
            shift = _solve(state)
    count, unit, weight = now.active, noise_unit(state), win.weight(window)
    cholesky.inverse_diagonal(scratch.root, count, support.variance)
    for i in range(count):
        support.variance[i] *= unit * (1.0 + shift * support.variance[i])
        support.mean[i] = win.tap_sum(window, support.taps[i]) / weight
    now.constant = win.output_sum(window) / weight - dot(support.mean, support.coef, count)
    for i in range(count):
        scratch.column[i] = support.mean[i] + window.now[0].input_origin
    now.constant_variance = unit * (
        1.0 / weight + cholesky.project(scratch.root, count, scratch.column, scratch.parts)
    )
    # The steps between reviews descend the quotient whose value is the shift just used.
    now.noise_ratio = max(now.rss / shift - now.norm, 1e-290) if shift > 0.0 else math.inf
    now.live = count <= LIVE
    for i in range(count if now.live else 0):
        assign(support.gram[i], 1.0, scratch.gram[i], count)
    now.reviewed_at, now.review_at = absorbed, absorbed + _review_period(state)
