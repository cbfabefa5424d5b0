"""From recordings to an FIR model: find the envelope and any drift, choose the taps, and say what was seen."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...channels import notices
from ...channels.noise_ratio import LARGEST_RATIO, LEAST_RATIO
from ...covariance import Covariance
from ...dictionary.terms import CONSTANT, lag_name
from ...model import POOR_FIT, Confidence, Model
from ...specs import FirSpec
from ..design import Recording
from .choice import Choice, choose, held_out_errors
from .drift import compensated, resampled
from .envelope import learn
from .findings import notices_of
from .reach import reach_of
from .samples import Samples
from .total import Ratio
from .uncertainty import response_variance, variances_of

FORGETTING = FirSpec.model_fields["forgetting"].default
"""A batch fit weighs all samples the same, so it has nothing to say about the window."""


class FirFit(NamedTuple):
    model: Model
    held_out: float
    """The root mean square error at the end of each recording, of the same taps solved on the rest."""
    converged: bool
    recordings: Sequence[Recording]
    """As they were fitted: with the output resampled, if the clocks drift."""
    choice: Choice
    searched: range

    def likeliest_lags(self, most: int) -> list[int]:
        """Among the model's lags: its own taps, the largest first, then those that its residual calls for."""
        plain, taps, spec = self.choice.plain, self.choice.solution.taps, self.model.spec
        order = np.lexsort((np.abs(plain.cross - plain.times(taps)), np.abs(taps)))[::-1]
        return sorted([lag for lag in (self.searched.start + order).tolist() if lag in spec.lags][:most])


def fit_fir(spec: FirSpec, recordings: Sequence[Recording], report: Callable[[float, str], None]) -> FirFit:
    """Total least squares on a sparse or a dense response, learning whatever the spec leaves open."""
    reach = reach_of(spec, recordings)

    def prepare(*parts: Recording) -> Samples:
        report(0.1, "finding the response")
        return Samples(parts, reach.lags, whole_rows=spec.taps != "auto")

    samples, drift = prepare(*recordings), 0.0
    envelope = learn(samples)
    # Between recordings the clocks have run apart by an unknown amount.
    if spec.auto and len(recordings) == 1:
        drift, samples, envelope = compensated(recordings[0], samples, envelope, prepare)
    if drift:
        recordings = [(u, resampled(y, drift)) for u, y in recordings]
    ratio: Ratio = "auto" if spec.noise_ratio == "auto" else spec.noise_ratios[0]
    if isinstance(ratio, float | int):
        ratio = _bounded(ratio * (inverse := samples.u_unit / samples.y_unit) * inverse)
    choice = choose(samples, envelope, ratio, report)
    report(0.8, "measuring the errors")
    errors = held_out_errors(samples, choice.solution.solver, choice.plain, choice.solution.shift)
    held_out = samples.y_unit * math.sqrt(errors.sum())
    found = notices_of(spec, max(recordings, key=lambda pair: len(pair[1])), reach, samples, choice)
    if drift:
        found["clock_drift"] = notices.clock_drift(drift, "the recording's last sample")
    count = sum(int(np.isfinite(y).sum()) for _, y in recordings)
    model = _model(spec, samples, choice, count, found, drift)
    return FirFit(model, held_out, choice.solution.solver.converged, recordings, choice, samples.lags)


def _bounded(ratio: float) -> float:
    return min(max(ratio, LEAST_RATIO), LARGEST_RATIO)


def _model(
    spec: FirSpec, samples: Samples, choice: Choice, count: int, found: dict[str, str], drift: float
) -> Model:
    solution, plain, gain = choice.solution, choice.plain, samples.gain_unit
    members, zero = solution.solver.members, -samples.u_origin / samples.u_unit
    variances, of_constant = variances_of(solution, zero)
    constant = samples.y_origin + samples.y_unit * (
        plain.y_mean - float((plain.means - zero) @ solution.taps)
    )
    lags = (samples.lags.start + members).tolist()
    names = [CONSTANT, *map(lag_name, lags)]
    values = [constant, *(gain * tap for tap in solution.taps[members].tolist())]
    errors = [samples.y_unit * math.sqrt(of_constant), *(gain * size for size in np.sqrt(variances).tolist())]
    if not np.isfinite(values).all():
        raise ValueError("the output is too large beside the input for the taps to be held; rescale them")
    if spec.learnt or spec.auto:
        used = range(lags[0], lags[-1] + 1) if lags else spec.lags[:1]
        spec = spec.pinned([used], FORGETTING, [solution.ratio and _bounded(solution.ratio * gain * gain)])
    with np.errstate(all="ignore"):
        spectrum = response_variance(solution) * gain * gain
    misfit = plain.misfit(solution.taps)
    share = max(0.0, 1 - misfit / plain.energy) if plain.energy else 0.0
    return Model(
        spec,
        dict(zip(names, values, strict=True)),
        dict(zip(names, errors, strict=True)),
        count,
        "tracking" if share >= POOR_FIT else "poor_fit",
        samples.y_unit * math.sqrt(misfit / plain.total),
        share,
        Confidence(samples=plain.rows),
        found,
        drift,
        Covariance.of_spectrum(spectrum),
    )
