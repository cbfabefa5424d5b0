"""How well a fixed model predicts a recording, beside what can be had with no model."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsetap import Model
from sparsetap.arrays import Values
from sparsetap.channels.carrier import Rotation
from sparsetap.dictionary.terms import CONSTANT
from sparsetap.model import POOR_FIT

from ..model_report import duration
from .alignment import Alignment, align
from .carrier import find_rotation, turned_back
from .free_run import LONGEST_HOLE, FreeRun, free_run, interpolated, output_memory

FEWEST = 10
"""Samples that can be scored. An error over fewer says nothing."""
ENOUGH_EXACT = 0.1
"""Predictions that read an interpolated input are not scored, if this share of all read none."""
GOOD = 0.9
"""The share of the output's variance that a good model explains."""
NOTABLE = 0.75
"""A delay or an offset is named if, without it, at most this share of the error is left."""
GROWN = 2.0
"""A one-step error is named if it is this many times that of the samples which the model was learnt from."""


@dataclass(frozen=True)
class Scores:
    """Errors are root mean squares over the same samples, in the output's units."""

    scored: int
    one_step: float
    free_run: float
    """Infinite if it diverges."""
    spread: float
    """The output's standard deviation, which is the error of its own mean."""
    persistence: float
    """The error of repeating the last reading."""
    verdict: str
    diverged: int | None
    notes: list[str]
    y: Values = field(repr=False)
    predicted: Values = field(repr=False)
    simulated: Values = field(repr=False)
    carrier: dict[str, float] = field(default_factory=dict)
    """Of a complex recording: the offset and the phase that were taken out of `y`."""

    def to_dict(self) -> dict[str, Any]:
        figures = {
            "one_step": self.one_step,
            "free_run": self.free_run,
            "free_run_share": self.free_run / self.spread,
            "spread": self.spread,
            "persistence": self.persistence,
        }
        return {name: value if math.isfinite(value) else None for name, value in figures.items()} | {
            "verdict": self.verdict,
            "diverged_at": self.diverged,
            "samples": len(self.y),
            "scored": self.scored,
            **self.carrier,
        }


def score(model: Model, u: Values, y: Values) -> Scores:
    y, filled = np.where(np.isfinite(y), y, np.nan), interpolated(u)
    run = free_run(model, filled, y)
    scores = _scored(model, u, filled, y, run)
    if not model.spec.complex:
        return scores
    # A receiver's own level stands still while the signal turns.
    level = 0.0 if output_memory(model) else model.terms.get(CONSTANT, 0.0)
    found = _rotation(model, run._replace(simulated=run.simulated - level), y - level)
    offset, unit = found.offset * (model.spec.rate or 1), "Hz" if model.spec.rate else "cycles a sample"
    if found != Rotation():
        turning = f"has a carrier offset of {offset:+.6g} {unit}, and at its end " * bool(offset)
        note = (
            f"the measured output {turning}is turned by {math.degrees(found.phase):+z.1f}° from the model's; it was "
            f"turned back to be scored, and as it stands the free-run error is {scores.free_run:.4g}"
        )
        y = level + turned_back(y - level, found)
        scores = _scored(model, u, filled, y, free_run(model, filled, y) if output_memory(model) else run)
        scores.notes.insert(0, note)
    return replace(scores, carrier={"carrier_offset": offset, "phase": found.phase})


def _rotation(model: Model, run: FreeRun, y: Values) -> Rotation:
    """None at all, unless it matters. After a carrier offset no model can know the phase, so then it always does."""
    if run.diverged is not None or not model.spec.inputs:
        return Rotation()
    found, delayed = find_rotation(run.simulated, y)
    known = np.isfinite(y) & np.isfinite(delayed)
    before, after = (_rms((each - delayed)[known]) for each in (y, turned_back(y, found)))
    return found if after < before * (1 if model.carrier_offset or found.offset else NOTABLE) else Rotation()


def _scored(model: Model, u: Values, filled: Values, y: Values, run: FreeRun) -> Scores:
    predicted, scored, notes = _one_step(model, u, filled, y, run)
    if scored.sum() < FEWEST:
        raise ValueError(
            f"only {scored.sum()} of {len(y):,} samples can be predicted, and a check needs {FEWEST}: the model "
            f"reads {model.memory:,} samples back, so it needs a longer stretch without gaps"
        )
    if (y[scored] == y[scored][0]).all():
        raise ValueError("the output never moves in this recording, so it cannot test a model")
    simulated, spread = run.simulated, float(y[scored].std())
    if run.diverged is None and model.spec.inputs:
        error, found = _rms((y - simulated)[scored]), align(simulated, y, model.clock_drift)
        overlap = scored & np.isfinite(found.simulated)
        left = _rms((y - found.simulated)[overlap]) if 2 * overlap.sum() > scored.sum() else math.inf
        if model.clock_drift and left < error:
            # Two free clocks are apart by an amount that no model can know beforehand.
            notes.append(
                "the model was learnt across two clocks, so its output was aligned with the measured one, which "
                f"{_lateness(model, found, len(y))}; unaligned, the error is {error:.4g}"
            )
            predicted, simulated, scored = found.simulated, found.simulated, overlap
        elif left < NOTABLE * min(error, spread):
            notes.append(
                f"the measured output {_lateness(model, found, len(y))}; aligned, the free-run error would be "
                f"{left:.4g}, so a dead time has changed or a clock is off"
            )
        errors = (y - simulated)[scored]
        if errors.std() < NOTABLE * _rms(errors):
            offset = errors.mean() if model.spec.complex else np.median(errors)
            notes.append(
                f"the measured output is offset by {offset:+.3g}; without that, the free-run error would "
                f"be {errors.std():.4g} or less"
            )
    one_step = _rms((y - predicted)[scored])
    free = math.inf if run.diverged is not None else _rms((y - simulated)[scored])
    if one_step > GROWN * model.residual > 0:
        notes.append(
            f"the one-step error is {one_step / model.residual:.3g} times what it was when the model was learnt: "
            "the system or its noise has changed, or the input goes where it did not then"
        )
    readings = np.flatnonzero(np.isfinite(y))
    persistence = _rms(np.diff(y[readings])[scored[readings[1:]]])
    predicted = np.where(scored, predicted, np.nan)
    verdict = _verdict((free if model.spec.inputs else one_step) / spread)
    return Scores(
        int(scored.sum()), one_step, free, spread, persistence, verdict, run.diverged, notes, y, predicted, simulated
    )  # fmt: skip


def _one_step(
    model: Model, u: Values, filled: Values, y: Values, run: FreeRun
) -> tuple[Values, NDArray[np.bool_], list[str]]:
    """The predictions, which of them are to be scored, and notes on what was missing."""
    # A model that reads no output predicts what it simulates.
    reads_output = model.spec.kind == "narmax" and (output_memory(model) or model.spec.lags[-1])
    predicted = model.predict(filled, y) if reads_output else run.simulated
    scored = np.isfinite(y) & np.isfinite(predicted)
    scored[: run.diverged] &= np.isfinite(run.simulated[: run.diverged])
    scored[: model.memory] = False
    notes = []
    if guessed := int((np.isfinite(filled) & ~np.isfinite(u)).sum()):
        notes.append(f"{guessed:,} missing input value(s) were interpolated, which may add to the errors")
        exact = model.predict(u, y)
        if (sure := scored & np.isfinite(exact)).sum() >= max(ENOUGH_EXACT * scored.sum(), FEWEST):
            predicted, scored = exact, sure
    if run.runs > 1 and reads_output:
        notes.append(
            f"the free run starts afresh after {run.runs - 1:,} gap(s) of over {LONGEST_HOLE} samples in the input"
        )
    return predicted, scored, notes


def _lateness(model: Model, found: Alignment, count: int) -> str:
    late = (
        f"is {duration(round(abs(found.delay), 2), model.spec.rate)} {'late' if found.delay > 0 else 'early'}"
    )
    drifts = abs(found.drift) * count > 0.1  # Of a sample, over the whole recording.
    return late + f" at the end and drifts by {1e6 * found.drift:+.3g} parts a million" * drifts


def _verdict(share: float) -> str:
    if not math.isfinite(share):
        return "diverges"
    explained = 1 - share * share
    return "good" if explained >= GOOD else "fair" if explained >= POOR_FIT else "poor"


def _rms(errors: Values) -> float:
    peak = float(np.abs(errors).max())
    return peak and peak * math.sqrt(np.mean(np.abs(errors / peak) ** 2))
