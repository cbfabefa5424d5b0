"""The slow half of the recursive NARMAX lasso: the weighted Gram matrix, and choosing terms from it."""

from ...numerics import lasso, stepwise
from ...numerics.jit import inline, kernel
from ...numerics.vectors import TINY, add_scaled, fill
from .state import BLOCK, Narmax

SAMPLES_A_TERM = 3.0
"""The automatic penalty lets in no more terms than the window has this many samples for."""


@kernel
def flush(state: Narmax) -> None:
    """Add the pending rows to the lower triangle of the Gram matrix."""
    now, powers, rows = state.now[0], state.fixed.powers, state.pending
    r0, r1, r2, r3, r4, r5, r6, r7 = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7]
    for i in range(len(state.gram)):
        target, kept = state.gram[i], powers[BLOCK]
        a, b, c, d = powers[7] * r0[i], powers[6] * r1[i], powers[5] * r2[i], powers[4] * r3[i]
        e, f, g, h = powers[3] * r4[i], powers[2] * r5[i], powers[1] * r6[i], r7[i]
        for j in range(i + 1):
            first = kept * target[j] + a * r0[j] + b * r1[j] + c * r2[j] + d * r3[j]
            target[j] = first + e * r4[j] + f * r5[j] + g * r6[j] + h * r7[j]
    now.pending = 0


@inline
def _mirror(state: Narmax, scale: float) -> None:
    gram = state.gram
    for i in range(len(gram)):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = scale * gram[i, j] if abs(gram[i, j]) > TINY else 0.0


@inline
def _is_idle(state: Narmax, term: int) -> bool:
    basis = state.fixed.basis
    if term >= len(basis.parents):
        longest = 0
        for idle_for in state.anchors.idle_for:
            longest = max(longest, idle_for)
        return bool(longest > 0.5 * state.fixed.values[0].window)
    while term:
        if state.anchors.idle_for[basis.signals[basis.lasts[term]]] > 0.5 * state.fixed.values[0].window:
            return True
        term = basis.parents[term]
    return False


@inline
def _hold_idle_terms(state: Narmax, elapsed: int) -> None:
    """While one input rests and others move, put back what forgetting takes from the terms that need it."""
    anchors, gram, size = state.anchors, state.gram, len(state.gram) - 1
    for index in range(1, len(state.guards.signals)):
        anchors.idle_for[index] = (
            anchors.idle_for[index] + elapsed if state.guards.signals[index].quiet else 0
        )
    lost = 1.0 - state.fixed.values[0].forgetting ** float(elapsed)
    for i in range(1, state.chosen.now[0].count):
        term = state.chosen.members[i]
        if _is_idle(state, term):
            energy, coef = lost * anchors.energy[term], anchors.coef[term]
            gram[term, term] += energy
            gram[size, term] += energy * coef
            gram[size, size] += energy * coef * coef


@inline
def _invert(state: Narmax) -> None:
    count, root = state.chosen.now[0].count, state.chosen.scratch.root
    fill(state.inverse[: max(count, state.now[0].live) ** 2], 0.0)
    for k in range(count):
        for i in range(k + 1):
            add_scaled(state.inverse[i * count :], root[k, i], root[k], k + 1)
    state.now[0].live = count
    for i in range(count):
        term = state.chosen.members[i]
        if not _is_idle(state, term):
            state.anchors.energy[term] = 1.0 / state.inverse[i * count + i]
            state.anchors.coef[term] = state.chosen.coef[i]


@inline
def _choose(state: Narmax) -> None:
    now, chosen, size = state.now[0], state.chosen, len(state.gram) - 1
    samples = chosen.now[0].weight / chosen.now[0].spread
    chosen.now[0].most = max(1, min(len(chosen.members), int(samples / SAMPLES_A_TERM)))
    stepwise.refit(chosen, state.gram)
    stepwise.improve(chosen, state.gram)
    if now.absorbed >= now.challenge_at and state.guards.errors[0].quiet_for == 0:
        now.challenges += 1
        stepwise.challenge(chosen, state.gram, now.challenges % 2 == 0)
        # Often while the window fills, then as often as a cost of about p² a sample allows.
        affordable = 8.0 * min(size, len(chosen.members))
        now.challenge_at = now.absorbed + int(
            min(0.25 * now.absorbed, max(0.5 * min(samples, 4e3), affordable))
        )


@kernel
def review(state: Narmax) -> None:
    """Solve afresh from the Gram matrix, so that nothing carried between samples can drift."""
    now, settings, chosen = state.now[0], state.fixed.values[0], state.chosen
    _hold_idle_terms(state, now.absorbed - now.reviewed_at)
    # Early residuals came from a worse model. With noise terms, rows therefore weigh in proportion to their
    # number, or a long window would never be rid of them.
    has_noise_terms = state.fixed.basis.signals[-1] == len(state.origins) - 1
    age = now.prior_weight + BLOCK
    fade = (now.reviewed_at + age) / (now.absorbed + age) if has_noise_terms else 1.0
    _mirror(state, fade)
    now.weight2 *= fade * fade
    size, weight = len(state.gram) - 1, state.gram[0, 0]
    chosen.now[0].weight, chosen.now[0].spread = weight, now.weight2 / weight
    if settings.automatic:
        _choose(state)
    else:
        fill(state.scratch.penalty[1:], settings.penalty * weight)
        lasso.refactor(chosen, state.gram)
        lasso.solve(chosen, state.gram, state.scratch.penalty)
    _invert(state)
    now.unit = stepwise.noise_unit(chosen, chosen.now[0].rss)
    count = chosen.now[0].count
    wanted = min(settings.window / 8.0, now.absorbed / 16.0, 128.0) if settings.automatic else size / 8.0
    affordable = min(
        (16.0 if settings.automatic else 2.0) * count * count * size / (size * size + 2000.0),
        0.25 * now.absorbed,
    )
    now.due, now.reviewed_at = 0, now.absorbed
    now.review_at = now.absorbed + int(max(wanted, affordable))
