"""From recordings to an FIR model: find the envelope and any offset or drift, choose taps, and say what was seen."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import squared
from ...channels.noise_ratio import LARGEST_RATIO, LEAST_RATIO
from ...covariance import Covariance, frequencies_of
from ...dictionary.terms import CONSTANT, lag_name
from ...model import POOR_FIT, Confidence, Model
from ...specs import FirSpec, signal_names
from ..design import Recording
from .choice import Choice, choose, held_out_errors
from .drift import compensated
from .findings import notices_of
from .inputs import sort_inputs
from .offset import Aligned, locked
from .reach import reach_of
from .samples import Samples
from .total import GivenRatios
from .uncertainty import Uncertainty

FORGETTING = FirSpec.model_fields["forgetting"].default
"""A batch fit weighs all samples the same, so it has nothing to say about the window."""


class FirFit(NamedTuple):
    model: Model
    held_out: float
    """The root mean square error at the end of each recording, of the same taps solved on the rest."""
    converged: bool
    recordings: Sequence[Recording]
    """As they were fitted: with the output resampled if the clocks drift, and turned back by any carrier offset."""
    choice: Choice
    samples: Samples
    freedom: float
    """How many parameters the data determine of a dense response."""

    def likeliest_taps(self, most: int) -> list[list[int]]:
        """Lags of each input among the model's: its own taps, the largest first, then those its residual calls for."""
        plain, taps, spec = self.choice.plain, self.choice.solution.taps, self.model.spec
        assert isinstance(spec, FirSpec)
        inputs, lags = np.repeat(self.samples.columns, plain.width), self.samples.tap_lags
        order = np.lexsort((np.abs(plain.cross - plain.times(taps)), np.abs(taps)))[::-1]
        places = (lags - np.array(spec.delays)[inputs])[order]
        chosen = np.sort(order[(places >= 0) & (places < spec.width) & self.samples.allowed[order]][:most])
        return [lags[chosen[inputs[chosen] == input]].tolist() for input in range(spec.inputs)]


def fit_fir(spec: FirSpec, recordings: Sequence[Recording], report: Callable[[float, str], None]) -> FirFit:
    """Total least squares on a sparse or a dense response, learning whatever the spec leaves open."""
    inputs = sort_inputs(recordings, spec.delays)
    reaches = {input: reach_of(spec, recordings, input) for input in inputs.kept}

    def prepare(parts: Sequence[Recording]) -> Samples:
        report(0.1, "finding the response")
        return Samples(parts, {input: reach.lags for input, reach in reaches.items()}, spec.taps != "auto")

    aligned = locked(recordings, prepare)
    # Between recordings the clocks have run apart by an unknown amount.
    if spec.auto and len(recordings) == 1:
        aligned = compensated(recordings[0], aligned, prepare)
    samples = aligned.samples
    ratios: GivenRatios = "auto"
    if spec.noise_ratio != "auto":
        inverses = [unit / samples.y_unit for unit in samples.u_units.tolist()]
        ratios = [_scaled(spec.noise_ratios[j], by) for j, by in zip(inputs.kept, inverses, strict=True)]
    choice = choose(samples, aligned.envelope, ratios, report)
    report(0.8, "measuring the errors")
    samples.hold_out_fairly()
    errors = held_out_errors(samples, choice.solution.solver, choice.plain, choice.solution.shift)
    held_out = samples.y_unit * math.sqrt(errors.sum())
    model = _model(spec, aligned, choice, notices_of(spec, aligned, inputs, list(reaches.values()), choice))
    return FirFit(
        model,
        held_out,
        choice.solution.solver.converged,
        aligned.recordings,
        choice,
        samples,
        aligned.envelope.freedom,
    )


def _scaled(ratio: float | None, gain: float) -> float | None:
    return ratio and min(max(ratio * gain * gain, LEAST_RATIO), LARGEST_RATIO)


@np.errstate(all="ignore")
def _model(spec: FirSpec, aligned: Aligned, choice: Choice, found: dict[str, str]) -> Model:
    samples, solution, plain = aligned.samples, choice.solution, choice.plain
    members, owners, gains = solution.solver.members, solution.solver.owners, samples.gain_units
    uncertainty, zeros = Uncertainty(solution), -samples.u_origins / samples.u_units
    variances, of_constant = uncertainty.variances(zeros)
    variances = variances + squared(solution.taps[members]) * aligned.phase_error**2
    level = plain.y_mean - (plain.means - np.repeat(zeros, plain.width)) @ solution.taps
    columns, lags = np.array(samples.columns)[owners], samples.tap_lags[members]
    signals = signal_names(spec.inputs)[1:-1]
    names = [CONSTANT, *map(lag_name, lags.tolist(), (signals[column] for column in columns))]
    values = [samples.y_origin + samples.y_unit * level, *(gains[owners] * solution.taps[members]).tolist()]
    errors = [samples.y_unit * math.sqrt(of_constant), *(gains[owners] * np.sqrt(variances)).tolist()]
    if not np.isfinite(values).all():
        raise ValueError("the output is too large beside the input for the taps to be held; rescale them")
    spectra = np.zeros((spec.inputs, len(frequencies_of(plain.y))))
    ratios: list[float | None] = [None] * spec.inputs
    for place, (column, gain) in enumerate(zip(samples.columns, gains.tolist(), strict=True)):
        spectra[column] = uncertainty.response_variance(place) * gain * gain
        ratios[column] = _scaled(solution.ratios[place], gain)
    if spec.learnt or spec.auto:
        own = [lags[columns == input].tolist() or [delay] for input, delay in enumerate(spec.delays)]
        spec = spec.pinned([range(each[0], each[-1] + 1) for each in own], FORGETTING, ratios)
    noisy = "noisy" if any(ratios) else "exact"
    decisions.note("an exact and a noisy input", noisy, noise_ratios=ratios)
    misfit = plain.misfit(solution.taps)
    share = max(0.0, 1 - misfit / plain.energy) if plain.energy else 0.0
    return Model(
        spec,
        dict(zip(names, values, strict=True)),
        dict(zip(names, errors, strict=True)),
        sum(int(np.isfinite(y).sum()) for _, y in aligned.recordings),
        "tracking" if share >= POOR_FIT else "poor_fit",
        samples.y_unit * math.sqrt(misfit / plain.total),
        share,
        Confidence(samples=plain.rows),
        found,
        aligned.drift,
        Covariance.of_spectrum(spectra),
        carrier_offset=aligned.offset,
    )
