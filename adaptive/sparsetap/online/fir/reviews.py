"""When the filter looks back over its history, and what it then does.

A *review* revises the taps, the noise ratio and the notices. Reviews come often after a start or a change, and then
ever more seldom. A *surprise* in the loop's errors is looked into at once.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, squared
from ...numerics.jit import Record
from ...specs import FirSpec
from ..stages import screen, weigh
from . import acquisition, hindsight, history
from .acquisition import Carrier
from .diagnosis import Diagnosis
from .estimators import Estimators
from .history import Rows, Stretch
from .loop import PATIENCE, Loop
from .sparse.estimator import Findings

SOONEST, LATEST = 16, 32_768
"""Bounds on the samples between reviews."""
LATEST_IN_MOTION = 2048
"""The same while the window is short."""
WINDOWS_APART = 32
UNSETTLED, SETTLED = 0.4, 2.0
"""The next review comes after this multiple of the time since the last change, by whether this one changed anything."""
CREPT = 1.25
"""The ratio of two measures of the usual variance passes this by chance about once in a few thousand times."""
WORK = 512
"""Rows times taps that reviews may go through for each sample."""
LONGEST_SURPRISE = 1024
"""The most samples that a surprise waits to be looked into, and the most that are looked at."""
LONGEST_IN_VAIN = 4096
"""The first of those while there is no model, when each look searches all the lags."""
COLOURED_PATIENCE = 24
"""Coloured noise holds this many times fewer independent samples, or so it is assumed."""
NEWEST = 256
"""Rows on which a change is sought when there is no surprise to date it."""
UNSCREENED = 2048
"""Without a model the loop lets nearly everything in, so for this long afterwards reviews screen in hindsight."""
LOOKS_APART = 64
"""The fewest samples between two looks for a carrier."""
ROUND_LAGS = 32
"""A delay and a length that are learnt are multiples of this, so that they seldom change."""


@dataclass
class Agenda:
    """Times are on the history's clock."""

    review_at: int = 2 * SOONEST
    fresh_at: int = 0
    """When the filter started, or the system last changed."""
    surprised_at: int = 0
    reviewed_at: int = 0
    revised_at: int = 0
    modelless_at: int = 0
    warm: bool = False
    noise: float = 0.0
    """The usual variance of the errors at the last review."""
    slipping_from: int = 0
    """Since when the carrier's phase has kept slipping, with no offset to be found."""
    poor_from: int = 0
    """Since when the fit of complex taps has been poor."""
    search_at: int = 0
    """The earliest time for a blind search for their carrier."""

    @classmethod
    def of_warm_start(cls) -> "Agenda":
        return cls(review_at=NEWEST // 2, fresh_at=-NEWEST, modelless_at=-UNSCREENED, warm=True)


@dataclass
class Reviews:
    spec: FirSpec
    state: Loop
    estimators: Estimators
    agenda: Agenda
    diagnosis: Diagnosis
    lock: Record | None
    """Of the carrier, if the signals are complex."""

    @property
    def is_warm(self) -> bool:
        """Whether every tap that might matter has met some samples."""
        return self.agenda.warm or self._has_met(self.spec.ranges)

    @property
    def has_model(self) -> bool:
        return bool(self.estimators.dense_leader or self.estimators.sparse.count)

    @property
    def is_due(self) -> bool:
        """Whether its time has come, or the errors have crept up since the last one, as under a faint new tap."""
        agenda, clock = self.agenda, self._clock
        crept = self.state.noise["usual"][0] > CREPT * agenda.noise > 0 and self.state.now["sparse_runs"][0]
        return clock >= agenda.review_at or bool(crept and clock >= agenda.reviewed_at + LATEST_IN_MOTION)

    def used(self) -> list[range]:
        """For each input, the lags that the model's spec spans."""
        spec, margin, used = self.spec, ROUND_LAGS // 4, []
        if spec.taps != "auto":
            return spec.ranges
        parts = self.estimators.response().by_input(spec.inputs, spec.width)
        for lags, (taps, _, _) in zip(spec.ranges, parts, strict=True):
            first, last = (int(taps.min()), int(taps.max())) if len(taps) else (0, 0)
            start, stop = max(first - margin, 0) // ROUND_LAGS, (last + margin) // ROUND_LAGS + 1
            used.append(lags[ROUND_LAGS * start : ROUND_LAGS * stop])
        return used

    def hurry(self, afresh: bool) -> None:
        """Bring the next review forward and, if there is something new to learn, those after it."""
        agenda, clock = self.agenda, self._clock
        agenda.review_at = min(agenda.review_at, clock + (NEWEST // 2 if afresh else LATEST_IN_MOTION))
        agenda.fresh_at = clock if afresh else agenda.fresh_at

    def look_into_surprise(self) -> None:
        agenda, now, noise, clock = self.agenda, self.state.now[0], self.state.noise[0], self._clock
        rows, usual = min(int(noise["onset"]), LONGEST_SURPRISE), float(noise["usual"])
        errors = self.state.history.errors[: self.state.history.now["rows"][0]][-rows:]
        agenda.surprised_at = clock
        weigh.calm(self.state.noise)
        if not self.has_model:
            agenda.fresh_at, agenda.review_at = max(agenda.fresh_at, clock - 8 * int(now["patience"])), clock
        elif self._take_carrier(self._search_if_poor()) or (
            not now["dense_leads"] and self._take_change(weigh.rows_since_onset(errors, usual), usual)
        ):
            return
        now["patience"] = min(2 * now["patience"], LONGEST_SURPRISE if self.has_model else LONGEST_IN_VAIN)

    def look_into_slip(self) -> None:
        """Look for the carrier offset that would explain it, ever more seldom while there is none."""
        agenda, clock, lock = self.agenda, self._clock, self.lock
        assert lock is not None
        if clock > 2 * lock["look_at"][0] - agenda.slipping_from:
            agenda.slipping_from = clock
        self._take_carrier(
            acquisition.against_taps(self.state.history, lock, self.estimators.response(), True)
        )
        lock["slipped"], lock["look_at"] = (
            0,
            clock + min(max((clock - agenda.slipping_from) // 2, LOOKS_APART), LATEST),
        )

    def review(self) -> None:
        sparse, noise = self.estimators.sparse, self.state.noise[0]
        if self.lock is not None:
            moving = self.estimators.window < NEWEST
            found = acquisition.against_taps(
                self.state.history, self.lock, self.estimators.response(), moving
            )
            if self._take_carrier(found or self._search_if_poor()):
                return
        # What the window holds may keep it from a change that is no surprise: anchors, a silence, or an unrelated past.
        stale = sparse.now["held"] or noise["silent_for"] or (not sparse.count and self._clock > 2 * NEWEST)
        expected = 0.0 if sparse.count else noise["usual"]
        if not (stale and not self.estimators.dense_leader and self._take_change(NEWEST, expected)):
            self._review(None)

    @property
    def _clock(self) -> int:
        return int(self.state.history.now["clock"][0])

    def _has_met(self, ranges: list[range]) -> bool:
        lags = max(map(len, ranges))
        return bool(self.state.noise["seen"][0] >= lags + min(max(lags, 64), 1024))

    def _stretch(self, rows: int | None = None) -> Stretch:
        return history.newest(self.state.history, rows)

    def _search_if_poor(self) -> Carrier | None:
        """Look for a carrier if the taps explain little, and ever more seldom while that lasts."""
        agenda, clock, past, found = self.agenda, self._clock, self.state.history, None
        if self.lock is None or not acquisition.is_poor(past):
            agenda.search_at = 0
        elif clock >= agenda.search_at:
            found = acquisition.against_taps(past, self.lock, self.estimators.response(), True)
            found = found or acquisition.blindly(self.spec, past, self.lock)
            agenda.poor_from = agenda.poor_from if agenda.search_at and not found else clock
            agenda.search_at = clock + max((clock - agenda.poor_from) // 2, LOOKS_APART)
        return found

    def _take_carrier(self, found: Carrier | None) -> bool:
        """Whether there is a new carrier. The history is then learnt from again, with that taken out."""
        state, estimators, sparse = self.state, self.estimators, self.estimators.sparse
        if found is None:
            return False
        sparse.restart_bank()
        acquisition.adopt(found, state.history, self.lock, sparse.now["window"])
        rows, noise = len(found.errors), float(np.nanmean(squared(found.errors)))
        estimators.start_again(state.history, rows, noise)
        screen.set_range(state.output, found.outputs)
        state.noise["weight"] = 0.0
        self.agenda.fresh_at, self.agenda.revised_at = self._clock - min(rows, NEWEST), self._clock
        self._review(sparse.response().taps if state.now["sparse_runs"][0] else None)
        sparse.restart_bank()
        if sparse.count and not estimators.dense_leader:
            hindsight.expect_as_modelled(state, sparse, self._stretch(rows))
        return True

    def _take_change(self, rows: int, expected: float) -> bool:
        """Whether the newest `rows` show another system, which is then learnt from at once."""
        sparse = self.estimators.sparse
        if (taps := hindsight.take_as_change(self.state, sparse, self._stretch(rows), expected)) is None:
            return False
        age = rows if len(taps) != sparse.count else LONGEST_SURPRISE
        self.agenda.fresh_at = max(self.agenda.fresh_at, self._clock - age)
        self._review(taps)
        sparse.restart_bank()
        hindsight.expect_as_modelled(self.state, sparse, self._stretch(rows))
        return True

    def _review(self, entering: Ints | None) -> None:
        agenda, now, clock, estimators = self.agenda, self.state.now[0], self._clock, self.estimators
        if not now["sparse_runs"] and (entering := estimators.try_sparse(clock)) is not None:
            agenda.fresh_at = clock - LATEST_IN_MOTION
        if now["sparse_runs"]:
            self._review_taps(entering)
        agenda.warm = agenda.warm or (self.has_model and self._has_met(self.used()))
        unsure = self.diagnosis.revise(
            self.spec, self.state, estimators, clock - agenda.fresh_at, self.is_warm
        )
        agenda.reviewed_at, agenda.review_at = clock, clock + self._wait(unsure)
        agenda.noise = float(self.state.noise["usual"][0])
        if clock - agenda.surprised_at > now["patience"] or entering is not None:
            coloured = estimators.sparse.now["order"]
            now["patience"] = PATIENCE * (COLOURED_PATIENCE if coloured else 1) + 2 * estimators.sparse.count

    def _wait(self, unsure: bool) -> int:
        """Samples until the next review. `unsure` says that the noise ratio is still being learnt."""
        agenda, clock, span = self.agenda, self._clock, WINDOWS_APART * self.estimators.window
        if (youth := int(self.state.now["young_until"][0]) - clock) > 0:
            return youth if youth < 3 * clock else 2 * clock
        settled = self.has_model and agenda.revised_at < clock and not unsure
        affordable = min(self.state.history.now["rows"][0], span) * self.estimators.sparse.count / WORK
        latest = min(max(span, LATEST_IN_MOTION), LATEST) if self.state.now["sparse_runs"][0] else LATEST
        wait = max((clock - agenda.fresh_at) * (SETTLED if settled else UNSETTLED), SOONEST, affordable)
        return int(min(wait, latest / 8 if unsure else latest))

    def _review_taps(self, entering: Ints | None) -> None:
        agenda, sparse, clock, state = self.agenda, self.estimators.sparse, self._clock, self.state
        agenda.modelless_at = agenda.modelless_at if self.has_model else clock
        screening = clock - agenda.modelless_at < UNSCREENED
        before = hindsight.screen_again(state, self.spec.lags) if screening else None
        stretch, found = self._revise(entering, before)
        # Within a long reach any spike seems to be answered. So if no taps are found, none is taken to be.
        # Among several inputs, a spike hides only its own input's taps.
        doubtful, count = screening and (not sparse.count or self.spec.inputs > 1), sparse.count
        if doubtful and (unscreened := hindsight.screen_again(state, range(1))) is not None:
            before, (stretch, found) = unscreened, self._revise(entering, unscreened, count)
        if found.revised:
            agenda.revised_at, agenda.fresh_at = clock, max(agenda.fresh_at, clock - LATEST_IN_MOTION)
        young = clock <= state.now["young_until"][0]
        if (
            (found.revised or young or before is not None)
            and sparse.count
            and not self.estimators.dense_leader
        ):
            hindsight.expect_as_modelled(state, sparse, stretch)
        telling = not sparse.now["held"] and self.is_warm
        self.diagnosis.note_band(stretch, found.ambiguous and telling, found.confounded and telling)
        self.estimators.try_dense(state.history, found.crowded, state.noise["usual"][0])

    def _revise(
        self, entering: Ints | None, unscreened: Rows | None, fewest: int = 0
    ) -> tuple[Stretch, Findings]:
        """`unscreened` holds the rows as they were, if some were just blanked. That must give over `fewest` taps."""
        sparse, state, stretch = self.estimators.sparse, self.state, self._stretch()
        if unscreened is not None:
            sparse.distrust()
        if entering is None:
            entering = hindsight.hear_again(sparse, stretch, state.noise["usual"][0])
        reweighed = entering is not None or unscreened is not None
        found = sparse.review(stretch, self._clock - self.agenda.revised_at, reweighed, entering)
        state.history.weights[: len(stretch.y)], state.now["input_power"] = stretch.weights, stretch.power
        if unscreened is not None and sparse.count <= fewest:
            history.set_rows(state.history, unscreened)
            if fewest:
                return self._revise(sparse.response().taps, None)
        return stretch, found
