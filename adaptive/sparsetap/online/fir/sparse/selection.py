"""Choosing taps on a stretch of samples.

The residual is correlated with the input at every lag. The likeliest taps, and the neighbours of the active ones, are
then tested given each other. Both steps work on signals whitened like the residual, so that smooth noise does not
pass for a tap.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints, Values, energy_of, impropriety, squared
from ....channels.scaling import unit_of
from ....channels.whitening import whitener
from ....numerics.fourier import fast_length, spectrum_of
from ....numerics.jit import kernel
from ..history import Response, Stretch
from .moments import Moments
from .sweep import Sweep
from .tracking import LARGEST_SHIFT, MOST_ACTIVE, ORDER, ROUNDING

ENTRY = 15.0
"""A tap enters when its t² passes this plus twice the log of the odds against a tap being active."""
SECOND_PART = 4.0
"""Twice a complex tap's |t|² has two degrees of freedom. It passes a bar as seldom if that is higher by this."""
EXIT = 2.5
"""Keeping a tap pays from a t² of 2 up; a false one averages 1."""
NEIGHBOURHOOD = 4
"""Responses come in clusters, so active taps this near lower the bar."""
TRIES = 3
"""Taps in a row that are let in on trial below their bar, since they may yet displace a stand-in."""
FEW = 6
"""The most taps that are chosen again from nothing."""
CROWD = 24
"""Among more taps than this, a few spare neighbours are not worth a second search."""
WHITE = 0.9
"""A residual that its own past leaves this share of is not worth whitening."""
COLOURED, SMOOTH, NARROW = 1.3, 3.0, 16.0
"""An input is coloured, smooth or narrow in band, if it smears a tap's score over more lags than this."""
LARGE = 0.1
"""Of a residual, as a share of the output's variance."""
DIFFUSE = 6.0
"""Standard deviations by which a run of lags must correlate together to show a dense response."""

Bars = Callable[[Ints, Flags], Floats]
"""The t² that the taps at some places of a sweep need, beside those that are inside."""


class Regression(NamedTuple):
    """A residual on the taps of a stretch, both whitened."""

    stretch: Stretch
    u: Values
    residual: Values
    weights: Floats
    whitener: Values


class Choice(NamedTuple):
    taps: Ints
    coef: Values
    strength: float
    """By how much the log likelihood has risen, doubled, beyond the bars of the taps added."""
    left: float
    """The share of the residual's energy that the new fit leaves."""
    explained: float
    """The share of the output's that it explains."""
    ambiguous: bool = False
    """Whether another tap of its input would do as well as a strong one."""
    confounded: bool = False
    """Whether a tap of another input would."""


def whitener_of(residual: Values, weights: Floats, known: Values) -> Values:
    """A filter that whitens the residual: the `known` one, unless another is clearly better."""
    if len(residual) <= 4 * ORDER or not weights.any():
        return known
    rooted = (residual - residual @ weights / weights.sum()) * np.sqrt(weights)
    rooted /= unit_of(rooted)
    correlation = np.array([np.vdot(rooted[: len(rooted) - lag], rooted[lag:]) for lag in range(ORDER + 1)])
    # A few loud rows are as good as a short stretch, whose colour is chance.
    bar = WHITE - 4 * ORDER * float(np.sum(np.square(squared(rooted)))) / (
        3 * correlation[0].real ** 2 + 1e-300
    )
    if energy_of(correlation[1:]) <= 0.5 * (1 - WHITE) * correlation[0].real ** 2:
        return known if len(known) == 1 or bar < 0.8 * WHITE else known[:1]
    # A floor of white noise, lest a tone that the taps have yet to explain be filtered away.
    correlation[0] *= 1.001
    apart, taps = np.arange(len(known)) - np.arange(len(known))[:, None], whitener(correlation)
    left = known @ np.append(correlation, correlation[:0:-1].conj())[apart] @ known.conj()
    return taps if np.vdot(correlation[: len(taps)], taps).real < bar * left.real else known


def whitened(stretch: Stretch, residual: Values, weights: Floats, known: Values) -> Regression:
    return filtered(stretch, residual, weights, whitener_of(residual, weights, known))


def filtered(stretch: Stretch, residual: Values, weights: Floats, taps: Values) -> Regression:
    """Both signals through the same filter, unless too few rows have the neighbours that it needs."""
    plain = Regression(stretch, stretch.u, residual, weights, np.ones(1))
    if len(taps) == 1 or len(residual) <= 2 * ORDER:
        return plain
    whole = weights.copy()
    for lag in range(1, ORDER + 1):
        np.minimum(whole[lag:], 2 * weights[:-lag], out=whole[lag:])
    whole[:ORDER] = 0.0
    if whole.sum() < 0.25 * weights.sum():
        return plain
    *u, residual = (np.convolve(signal, taps)[: len(signal)] for signal in (*stretch.u, residual))
    return Regression(stretch, np.array(u), residual, whole, taps)


def hints(problem: Regression, active: Ints) -> tuple[Floats, float]:
    """Each tap's t² taken alone, and over how many lags the inputs' colour smears it at most."""
    weights, width, holes = problem.weights, problem.stretch.width, problem.stretch.holes
    weighted = weights * (problem.residual - problem.residual @ weights / max(weights.sum(), 1e-300))
    found, smear = np.zeros((len(problem.u), width)), 1.0
    if (energy := energy_of(weighted)) > 0:
        weighted *= energy**-0.5
        for i, u in enumerate(problem.u):
            # Before the first known input there is nothing to correlate with.
            u = u if holes is None else u[max(int(holes[i].argmin()) - len(weights) + 1, 0) :]
            if (power := energy_of(u)) > 0:
                own = active[active // width == i] % width if len(found) > 1 else active
                smear = max(smear, _correlate(u * power**-0.5, weighted, weights, own, found[i]))
    return found.ravel(), smear


def _correlate(u: Values, weighted: Values, weights: Floats, active: Ints, found: Floats) -> float:
    """Put one input's scores into `found`, and return its smear. It and the `weighted` residual have unit energy."""
    size, lags, squares = fast_length(len(u), u), len(u) - len(weighted) + 1, squared(u)

    # For one short transform, numpy's are called in much less time than scipy's.
    there, back = (np.fft.fft, np.fft.ifft) if u.dtype.kind == "c" else (np.fft.rfft, np.fft.irfft)

    def correlation(source: Values, rows: Values) -> Values:
        return np.asarray(back(source * there(rows, size).conj(), size)[lags - 1 :: -1])

    # Each tap is measured by the power of the inputs that it sees, unless all see the same.
    parts, powers = np.add.reduceat(squares, np.arange(8) * len(u) // 8), np.full(lags, 1 / len(u))
    if parts.max() > 2 * parts.min():
        powers = np.maximum(
            correlation(there(squares, size), weights**2 / (weights @ weights)).real, 1e-12 / len(u)
        )
    source = there(u, size)
    found[:lags] = squared(correlation(source, weighted)) / powers
    if len(active) and active[0] < lags:
        # Where errors and inputs are loud together, they correlate the more by chance.
        together = squares[lags - 1 - active[0] :][: len(weighted)] @ squared(weighted)
        found /= max(together / powers[active[0]], 1.0)
    spectrum = squared(source)
    return max(float(spectrum @ spectrum) / len(spectrum) / 2, 1.0)


def lookalikes(problem: Regression, response: Response) -> Ints:
    """Taps for which the active ones may be standing in, since their inputs are correlated.

    They hardly show in the residual, which holds only what they do not share. They do in the active taps' output.
    """
    stretch, active = problem.stretch, response.taps
    if len(stretch.u) == 1 or not len(active):
        return active[:0]
    # Every tap counts alike, so that the weak ones' lookalikes show too.
    sizes = np.sqrt(stretch.gains(active, response.coef))
    output = stretch.filtered(active, response.coef / np.where(sizes > 0, sizes, 1.0), problem.u)
    scores = hints(problem._replace(residual=output), active)[0].reshape(len(stretch.u), -1)
    scores.flat[active], found = 0.0, []
    count = min(2 + 2 * min(len(active), CROWD) // len(scores), stretch.width)
    for i, own in enumerate(scores):
        best = np.argpartition(-own, count - 1)[:count]
        found.append(i * stretch.width + best[own[best] > ENTRY])
    return np.setdiff1d(np.concatenate(found), active)


def is_diffuse(scores: Floats, smear: float, most: float = 9.0) -> bool:
    """Whether runs of taps correlate with the residual together, although few of them may do so alone."""
    sums, width = np.cumsum(np.minimum(scores, most) - 1.0), 64
    while width < len(scores):
        if (sums[width:] - sums[:-width]).max() > DIFFUSE * math.sqrt(2 * width * smear) + DIFFUSE * smear:
            return True
        width *= 4
    return False


def is_ringing(problem: Regression, residual: Values, weights: Floats, active: Ints) -> bool:
    """Whether the colour of a large residual is that of a long response, which whitening has hidden from the scores."""
    y = problem.stretch.y
    if len(problem.whitener) == 1 or weights @ squared(residual) < LARGE * weights.sum() * y.var():
        return False
    scores, smear = hints(filtered(problem.stretch, residual, weights, np.ones(1)), active)
    colour = 1 / squared(np.fft.fft(problem.whitener, 1024))
    return is_diffuse(scores, smear * float(np.mean(colour**2) / np.mean(colour) ** 2), math.inf)


def entry_bars(taps: Ints, active: Ints, candidates: int, is_complex: bool) -> Floats:
    """The t² that each of `taps` needs beside the `active` ones, of which it may be one."""
    count, bars = min(len(active), candidates - 1), np.empty(len(taps))
    bar = (ENTRY + 2 * math.log((candidates - count) / (count + 1))) * min(1.0, 2 * (1 - count / candidates))
    lower_in_clusters(taps, active, bar, bars)
    return np.maximum((bars + SECOND_PART) / 2, EXIT + 1) if is_complex else bars


@kernel
def lower_in_clusters(taps: Ints, active: Ints, bar: float, bars: Floats) -> None:
    for i in range(len(taps)):
        near = 0
        for j in range(len(active)):
            near += 0 < abs(active[j] - taps[i]) <= NEIGHBOURHOOD
        bars[i] = max(min(bar, ENTRY * (3 / near) ** 1.5) if near >= 3 else bar, EXIT + 1)


def is_promising(scores: Floats, active: Ints, is_complex: bool) -> bool:
    near = np.flatnonzero(scores > EXIT)
    return bool((scores[near] > 0.7 * entry_bars(near, active, len(scores), is_complex)).any())


def shortlist(scores: Floats, active: Ints, smooth: bool) -> Ints:
    """The taps worth a test. Smooth inputs hide a cluster's missing members from the scores, so neighbours are."""
    scores = scores.copy()
    scores[active] = -1.0
    width = NEIGHBOURHOOD if smooth and len(active) <= 2 * FEW else 1
    near = np.unique(np.clip(active[:, None] + np.arange(-width, width + 1), 0, len(scores) - 1))
    near = near[np.argsort(-scores[near])[: 16 * width + len(active) // 2]]
    count = min(16 + len(active) // 2, len(scores))
    listed = np.union1d(near, np.argpartition(-scores, count - 1)[:count])
    return np.setdiff1d(listed, active)


def choose(
    problem: Regression,
    active: Ints,
    coef: Values,
    listed: Ints,
    idle: Flags,
    tap_powers: Floats,
    input_noise: Floats,
    smooth: bool,
) -> Choice:
    """Revise the `active` taps, whose `coef` left the residual.

    One of them goes only if a new tap displaces it, or if it is `idle`: the stretch may be too short to show its use.
    `tap_powers` and `input_noise` have a value for each input.
    """
    taps, count, stretch = np.concatenate([active, listed]), len(active), problem.stretch
    columns = np.concatenate([stretch.columns(taps, problem.u), problem.residual[None]])
    moments = Moments.of(columns, problem.weights)
    products, energy = moments.products, float(moments.products[-1, -1].real)
    whole = np.append(coef, np.append(np.zeros(len(listed)), 1.0))
    output, sources = float((whole @ products @ whole.conj()).real), taps // stretch.width
    before = energy + moments.weight * abs(moments.mean[-1]) ** 2
    if not (before > 0 and output > 0 and moments.samples > count + 4):
        return Choice(active, coef, 0.0, 1.0, 0.0)
    # What input noise takes from the active taps is no reason to add their neighbours.
    # While a tap is missing, its share passes for such noise. But no more can be there than the residual holds.
    if input_noise.any():
        noise_products = _noise_products(taps, count, sources, problem.whitener)
        noise_products *= moments.weight * input_noise[sources[:count], None]
        passed = float((coef @ noise_products[:, :count] @ coef.conj()).real)
        noise_products *= min(1.0, energy / max(passed, 1e-300))
        safe = noise_products.diagonal().real < LARGEST_SHIFT * products.diagonal().real[:count]
        products[-1, :-1] += (safe * coef) @ noise_products
        products[:-1, -1] = products[-1, :-1].conj()
    noise, is_complex = energy, np.iscomplexobj(products)
    # Real signals in a complex spec give a tap's error only one degree of freedom.
    by_chance = _by_chance(problem, taps) * (
        1 + (is_complex and impropriety(problem.residual * problem.weights))
    )

    def bars(places: Ints, inside: Flags) -> Floats:
        plain = entry_bars(taps[places], taps[inside], len(stretch.u) * stretch.width, is_complex)
        return np.asarray(plain * by_chance[places])

    # The ridge is for the noise that a good fit leaves. A larger one would spread each tap over its neighbours.
    for _ in range(3):
        ridge = noise / moments.weight / tap_powers[sources]
        sweep = Sweep(products.copy(), coef, ridge, moments.samples, ROUNDING * output)
        price = _search(sweep, idle, bars, min(MOST_ACTIVE, int(moments.samples / 3)))
        noise, assumed = sweep.rss, noise
        if noise > 0.25 * assumed or sweep.inside.sum() > CROWD:
            break
    if smooth and sweep.inside.sum() <= CROWD:
        products[-1] += whole[:-1] @ products[:-1]
        products[:-1, -1], products[-1, -1] = products[-1, :-1].conj(), products[-1] @ whole.conj()
        sweep = _simplest(sweep, Sweep(products, coef[:0], ridge, moments.samples, ROUNDING * output), bars)
    strength, chosen = sweep.freedom * math.log(before / sweep.rss) - price, sweep.inside
    shares = sweep.rss / before, 1 - sweep.rss / output
    ours, theirs = sweep.equals(4 * ENTRY, 2 * EXIT)
    across = sources[ours] != sources[theirs]
    return Choice(taps[chosen], sweep.coef[chosen], strength, *shares, not across.all(), bool(across.any()))


def _noise_products(taps: Ints, count: int, sources: Ints, whitener: Values) -> Values:
    """Of the first `count` taps with all, for white inputs of unit power that have passed the whitener."""
    correlation, reach = np.concatenate([[0], np.correlate(whitener, whitener, "full"), [0]]), len(whitener)
    apart = np.clip(taps - taps[:count, None], -reach, reach)
    return np.asarray(correlation[apart + reach] * (sources == sources[:count, None]))


def _by_chance(problem: Regression, taps: Ints) -> Floats:
    """The t² that each tap is expected to have if it is false, and at least the 1 that an even residual gives.

    It is more when the loud rows are the newest, as after a change. Those weigh the most, and in a young stream they
    are all that a long lag has met.
    """
    stretch, weights = problem.stretch, problem.weights
    energies = weights * squared(problem.residual)
    unit = weights.sum() ** 2 / (weights @ weights) / energies.sum()
    if stretch.holes is None:
        return np.full(len(taps), np.fmax(unit * (weights @ energies) / weights.sum(), 1.0))
    sources, lags = np.divmod(taps, stretch.width)
    seen = np.clip(stretch.u.shape[1] - stretch.holes.argmin(axis=1)[sources] - lags, 1, len(weights))
    spread, weight = (np.cumsum(part[::-1])[seen - 1] for part in (weights * energies, weights))
    return np.asarray(np.fmax(unit * spread / weight, 1.0))


def _search(sweep: Sweep, idle: Flags, bars_of: Bars, most: int) -> float:
    """Add taps and then drop some. Returns the bars that the change had to clear."""
    count, start, tries, places = len(idle), sweep.rss, 0, np.arange(len(sweep.inside))
    useful = sweep.strengths()[:count] > 4 * EXIT
    while sweep.inside.sum() < most and tries < TRIES:
        strengths = np.where(sweep.inside, 0.0, sweep.strengths())
        passing = strengths > bars_of(places, sweep.inside)
        best = int((strengths * passing if passing.any() else strengths).argmax())
        if strengths[best] < EXIT + 1:
            break
        tries = 0 if passing[best] else tries + 1
        sweep.toggle(best)
    while sweep.inside.any():
        strengths, bars = sweep.strengths(), bars_of(places, sweep.inside)
        bars[:count] = EXIT * (useful | idle)
        if not len(weak := np.flatnonzero(sweep.inside & (strengths < bars))):
            break
        sweep.toggle(int(weak[strengths[weak].argmin()]))

    # Taps picked from thousands can prop each other up on a short stretch, so together they must earn their bars too.
    added, displaced = places[count:][sweep.inside[count:]], int((useful & ~sweep.inside[:count]).sum())
    bars = np.sort(bars_of(added, sweep.inside))
    price = float(bars[: max(len(bars) - displaced, 0)].sum()) + EXIT * displaced
    if price and sweep.freedom * math.log(start / sweep.rss) < price:
        for place in np.flatnonzero(sweep.inside != (places < count)):
            sweep.toggle(int(place))
        return 0.0
    return price


def _simplest(sweep: Sweep, trial: Sweep, bars_of: Bars) -> Sweep:
    """Under a smooth input, several taps may stand in for one between them, and no single move then pays.

    So choose again in `trial`, from nothing, moving every tap to its best place after each addition.
    """

    def cost(choice: Sweep) -> float:
        return sweep.freedom * math.log(choice.rss) + 2 * EXIT * int(choice.inside.sum())

    def add_best() -> int:
        trial.toggle(best := int(np.where(trial.inside, -1.0, trial.strengths()).argmax()))
        return best

    for _ in range(min(int(sweep.inside.sum()), FEW)):
        add_best()
        for _ in range(FEW):
            before = trial.inside.copy()
            for place in np.flatnonzero(before):
                trial.toggle(int(place))
                add_best()
            if np.array_equal(before, trial.inside):
                break
        # Without its bar, the luckiest of the listed taps would take the place of a false one, time after time.
        fresh = np.flatnonzero(trial.inside & ~sweep.inside)
        earned = len(fresh) and (trial.strengths()[fresh] > bars_of(fresh, trial.inside)).all()
        if earned and cost(trial) < cost(sweep) - EXIT:
            return trial
    return sweep


def inflation(inputs: Values, residual: Values) -> float:
    """How much more a tap varies than under white noise, when residual and input share a colour (Bartlett).

    Of several inputs, the worst counts.
    """
    count = min(len(residual), 4096)

    def bands_of(signal: Values) -> Floats:
        spectrum = squared(spectrum_of(signal[-count:] / unit_of(signal[-count:]))[1:])
        return np.asarray(spectrum[: len(spectrum) // 8 * 8].reshape(-1, 8).mean(axis=1))

    noise, worst = bands_of(residual), 1.0
    for bands in map(bands_of, inputs):
        if (alone := float(noise.mean() * bands.mean())) > 0:
            worst = max(worst, float(noise @ bands) / len(noise) / alone)
    return worst
