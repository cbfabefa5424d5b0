"""The notices of a batch fit."""

from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from ...arrays import Values, energy_of, squared
from ...channels import noise_ratio, notices
from ...channels.delay import survey
from ...channels.noise_ratio import InputNoise
from ...channels.saturation import clipping
from ...channels.steadiness import gain_change
from ...specs import FirSpec
from ..design import Recording
from .choice import Choice
from .envelope import freedom_of
from .inputs import Inputs
from .offset import Aligned
from .reach import Reach
from .samples import Samples
from .total import noise_in

SURVEYED = 2**16
"""Samples in which a response outside the taps is looked for."""
DARK, NARROW = 1e-3, 0.5
"""A band is dark if it has under this share of the input's mean power, and too little to show the response above
the noise. With more than that share of bands dark, the input is narrow."""
VISIBLE = 100.0
"""The ratio of energies at which a response shows above the noise: it is then known to a tenth."""
UNSETTLED = 0.1
"""A response is unsettled if its estimation error is about this share of what it explains."""
CROWDED = 0.75
"""Or if it has this many parameters a row."""
EDGE = 0.95
"""Or if it goes on past this share of the lags that could be searched."""
ALIKE = 0.9995
"""The correlation, at any distance within the taps, of two inputs that are too alike."""
LAST = "the recording's last sample"


class _End(NamedTuple):
    """The end of a recording, in the fit's units. All but the inputs begin where every tap has a value."""

    inputs: Values
    answers: Values
    """Each input's part of the output."""
    y: Values
    residual: Values


def notices_of(
    spec: FirSpec, aligned: Aligned, inputs: Inputs, reaches: list[Reach], choice: Choice
) -> dict[str, str]:
    """`reaches` are those of the inputs that were kept. Where several earn the same notice, the first is named."""
    samples = aligned.samples
    end = _end_of(spec, max(aligned.recordings, key=lambda pair: len(pair[1])), samples, choice)
    seen = np.isfinite(end.residual)
    y, residual, outside = end.y[seen], end.residual[seen], _outside(spec, end, samples)
    found = clipping(y, residual) | gain_change(y, residual)
    taps = choice.solution.taps
    each = _about_taps(spec, reaches, samples, choice) if taps.any() else [{} for _ in reaches]
    for column, reach, beyond, own in zip(inputs.kept, reaches, outside, each, strict=True):
        if reach.period and "narrow_band" not in own:
            beyond["periodic_input"] = notices.periodic_input(reach.period)
        for code, sentence in (beyond | own).items():
            found.setdefault(code, notices.of_input(sentence, column, spec.inputs))
    if not taps.any() and not found.keys() & {"y_leads_u", "response_too_long"}:
        found["no_effect"] = notices.no_effect(spec.complex)
        if cut := [reach.lags for reach in reaches if _is_cut(spec, reach)]:
            found["short_recording"] = notices.short_recording(cut[0])
    if taps.any() and "short_recording" not in found and _is_unsettled(samples, choice):
        found["short_recording"] = notices.short_recording()
    if inputs.silent:
        found["silent_input"] = notices.silent_input(inputs.silent)
    if inputs.copies:
        found["alike_inputs"] = notices.copied_input(inputs.copies)
    elif _are_alike(choice):
        found["alike_inputs"] = notices.alike_inputs()
    if aligned.drift:
        found["clock_drift"] = notices.clock_drift(aligned.drift, LAST)
    if aligned.offset:
        found["carrier_offset"] = notices.carrier_offset(aligned.offset, spec.rate, LAST)
    return found


def _is_cut(spec: FirSpec, reach: Reach) -> bool:
    return len(reach.lags) < spec.width and not reach.period


def _noise(choice: Choice) -> tuple[int, float, float]:
    """The number of parameters, the misfit, and the noise's variance."""
    plain, solver = choice.plain, choice.solution.solver
    freedom, misfit = len(solver.members), plain.misfit(choice.solution.taps)
    if not choice.is_sparse:
        freedom = round(freedom_of(solver.regression, solver.variances, solver.noise))
    return freedom, misfit, max(misfit / max(plain.rows - freedom, 1), plain.least_noise)


def _is_unsettled(samples: Samples, choice: Choice) -> bool:
    freedom, misfit, noise = _noise(choice)
    crowded = freedom > CROWDED * choice.plain.rows and not samples.is_transient
    return crowded or freedom * noise > UNSETTLED * abs(choice.plain.energy - misfit)


def _about_taps(
    spec: FirSpec, reaches: list[Reach], samples: Samples, choice: Choice
) -> list[dict[str, str]]:
    """For each input."""
    plain, noise, each = choice.plain, _noise(choice)[2], []
    noises = noise_in(samples, plain, choice.solution.taps)
    for place, (reach, spectrum) in enumerate(zip(reaches, plain.excitation.spectra, strict=True)):
        taps, energies = (plain.by_input(values)[place] for values in (choice.solution.taps, plain.energies))
        found = {}
        if taps.any():
            if _is_cut(spec, reach) and np.flatnonzero(taps)[-1] >= EDGE * len(reach.lags):
                found["short_recording"] = notices.short_recording(reach.lags)
            shown = spectrum * float(squared(taps) @ energies) / noise
            if (
                len(reach.lags) > 1
                and np.mean((spectrum < DARK) & (shown < VISIBLE * len(reach.lags))) > NARROW
            ):
                found["narrow_band"] = notices.narrow_band()
            found |= _about_ratio(spec, samples, choice, place, noises[place])
        each.append(found)
    return each


def _about_ratio(
    spec: FirSpec, samples: Samples, choice: Choice, place: int, noise: InputNoise
) -> dict[str, str]:
    plain, shift, gain = choice.plain, float(choice.solution.shifts[place]), float(samples.gain_units[place])
    taps = plain.by_input(choice.solution.taps)[place]
    power = float(plain.by_input(plain.energies)[place].max()) / plain.total
    if spec.noise_ratio == "auto":
        unknown = noise_ratio.is_unknown(noise, taps, power)
        return {"noise_ratio_unknown": notices.noise_ratio_unknown()} if unknown else {}
    # The ratio in effect: the shift is bounded, so a wrong one may have done no harm.
    used = max(noise.residual_variance / shift - energy_of(taps), 0.0) if shift else None
    if not noise_ratio.is_contradicted(noise, taps, used, power):
        return {}
    suggested = noise_ratio.suggested_ratio(noise, taps, used, power)
    given = spec.noise_ratios[samples.columns[place]]
    return {"noise_ratio": notices.noise_ratio(given, suggested and suggested * gain * gain)}


def _are_alike(choice: Choice) -> bool:
    """Whether an input that has taps is nearly a copy of another, however delayed."""
    plain = choice.plain
    if plain.inputs == 1:
        return False
    for place in np.unique(choice.solution.solver.owners):
        strongest = int(np.abs(plain.by_input(choice.solution.taps)[place]).argmax())
        column = plain.zeros()
        column[tap := place * plain.width + strongest] = 1.0
        likeness = plain.by_input(squared(plain.times(column)) / plain.energies / plain.energies[tap])
        if np.delete(likeness, place, axis=0).max() > ALIKE**2:
            return True
    return False


def _end_of(spec: FirSpec, recording: Recording, samples: Samples, choice: Choice) -> _End:
    u, y = (signal[-SURVEYED - spec.lags.stop :] for signal in recording)
    u, y = (np.where(np.isfinite(signal), signal, np.nan) for signal in (u[:, samples.columns], y))
    inputs = np.nan_to_num(u / samples.u_units - samples.u_origins / samples.u_units).T
    taps, answers = choice.solution.taps, np.zeros(inputs.shape, y.dtype)
    for answer, x, own, lags in zip(answers, inputs, choice.plain.by_input(taps), samples.lags, strict=True):
        answer[lags.start :] = oaconvolve(x, own)[: max(len(y) - lags.start, 0)]
    first = int(samples.tap_lags[taps != 0].max(initial=0))
    y, answers = y[first:] / samples.y_unit - samples.y_origin / samples.y_unit, answers[:, first:]
    return _End(inputs, answers, y, y - answers.sum(axis=0))


def _outside(spec: FirSpec, end: _End, samples: Samples) -> list[dict[str, str]]:
    """What it says, for each input, of a response outside the spec's lags."""
    seen, delays = np.isfinite(end.residual), [spec.delays[column] for column in samples.columns]
    return [
        survey(x, end.residual + answer, end.residual, 1.0 * seen, range(delay, delay + spec.width))
        for x, answer, delay in zip(end.inputs, end.answers, delays, strict=True)
    ]
