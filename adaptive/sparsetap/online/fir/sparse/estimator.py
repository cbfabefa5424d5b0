"""The sparse estimator between samples: which taps are active, and what is remembered of them.

The window is the history, plus an *archive* of the moments of the rows that have left it. Whenever the taps or the
rows' weights change, the window is summed again from those two, so a tap that enters has all its hindsight.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .... import decisions
from ....arrays import Flags, Floats, Ints, Values, squared
from ....dictionary.terms import tap_names
from ....numerics.jit import Record, records
from ....specs import FirSpec
from ...engine import window_of
from ..history import History, Response, Stretch, stretch_of
from ..rayleigh import seed_state
from . import selection, tracking, window_bank
from .moments import Moments
from .search import CHANCE, Search, tap_powers
from .selection import EXIT
from .tracking import EVIDENCE_CAP, KEPT, LARGEST_NORM, MOST_ACTIVE, Sparse

ROUNDS = 4
"""Of selection in one review. Each leaves a cleaner residual for the next."""
FORGOTTEN = 1e-7
"""Rows with a smaller share of their weight are left out of a review."""
FEWEST_ROWS = 1024
"""But this many are always kept: which taps matter changes more slowly than their values."""
WORTH_ARCHIVING = 0.15
"""An older part of the window that weighs less than this is given up when the taps change."""
SIGHTED_SHARE = 0.3
"""However many inputs are missing, this share of the rows is learnt from: those that miss them least."""
OUTLIER = 64.0
"""Times the residual's variance past which a row is left out in hindsight."""
LEAP = 4.0
"""A window that wins by this ratio of variances has met a jump, after which the longer ones are of no use."""
STEADY_ROWS = 4096
"""On which a short window is compared with fixed taps."""
YOUNG = 4.0
"""A stream of no more than this many times the rows that would be kept has little to lose."""
SCATTER = 8.0
"""Taps that an input hardly tells apart add up to this many times the error that independent ones would."""


class Archive(NamedTuple):
    now: Record
    values: Values
    """The means, then the products."""


class Findings(NamedTuple):
    revised: bool
    crowded: bool
    """Whether the response has the look of a dense one."""
    ambiguous: bool
    confounded: bool


class SparseEstimator:
    def __init__(self, spec: FirSpec) -> None:
        self.state: Sparse = tracking.new_sparse(spec)
        self._spec, self._width, self._delays = spec, spec.width, np.array(spec.delays)
        self.now = self.state.now[0]
        self.archive = Archive(
            records(weight=0.0, weight2=0.0),
            np.zeros(self.state.moments.size + len(self.state.mean), spec.dtype),
        )
        self.bank: window_bank.Bank | None = None
        self.now["random"] = seed_state(spec.seed)
        self.tune(spec)

    @staticmethod
    def memory_needed(spec: FirSpec) -> int:
        room = min(spec.size - 1, MOST_ACTIVE) + 1
        return np.dtype(spec.dtype).itemsize * room * (3 * room + 36)

    @property
    def count(self) -> int:
        return int(self.now["count"])

    @property
    def _whitener(self) -> Values:
        return np.append(1.0, self.state.whitener[: self.now["order"]])

    @_whitener.setter
    def _whitener(self, taps: Values) -> None:
        self.now["order"], self.state.whitener[: len(taps) - 1] = len(taps) - 1, taps[1:]

    def response(self) -> Response:
        taps, count = self.state.taps, self.count
        return Response(taps.place[:count].copy(), taps.coef[:count].copy(), self.now["constant"].item())

    @property
    def sources(self) -> Ints:
        """The input of each active tap."""
        return self.state.derived.source[: self.count]

    @property
    def input_noise(self) -> Floats:
        """For each input, the variance that is being made up for."""
        return np.asarray(self.now["input_noise"] * self.state.inputs["noisiness"])

    def place_taps(self) -> None:
        """Tell the loop where the active taps read."""
        sources, lags = np.divmod(self.state.taps.place, self._width)
        self.state.derived.source[:], self.state.derived.lag[:] = sources, lags + self._delays[sources]

    @property
    def noise_ratios(self) -> list[float | None]:
        least, shares = float(self.now["noise_ratio"]), self.state.inputs["noisiness"].tolist()
        return [least / share if share and least < math.inf else None for share in shares]

    def set_noise_ratios(self, ratios: Sequence[float | None]) -> None:
        least = self.now["noise_ratio"] = min(ratio or math.inf for ratio in ratios)
        self.state.inputs["noisiness"] = [
            least / (ratio or math.inf) if least < math.inf else 1.0 for ratio in ratios
        ]
        if len(ratios) > 1:
            self._measure_norm()

    def _measure_norm(self) -> None:
        noisiness = self.state.inputs["noisiness"][self.sources]
        self.now["norm"] = noisiness @ squared(self.state.taps.coef[: self.count])

    def gain(self, stretch: Stretch) -> float:
        """The power gain of all the active taps."""
        taps, count = self.state.taps, self.count
        return float(stretch.gains(taps.place[:count], taps.coef[:count]).sum())

    def tune(self, spec: FirSpec) -> None:
        self.now["given_steps"], self.now["randomized"] = spec.steps or 0, spec.order == "randomized"
        if spec.noise_ratio != "auto":
            self.set_noise_ratios(spec.noise_ratios)
        if spec.forgetting != "auto":
            self.bank, self.now["window"] = None, window_of(spec.forgetting)
        elif self.bank is None:
            self.bank, self.now["window"] = (
                window_bank.new_bank(len(self.state.root), spec.dtype),
                window_bank.WINDOWS[-1],
            )
            window_bank.restart(self.bank, self.state, self._least_squares())

    def clear(self) -> None:
        """Back to no taps and an empty window."""
        for array in (*self.state.taps, self.state.mean, self.state.moments, self.state.root, *self.archive):
            array[...] = 0
        for name in (
            "count",
            "constant",
            "weight",
            "weight2",
            "rss",
            "norm",
            "steps",
            "prior_weight",
            "held",
            "needs_engine",
        ):
            self.now[name] = 0
        self.restart_bank()

    def believe(
        self, response: Response, variances: Floats, energies: Floats, weight: float, noise: float
    ) -> None:
        """Start from known taps. `energies` is how firmly each is held, as if by `weight` rows with that `noise`."""
        taps, count = self.state.taps, len(response.taps)
        taps.place[:count], taps.variance[:count], taps.evidence[:count] = (
            response.taps,
            variances,
            EVIDENCE_CAP,
        )
        taps.coef[:count] = taps.anchored[:count] = response.coef
        taps.prior[:count] = taps.anchor[:count] = taps.known[:count] = energies
        self.now["count"], self.now["constant"] = count, response.constant
        self.place_taps()
        self._measure_norm()
        self.now["prior_weight"], self.now["prior_noise"], self.now["fading"] = weight, noise, 1.0
        self.now["solve_at"] = self.now["age"] + 2 * count + 16
        self.now["blindness_borne"] = 0.0
        self.restart_bank()

    def shorten(self, window: float) -> float:
        """Forget at once whatever is beyond `window`. Returns the share that is kept."""
        kept = min(window / max(self.now["weight"] + self.now["fading"] * self.now["prior_weight"], 1.0), 1.0)
        self._install(self._moments().scaled(kept))
        self.state.taps.known[:] *= kept
        self.now["fading"] *= kept
        self.now["solve_at"] = 0
        return float(kept)

    def heed(self, past: History) -> float:
        """Attend to what stopped the loop. Returns the share of the past that is kept."""
        self.now["needs_engine"] = 0
        if not (
            self.now["norm"] + abs(self.now["constant"]) < LARGEST_NORM and math.isfinite(self.now["rss"])
        ):
            # Signals at the edge of the number range have overflowed the arithmetic.
            decisions.note("the taps and the range of floats", "start again", norm=self.now["norm"])
            self.clear()
            return 0.0
        if self.bank is None or (chosen := window_bank.choose(self.bank)) is None:
            return 1.0
        if chosen < self.bank.now["chosen"][0]:
            # If the noise has taken on a new colour, the short window may have won by chasing it. It must win again.
            errors, known = past.errors[: past.now["rows"][0]][-256:], self._whitener
            whitener = selection.whitener_of(
                np.nan_to_num(errors), np.isfinite(errors).astype(np.float64), known
            )
            if whitener is not known and len(whitener) > 1:
                self._whitener = whitener
                return 1.0
            if not self.is_worth_forgetting(past, window_bank.WINDOWS[chosen]):
                shorter = np.arange(window_bank.COUNT) < self.bank.now["chosen"][0]
                window_bank.align(self.bank, self.state, self.response().coef, shorter)
                return 1.0
        leapt = self.bank.variance[self.bank.now["chosen"][0]] > LEAP * self.bank.variance[chosen]
        was = int(self.bank.now["chosen"][0])
        decisions.note(
            "windows",
            "shorter" if chosen < was else "longer",
            lengths=window_bank.WINDOWS[[was, chosen]],
            errors=np.sqrt(self.bank.variance[[was, chosen]]),
        )
        self.bank.now["chosen"] = chosen
        self.now["window"] = window = max(window_bank.WINDOWS[chosen], self.count + 1.0)
        if (kept := self.shorten(window)) < 1:
            # What is kept then agrees with the filter that won, and not with the taps that it has beaten.
            moments, coef = self._moments(), self.bank.coef[: self.count, chosen]
            cross, rss = coef @ moments.products[:-1, :-1], moments.weight * self.bank.variance[chosen]
            moments.products[-1] = np.append(cross, np.vdot(coef, cross).real + rss)
            moments.mean[-1] = self.bank.coef[self.count, chosen] + coef @ (
                moments.mean[:-1] - self.bank.origin[: self.count]
            )
            self.let_go()
            self._install(moments)
            tracking.solve(self.state)
            if leapt:
                self.restart_bank()
        return kept

    def is_worth_forgetting(self, past: History, rows: float) -> bool:
        """Whether taps from so few rows would do better than the present ones have done on them.

        Errors that share the input's colour can be chased by a short window, and explained by a refit. But the rows
        then hold few independent samples, and taps that are learnt from them are poor.
        """
        if past.now["clock"][0] <= YOUNG * rows:
            return True
        scatter = SCATTER * self.count * (self.now["inflation"] - 1) / rows
        errors = past.errors[: past.now["rows"][0]][-int(rows) :]
        usual = self.now["rss"] / max(self.now["weight"], 1.0)
        return not (scatter > 0 and np.nanmean(squared(errors)) < (1 + scatter) * usual)

    def let_go(self) -> None:
        """The system has changed, so what was once known of the taps no longer holds them."""
        self.state.taps.known[:] = self.now["fading"] = 0.0

    def distrust(self) -> None:
        """The taps were learnt from false readings, so each must earn its place again."""
        self.let_go()
        self.state.taps.anchored[:] = self.state.taps.evidence[:] = self.now["held"] = 0

    def set_aside(self, past: History, rows: int) -> None:
        """Archive the oldest `rows`, which leave the history."""
        if not self.count or math.exp(-past.rates[rows:].sum()) < WORTH_ARCHIVING:
            self._archive(None)
            return
        leaving, response = stretch_of(past, 0, rows), self.response()
        ages = leaving.ages()
        fresh = _moments_of(leaving, response.taps, self.sighted(leaving, response) * ages[1:])
        self._archive(self._archived().scaled(ages[0]).merged(fresh))

    def search(self) -> Search:
        taps, count = self.state.taps, self.count
        alone = not (
            self.archive.now["weight"][0] or (taps.anchor[:count] > 0.25 * KEPT * taps.known[:count]).any()
        )
        return Search(self.response(), self._idle(), self._whitener, self.input_noise, alone)

    def review(
        self, stretch: Stretch, settled: int, reweighed: bool, entering: Ints | None = None
    ) -> Findings:
        """Revise the taps on the history, whose last `settled` errors were made with the present ones.

        `reweighed` says that its rows are no longer those that the window has summed.
        """
        before, steady = self.response().taps, self._steady_taps(stretch) if entering is None else None
        ages = stretch.ages()
        skipped = min(int(np.searchsorted(ages[1:], FORGOTTEN)), max(len(stretch.y) - FEWEST_ROWS, 0))
        window, ages = stretch.tail(len(stretch.y) - skipped), ages[skipped:]
        self._note_inputs(window)
        # Taps are chosen on four windows.
        memory = np.sqrt(np.sqrt(ages[1:]))
        taps = (
            before
            if entering is None
            else np.append(before, np.setdiff1d(entering, before))[: len(self.state.root)]
        )
        taps = taps if steady is None else steady
        if self._bear_blindness(window) or reweighed or not np.array_equal(taps, before):
            self._revise(window, ages, taps)
        for _ in range(ROUNDS):
            response = self.response()
            settled *= np.array_equal(response.taps, before)
            residual, weights = window.residual(response), self.sighted(window, response)
            choice, whitener, crowded = self.search().better_taps(
                window, *_clearer(residual, window.errors, weights * memory, settled)
            )
            if np.array_equal(choice.taps, response.taps):
                self._conclude(window, ages, whitener, residual, weights * ages[1:])
                break
            self._revise(window, ages, choice.taps)
            if self.count >= MOST_ACTIVE:
                break
        after = self.response().taps
        revised = not np.array_equal(after, before)
        if decisions.is_logged():
            decisions.note(
                "taps in use and candidates",
                "revise" if revised else "keep",
                rows=len(window.y),
                taps=len(after),
                added=self._names(np.setdiff1d(after, before)),
                removed=self._names(np.setdiff1d(before, after)),
                residual=math.sqrt(self.now["rss"] / max(self.now["weight"], 1.0)),
            )
        if revised and len(window.u) > 1:
            self._note_inputs(window)
        return Findings(revised, crowded, choice.ambiguous, choice.confounded)

    def _names(self, taps: Ints) -> list[str]:
        return tap_names(self._spec, taps.tolist())

    def _note_inputs(self, window: Stretch) -> None:
        """Note how loud each input is, and how much noise the ones in use can have."""
        inputs, floors = self.state.inputs, []
        if len(inputs) == 1:
            self.now["input_floor"] = _input_floor(window, 0)
            return
        inputs["loudness"] = window.loudness
        for i in set(self.sources.tolist()) or range(len(inputs)):
            if noisiness := inputs["noisiness"][i]:
                floors.append(_input_floor(window, i) / noisiness)
        # An input that stands quite still says nothing of the others' noise.
        self.now["input_floor"] = min(filter(None, floors), default=0.0)

    def _steady_taps(self, stretch: Stretch) -> Ints | None:
        """Any fixed taps that do as well as a learnt short window. The rows are then remembered again."""
        if self.bank is None or self.now["window"] > STEADY_ROWS / 4 or not 0 < self.count <= selection.CROWD:
            return None
        recent = stretch.tail(STEADY_ROWS)
        if (taps := self.search().steady_taps(recent, self.sighted(recent, self.response()))) is not None:
            decisions.note(
                "moving and fixed taps", "fixed", window=self.now["window"], taps=self._names(taps)
            )
            recent.rates[1:], recent.rates[0] = 0.0, len(recent.y) < len(stretch.y)
            self.distrust()
        return taps

    def _conclude(
        self, window: Stretch, ages: Floats, whitener: Values, residual: Values, weights: Floats
    ) -> None:
        """With the taps settled: leave out the rows that they show to be outliers, and note the noise's colour."""
        energies = weights * squared(residual)
        if (wild := energies * weights.sum() > OUTLIER * energies.sum()).any() and self.count:
            decisions.note("rows and the residual", "leave some out", outliers=int(wild.sum()))
            window.weights[wild] = 0.0
            self._revise(window, ages, self.response().taps)
        self.now["inflation"] = (
            selection.inflation(
                window.u[np.unique(self.sources)] if len(window.u) > 1 else window.u,
                residual * np.sqrt(weights),
            )
            if len(whitener) > 1
            else 1.0
        )
        self._whitener = whitener
        if self.bank is not None and self.bank.now["chosen"][0] == window_bank.COUNT - 1:
            # The bank's filters only approximate the window, and the longest would never make up for a poor start.
            window_bank.align(
                self.bank, self.state, self._least_squares(), self.bank.now["age"] < window_bank.WINDOWS
            )

    def _least_squares(self) -> Values:
        """The taps with no allowance for input noise, as the bank's filters learn them."""
        count, products, coef = self.count, self._moments().products, self.response().coef
        gram = products[:-1, :-1] + np.diag(
            self.state.taps.anchor[:count] + 1e-10 * products.diagonal().real[:-1] + 1e-290
        )
        step = np.linalg.solve(gram.T, products[-1, :-1] - coef @ products[:-1, :-1])
        return np.asarray(coef + np.nan_to_num(step))

    def _idle(self) -> Flags:
        taps, count = self.state.taps, self.count
        idle: Flags = (taps.evidence[:count] < EXIT) & (
            squared(taps.coef[:count]) < EXIT * taps.variance[:count]
        )
        return idle

    def sighted(self, stretch: Stretch, response: Response) -> Floats:
        blindness = stretch.blindness(response)
        return (
            stretch.weights
            if blindness is None
            else stretch.weights * (blindness <= self.now["blindness_borne"] + 1e-12 * self.gain(stretch))
        )

    def _bear_blindness(self, stretch: Stretch) -> bool:
        """Settle how much of a row's input may be missing. Returns whether that has changed for any row."""
        noise, old = self.now["rss"] / max(self.now["weight"], 1.0), self.now["blindness_borne"]
        borne, blindness = (
            0.5 * noise / stretch.power if stretch.power > 0 else 0.0,
            stretch.blindness(self.response()),
        )
        if blindness is not None and len(blindness := blindness[stretch.weights > 0]):
            place = int(SIGHTED_SHARE * len(blindness))
            if np.count_nonzero(1.001 * blindness <= borne) <= place:
                borne = 1.001 * np.partition(blindness, place)[place]
        borne = self.now["blindness_borne"] = min(borne, 0.5 * self.gain(stretch))
        return blindness is not None and bool(((blindness <= borne) != (blindness <= old)).any())

    def _revise(self, window: Stretch, ages: Floats, taps: Ints) -> None:
        """Make `taps` the active ones, and sum their window again."""
        state, before, archived = self.state, self.response().taps, self._archived()
        where = {tap: place for place, tap in enumerate(before.tolist())}
        places = np.array([where.get(tap, -1) for tap in taps.tolist()], dtype=np.int64)
        old, changed = places >= 0, not np.array_equal(taps, before)
        for array in state.taps:
            array[: len(taps)], array[len(taps) :] = array[places] * old, 0
        state.taps.place[: len(taps)], self.now["count"] = taps, len(taps)
        self.place_taps()
        state.taps.evidence[: len(taps)][~old] = EVIDENCE_CAP
        if not old.all() and not self.now["held"]:
            state.taps.known[:] = 0.0  # A tap's energy outside the others depends on which those are.
        state.inputs["tap_power"] = tap_powers(window, window.weights * ages[1:], self.response())
        kept = None
        if archived.weight > 0:
            # A new tap had the mean of the others of its input, if there were any.
            means = window.centres.copy()
            means[before[::-1] // self._width] = archived.mean[:-1][::-1]
            kept = archived.rearranged(places, means[self.sources])
        # Which rows miss too much of their input depends on the taps, and the taps on those rows.
        for _ in range(1 if window.holes is None else 4):
            weights = self.sighted(window, self.response())
            whole = recent = _moments_of(window, taps, weights * ages[1:])
            if kept is not None:
                whole = kept.scaled(ages[0]).merged(recent)
                if changed and not _agree(archived.scaled(ages[0]), recent, whole):
                    whole, kept = recent, None
            self._install(whole)
            for _ in range(3 if self.now["noise_ratio"] < math.inf else 2):
                tracking.solve(state)
            self._bear_blindness(window)
            if np.array_equal(self.sighted(window, self.response()), weights):
                break
        self._archive(kept)
        if changed:
            self.restart_bank()

    def restart_bank(self) -> None:
        if self.bank is not None:
            window_bank.restart(self.bank, self.state, self._least_squares())
            self.now["window"] = window_bank.WINDOWS[-1]

    def _moments(self) -> Moments:
        size = self.count + 1
        lower = np.tril(self.state.moments[:size, :size])
        return Moments(
            self.now["weight"],
            self.now["weight2"],
            self.state.mean[:size].copy(),
            lower + np.tril(lower, -1).conj().T,
        )

    def _install(self, moments: Moments) -> None:
        state, size = self.state, len(moments.mean)
        self.now["rss"] *= moments.weight / self.now["weight"] if self.now["weight"] > 0 else 0.0
        self.now["weight"], self.now["weight2"], state.mean[:size] = moments[:3]
        state.moments[:size, :size], state.moments[size:], state.root[size - 1 :] = moments.products, 0.0, 0.0

    def _archived(self) -> Moments:
        size, values = self.count + 1, self.archive.values
        return Moments(
            self.archive.now["weight"][0],
            self.archive.now["weight2"][0],
            values[:size].copy(),
            values[size : size * (size + 1)].reshape(size, size).copy(),
        )

    def _archive(self, moments: Moments | None) -> None:
        if self.archive.now["weight"][0]:
            self.archive.now[:], self.archive.values[:] = 0.0, 0.0
        if moments is not None:
            values = np.concatenate([moments.mean, moments.products.ravel()])
            self.archive.now[:], self.archive.values[: len(values)] = moments[:2], values


def _clearer(residual: Values, errors: Values, weights: Floats, settled: int) -> tuple[Values, Floats]:
    """What to look for taps in, with its weights. If the taps move, the errors made at the time hide less."""
    if settled > 32:
        own = weights * np.isfinite(errors)
        own[:-settled], errors = 0.0, np.where(own > 0, errors, 0.0)
        if 1.25 * own @ squared(errors) * weights.sum() < weights @ squared(residual) * own.sum():
            return errors, own
    return residual, weights


def _moments_of(stretch: Stretch, taps: Ints, weights: Floats) -> Moments:
    if len(taps) > selection.CROWD:
        moments = Moments.of(np.concatenate([stretch.columns(taps), stretch.y[None]]), weights)
    else:
        moments = Moments.of_taps(stretch.u.ravel(), stretch.starts(taps), stretch.y, weights)
    moments.mean[:-1] += stretch.centres[taps // stretch.width]
    return moments


def _agree(older: Moments, newer: Moments, whole: Moments) -> bool:
    """Whether two parts of a window call for the same taps. If not, the older one's were stand-ins."""
    if not (older.weight > 0 and newer.weight > 0):
        return True
    own = newer.least_rss()
    return whole.least_rss() - older.least_rss() - own < own / newer.weight * (
        CHANCE[0] + CHANCE[1] * len(whole.mean)
    )


def _input_floor(stretch: Stretch, source: int) -> float:
    """A generous bound on an input's noise, which never rests: the power of its moves where they are quietest."""
    moves = squared(np.diff(stretch.u[source, -len(stretch.y) :][-4096:]))
    if stretch.holes is not None:
        known = stretch.holes[source, -len(moves) - 1 :] == 0
        moves = moves[known[1:] & known[:-1]]
    powers = moves[: len(moves) // 32 * 32].reshape(-1, 32).mean(axis=1)
    return float(np.sort(powers)[len(powers) // 4]) if len(powers) else math.inf
