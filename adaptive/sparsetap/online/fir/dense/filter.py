"""A dense FIR filter that learns in blocks, and leaves its caller a way to predict each sample with no delay.

Each block is a step of a Kalman filter. Now and then a review looks over all the lags with the history. It revises
those in use, and may replace the filter by a fit in hindsight, if that predicts the latest rows better.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .... import decisions
from ....arrays import Floats, Ints, Value, Values, energy_of
from ....numerics.fourier import spectrum_of
from . import block, clock_drift, coupling, hindsight, initial, joint, kalman, support
from .block import POOR
from .coupling import Coherence
from .history import History, gather, weakest_power
from .initial import LONGEST_WINDOW
from .state import BINS, BLOCK, LOGGED_BLOCKS, MOST_COUPLED, QUIET, SEGMENT, SEGMENTS, allocate
from .transform import FREQUENCY, SCRATCH, Spectra

HOLD = 0.2
"""A segment learns at half the rate once its prior is down to this share of the variance. More would freeze errors."""
LONGEST_WAIT = 128 * BLOCK
"""Reviews come at doubling intervals up to this, where they cost a few per cent of the blocks between them."""
CALM = 3
"""The intervals may grow this many times longer while reviews find nothing to mend."""
REFIT_GROWTH = 2.5
"""While the history holds all that has been learnt, it is fitted again each time that it has grown by this factor."""
FLAT, AMPLE = 0.7, 3
"""If the input's spectrum is this flat, a fit to this many rows a tap is the last: the filter then does as well."""
HELD_OUT = 1 / 4
"""The share of the rows on which a fit must beat the filter."""
CLEARLY_BETTER = 0.5
"""The share of the filter's error that a fit must get under, if it would discard what older rows taught."""
HARMFUL = 2.0
"""A model whose errors have this many times the output's power is wrong, whatever a survey finds."""
BEYOND_SPEECH = 4.0
"""One voice correlates with another by up to this many times what chance gives two noises."""
STEADY_ROWS = 16 * BLOCK
"""The input's centre and weakest power are taken over this many samples."""


def _partitions(lags: Sequence[range]) -> int:
    return max((each.stop - 1) // BLOCK - each.start // BLOCK + 1 for each in lags)


class _Part(NamedTuple):
    """One input's partitions in use."""

    lag: int  # where they start
    low: int  # the candidates, counted from there
    high: int
    taps: Values
    share: Floats
    path: Spectra
    average: Spectra
    edges: Values
    head: Values  # the whole first partition, in use or not


class _InUse(NamedTuple):
    """What follows from the state until the next review, kept because slicing takes as long as a kernel."""

    parts: list[_Part]
    heads: list[tuple[int, Values]]
    spans: Ints
    links: joint.Links | None
    fringed: coupling.Group  # the partitions that have a fringe
    fringe: Floats  # which of their taps are in it


class DenseFilter:
    """Each input's taps at its own range of `lags`, of which only those that the data call for are in use.

    The ranges are equally long, and tap number `input * len(lags[input]) + i` is that of the lag `lags[input][i]`.
    Signals are of `dtype`, float or complex. They are oldest first and end at the present. `u` has the shape
    (inputs, n), and may be a slice of longer rows. It is longer than `y` by the largest `stop` of the lags and
    `2 * block`, or more. `seen` weighs each `y` from 0 to 1. Sample `t`, at `phase` of the coming block, is predicted
    by `tail[phase]` and, for `lag, head = heads[input]` of each input, `sum(head[i] * u[input, t - lag - i])`.
    A variance is that of a magnitude. All that it remembers is in `state`.
    """

    block = BLOCK

    def __init__(
        self,
        lags: Sequence[range],
        forgetting: float | None,
        layout: Mapping[str, int] | None = None,
        dtype: type = float,
    ) -> None:
        self.lags, self.layout = tuple(lags), {"partitions": _partitions(lags)}
        if layout is not None and dict(layout) != self.layout:
            raise ValueError(
                f"the layout {dict(layout)} is not that of the lags {lags[0].start} to {lags[0].stop - 1}"
            )
        self.state = state = allocate(len(lags), _partitions(lags), dtype)
        self._now, bins = state.scalars[0], len(state.error_power)
        self._origins, self._skipped = np.array(
            [(each.start - each.start % BLOCK, each.start % BLOCK) for each in lags]
        ).T
        self._spectra = state.inputs.view(complex), state.path.view(complex), state.average.view(complex)
        self._frames: Values = np.zeros((3, 2 * BLOCK), dtype)
        self._edges: Values = np.zeros(state.ceiling.shape, dtype)
        self._fresh, self._scratch = np.zeros((len(lags) + 1, bins), complex), np.zeros(SCRATCH)
        self._sums, self._work = np.zeros((5, bins), complex), np.zeros((6 + len(lags), bins))
        self._views: _InUse | None = None
        self.set_forgetting(forgetting)

    @staticmethod
    def memory_needed(lags: Sequence[range], dtype: type = float) -> int:
        """Bytes held between calls."""
        coupled = 2 * min(len(lags), MOST_COUPLED) + 3 if len(lags) > 1 else 0
        each = _partitions(lags) * ((7 + coupled) * BINS + 2 * BLOCK + 2 * SEGMENTS + 5) + 7 * BINS
        return np.dtype(dtype).itemsize * (len(lags) * each + (LOGGED_BLOCKS + 32 + 4 * coupled) * BINS)

    def set_forgetting(self, value: float | None) -> None:
        """λ, or None to learn how fast the response moves."""
        self._now["forgetting"] = value or 0.0

    def set_noise_ratios(self, ratios: Sequence[float | None]) -> None:
        """Each input's γ, the output's noise variance over its own, or None if it is exact."""
        self.state.scalars["noise_ratio"] = [ratio or 0.0 for ratio in ratios]

    @property
    def input_noise(self) -> Floats:
        """For each input, the variance of the noise that is being compensated."""
        return np.array(self.state.scalars["input_noise"])

    @property
    def heads(self) -> list[tuple[int, Values]]:
        """For each input, the first of its lags in use under `block`, and the taps from there. They may be none."""
        return self._in_use().heads

    @property
    def tail(self) -> Values:
        return self.state.tail

    @property
    def window(self) -> float:
        """The effective memory, in samples."""
        if forgetting := float(self._now["forgetting"]):
            return 1 / (1 - forgetting) if forgetting < 1 else np.inf
        return BLOCK / max(float(self._now["gain"]), BLOCK / LONGEST_WINDOW)

    @property
    def is_review_due(self) -> bool:
        return bool(self._now["settled"] >= self._now["review_at"])

    @property
    def drift(self) -> float:
        """Samples of delay gained in a sample; zero unless significant."""
        return float(self.state.clock["drift"][0])

    def response(self) -> tuple[Ints, Values, Floats, Value]:
        """The numbers of the taps that are not zero, in order, their values and variances, and the constant."""
        state, kept = self.state, np.flatnonzero(self.state.taps != 0)
        if self._now["given"]:
            variances = state.believed.ravel()[kept]
        else:
            variances = (state.share * self._variance().mean(2, keepdims=True)).ravel()[kept // SEGMENT]
        inputs = kept // state.taps[0].size
        numbers = kept + inputs * (len(self.lags[0]) - state.taps[0].size) - self._skipped[inputs]
        return numbers, state.taps.ravel()[kept], variances, self._now["constant"].item()

    def response_variance(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """Of each input's frequency response: at `frequencies`, in cycles a sample, and before any data."""
        state = self.state
        by_bin = SEGMENT * (state.share.sum(2)[:, None] @ self._variance())[:, 0]
        places = FREQUENCY[: by_bin.shape[1]] / (2 * np.pi)
        own = [np.interp(frequencies, places, row, period=1.0) for row in by_bin]
        return np.array(own), SEGMENT * state.prior.sum((1, 2))

    @np.errstate(all="ignore")
    def start(self, u: Values, y: Values, seen: Floats) -> None:
        """Begin from a history."""
        self._clear()
        history, coherence = gather(u, y, seen, self._origins, self._allowed()), self._coherence(u, len(y))
        self._now["settled"], self._now["review_at"] = len(y), 2 * len(y)
        ratios, survey = self.state.scalars["noise_ratio"], support.Survey(history)
        self._adopt(u, history, coherence, hindsight.fit(history, coherence, ratios, *self._model(), survey))

    @np.errstate(all="ignore")
    def believe(
        self,
        u: Values,
        numbers: Ints,
        coef: Values,
        doubts: Floats,
        constant: Value,
        noise_variance: float,
        input_powers: Floats,
    ) -> None:
        """Begin from a known model, as `response` gives it, for inputs of the given powers."""
        inputs, places = np.divmod(numbers, len(self.lags[0]))
        if len(numbers) and not 0 <= inputs.min() <= inputs.max() < len(self.lags):
            raise ValueError(f"the taps {numbers.min()} to {numbers.max()} are not all among the candidates")
        self._clear()
        self.state.scalars["centre"] = u[:, -STEADY_ROWS:].mean(1)
        where = (inputs, *np.divmod(places + self._skipped[inputs], BLOCK))
        self._now["given"], self.state.taps[where], self.state.believed[where] = 1, coef, doubts
        initial.from_belief(self.state, constant, noise_variance, input_powers)
        coherence = self._coherence(u, STEADY_ROWS)
        coupling.follow_priors(self.state, coherence, self._origins)
        self._arrange(u, coherence)

    def learn(self, u: Values, y: Values, seen: Floats) -> None:
        """Take in the last block."""
        state, used, frames, fresh, scratch = (
            self.state,
            self._in_use(),
            self._frames,
            self._fresh,
            self._scratch,
        )
        for i, part in enumerate(used.parts):
            block.take_input(state.scalars, i, u[i], part.lag, part.head, frames, fresh, part.edges, scratch)
        share_seen = block.measure(state.scalars, y, seen, state.tail, state.errors, frames, fresh, scratch)
        slide = kalman.correct(
            state.scalars,
            state.clock,
            share_seen,
            fresh,
            used.spans,
            used.links,
            self._edges,
            *self._spectra,
            state.variance,
            state.ceiling,
            state.input_power,
            state.error_power,
            state.steady_power,
            self._sums,
            self._work,
        )
        if math.isnan(slide):
            self.start(u, y, seen)
            return
        if used.links and len(used.fringe):
            coupling.mend_fringe(self._spectra[1], used.links.alone, used.fringed, used.fringe, state.taps)
        for part in used.parts:
            if slide:
                change = clock_drift.delayed(part.taps.ravel(), slide).reshape(-1, BLOCK) - part.taps
                part.taps[:] += change
                part.average[:] += spectrum_of(change, 2 * BLOCK)  # A slide is no sign that the filter lags.
            block.constrain(part.taps, part.path, part.share, part.low, part.high, frames[0], scratch)
        self._look_ahead(used)

    def _variance(self) -> Floats:
        """The Kalman filter's, with what the leakage between coherent inputs hides from it."""
        state = self.state
        if not state.scalars["family"].any():
            return state.variance
        raised = np.minimum(state.variance * (1 + state.hidden[:, None]), state.ceiling[..., None])
        return np.where(state.group[..., None] > 0, raised, state.variance)

    def _in_use(self) -> _InUse:
        if self._views is None:
            state, (_, path, average), parts, heads, spans = self.state, self._spectra, [], [], []
            for i, (own, lags) in enumerate(zip(state.scalars, self.lags, strict=True)):
                first, stop, near, far = own[["first", "stop", "head_start", "head_stop"]].item()
                lag = int(self._origins[i]) + first * BLOCK
                arrays = (
                    array[i, first:stop] for array in (state.taps, state.share, path, average, self._edges)
                )
                parts.append(_Part._make((lag, lags.start - lag, lags.stop - lag, *arrays, state.taps[i, 0])))
                heads.append((near, state.taps[i, 0, near:far]))
                spans.append((first, stop - first, lag > 0))
            fringe = coupling.fringe_of(self._allowed().reshape(state.taps.shape), coupling.groups_of(state))
            rows, links = coupling.Group(*np.nonzero(fringe.any(2))), coupling.links_of(state)
            self._views = _InUse(parts, heads, np.array(spans, np.int64), links, rows, fringe[rows])
        return self._views

    def _look_ahead(self, used: _InUse) -> None:
        state, (inputs, path, _) = self.state, self._spectra
        block.look_ahead(state.scalars, used.spans, inputs, path, self._sums[0], state.tail, self._scratch)

    def _clear(self) -> None:
        settings = self._now["forgetting"], self.state.scalars["noise_ratio"].copy()
        for array in self.state:
            array[...] = 0
        self._now["forgetting"], self.state.scalars["noise_ratio"] = settings
        clock_drift.reset(self.state.clock)

    def _allowed(self) -> Floats:
        allowed = np.zeros((len(self.lags), self.state.taps[0].size))
        for row, skipped in zip(allowed, self._skipped, strict=True):
            row[skipped : skipped + len(self.lags[0])] = 1.0
        return allowed

    def _model(self) -> tuple[Values, Floats]:
        """The taps and their priors, with a row for each input."""
        return self.state.taps.reshape(len(self.lags), -1), self.state.prior.reshape(len(self.lags), -1)

    def _coherence(self, u: Values, rows: int) -> Coherence | None:
        recent = u[:, : u.shape[1] - self._origins.min()][:, -rows:]
        return coupling.coherence_of(recent, self.state.scalars["family"])

    def _adopt(self, u: Values, history: History, coherence: Coherence | None, fit: hindsight.Fit) -> None:
        initial.from_fit(self.state, history, coherence, fit)
        self._arrange(u, coherence)
        self.state.average[:] = self.state.path

    @np.errstate(all="ignore")
    def review(self, u: Values, y: Values, seen: Floats) -> None:
        """Look over all the lags, with the rows since the last jump. It must follow `learn` directly."""
        state, now = self.state, self._now
        settled, kept = int(now["settled"]), min(len(y), state.errors.size)
        now["review_at"] = settled + min(settled, LONGEST_WAIT)
        state.believed[:] = 0.0
        rows = min(settled, kept)
        if seen[-rows:].sum() < SEGMENT:
            return
        history = gather(u, y[-rows:], seen[-rows:], self._origins, self._allowed())
        coherence = self._coherence(u, rows)
        errors = np.roll(state.errors, -now["blocks"], 0).ravel()[-rows:]
        # The errors may be far larger than the output, so they are surveyed in their own units.
        scale = math.sqrt(energy_of(errors) / history.rows + QUIET)
        survey = support.Survey(history)
        missing, over_chance = survey.look((errors - history.seen * errors.sum() / history.rows) / scale)

        left = (scale / history.y_scale) ** 2
        explicable = SEGMENT * missing.sum() > POOR or over_chance > BEYOND_SPEECH
        wrong = left > HARMFUL or (left > POOR and explicable)
        if left > POOR:
            now["review_at"] = settled + min(settled, state.errors.size)
        elif not missing.any() and self._is_efficient():
            now["review_at"] = settled + min(settled, CALM * LONGEST_WAIT)
        young = now["fitted"] > 0 and settled < 1.5 * kept
        grown = young and settled >= REFIT_GROWTH * now["fitted"]
        # What one input lacks, the taps of the others have partly taken up. Only a fit soon undoes that.
        misplaced = len(self.lags) > 1 and missing.any()
        due = wrong or misplaced or (grown and (missing.any() or not self._is_efficient()))
        # Errors that still follow the input may show that the last fit fell short. An early one must prove it.
        if due or (young and missing.any()):
            bar = 1.0 if young and due else CLEARLY_BETTER
            fit = self._challenge(history, coherence, survey, errors, wrong, bar)
            if fit is not None:
                self._adopt(u, history, coherence, fit)
                return
        own = state.scalars
        support.revise(
            state, missing * np.minimum((scale / history.u_scale) ** 2, 1 / QUIET), history.allowed
        )
        now["level"] += (history.centres - own["centre"]) @ state.taps.sum((1, 2))
        own["centre"] = history.centres
        coupling.follow_priors(self.state, coherence, self._origins)
        self._arrange(u, coherence)

    def _is_efficient(self) -> bool:
        """Whether the diagonal covariance is as good as the whole one, so that a fit has nothing to add."""
        flatness = np.exp(np.log(support.relevance(self.state) + QUIET).mean(2).min())
        taps, coherent = SEGMENT * np.count_nonzero(self.state.prior), self.state.scalars["family"].any()
        return bool(flatness > FLAT and not coherent and self._now["fitted"] > AMPLE * taps)

    def _challenge(
        self,
        history: History,
        coherence: Coherence | None,
        survey: support.Survey,
        errors: Values,
        afresh: bool,
        bar: float,
    ) -> hindsight.Fit | None:
        """A fit to `history`, if one made without its latest rows has under `bar` times the filter's error on them."""
        ratios = self.state.scalars["noise_ratio"]
        held = min(max(int(HELD_OUT * len(errors)), BLOCK), len(errors) // 2)
        earlier = history._replace(seen=np.append(history.seen[:-held], np.zeros(held)))
        taps, prior = (np.zeros_like(array) if afresh else array for array in self._model())
        fit = hindsight.fit(earlier, coherence, ratios, taps, prior, survey)
        ours, theirs = energy_of(errors[-held:]), energy_of((history.seen * fit.residual)[-held:])
        chosen = "refit" if theirs < bar * ours else "keep"
        decisions.note(
            "dense taps and a refit", chosen, held_out_rows=held, errors=np.sqrt([ours, theirs]) / held**0.5
        )
        if not theirs < bar * ours:
            return None
        return hindsight.fit(history, coherence, ratios, fit.taps, fit.prior, None)

    def _arrange(self, u: Values, coherence: Coherence | None) -> None:
        """Bring all that follows from the taps, their priors and their groups up to date."""
        state, (inputs, path, _) = self.state, self._spectra
        inputs[:] = 0.0
        for i, (own, lags, origin) in enumerate(zip(state.scalars, self.lags, self._origins, strict=True)):
            first, stop = support.span(state.prior[i].reshape(1, -1))
            own["first"], own["stop"], own["newest"] = first, stop, 0
            near = np.flatnonzero(state.prior[i, 0] if origin == 0 else ())
            own["head_start"] = max(SEGMENT * near[0], lags.start) if len(near) else 0
            own["head_stop"] = min(SEGMENT * (near[-1] + 1), lags.stop) if len(near) else 0
            independence = coherence.independence[i] if coherence else 1.0
            own["weakest"] = weakest_power(u[i, -STEADY_ROWS:] - own["centre"], independence)
            end = u.shape[1] - origin
            past = u[i, end - (stop + 1) * BLOCK : min(end - (first - 1) * BLOCK, u.shape[1])] - own["centre"]
            frames = sliding_window_view(past, 2 * BLOCK)[::-BLOCK]
            inputs[i, : len(frames)] = spectrum_of(frames)
        if coherence and not self._now["given"]:
            # A fit draws on all the real independence. The blocks after it learn more slowly, if that is scarce.
            growth = max(min(self._now["settled"], self.window) / (LOGGED_BLOCKS * BLOCK), 1.0)
            state.hidden[:] = growth ** np.maximum(1 - 2 * coherence.efficiency, 0) / coherence.efficiency - 1
        self._views = None
        used = self._in_use()

        # Where the prior is smaller than what the data leave in doubt, it holds the taps back.
        np.minimum(
            state.variance, state.ceiling[..., None], out=state.variance, where=state.group[..., None] == 0
        )
        if used.links:
            for turn in range(used.links.size.max()):
                joint.limit(used.links, state.variance, state.ceiling, turn, self._work[0])
        doubt = (coupling.conditional(state)[1] * support.relevance(state)).mean(2, keepdims=True)
        share = state.prior / (state.prior + HOLD * doubt + QUIET**2)
        state.share[:] = share / (share.max(2, keepdims=True) + QUIET)
        for group in coupling.groups_of(state):
            state.share[group] = state.share[group].max(0)

        lead = (state.path - state.average) * (state.ceiling > 0)[..., None]
        path[:] = spectrum_of(state.taps, 2 * BLOCK)
        state.average[:] = state.path - lead
        self._look_ahead(used)
