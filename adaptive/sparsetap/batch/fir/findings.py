"""The notices of a batch fit."""

import numpy as np
from scipy.signal import oaconvolve

from ...channels import noise_ratio, notices
from ...channels.delay import survey
from ...specs import FirSpec
from ..design import Recording
from .choice import Choice
from .envelope import freedom_of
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


def notices_of(
    spec: FirSpec, recording: Recording, reach: Reach, samples: Samples, choice: Choice
) -> dict[str, str]:
    """`recording` is the longest one."""
    found = _outside(recording, spec.lags, samples, choice)
    taps, is_cut = choice.solution.taps, len(reach.lags) < len(spec.lags) and not reach.period
    if reach.period:
        found["periodic_input"] = notices.periodic_input(reach.period)
    if not taps.any():
        if not found.keys() & {"y_leads_u", "response_too_long"}:
            found["no_effect"] = notices.no_effect()
            if is_cut:
                found["short_recording"] = notices.short_recording(reach.lags)
        return found
    plain, solver = choice.plain, choice.solution.solver
    freedom = len(solver.members)
    if not choice.is_sparse:
        freedom = round(freedom_of(solver.regression, solver.variances, solver.noise))
    misfit = plain.misfit(taps)
    noise = max(misfit / max(plain.rows - freedom, 1), plain.least_noise)
    crowded = freedom > CROWDED * plain.rows and not samples.is_transient
    if is_cut and solver.members[-1] >= EDGE * samples.taps:
        found["short_recording"] = notices.short_recording(reach.lags)
    elif crowded or freedom * noise > UNSETTLED * abs(plain.energy - misfit):
        found["short_recording"] = notices.short_recording()
    shown = plain.spectrum * float(taps**2 @ plain.energies) / noise
    if samples.taps > 1 and np.mean((plain.spectrum < DARK) & (shown < VISIBLE * samples.taps)) > NARROW:
        found.pop("periodic_input", None)
        found["narrow_band"] = notices.narrow_band()
    return found | _about_ratio(spec, samples, choice)


def _about_ratio(spec: FirSpec, samples: Samples, choice: Choice) -> dict[str, str]:
    plain, taps, shift = choice.plain, choice.solution.taps, choice.solution.shift
    noise, power = noise_in(samples, plain, taps), float(plain.energies.max()) / plain.total
    if spec.noise_ratio == "auto":
        unknown = noise_ratio.is_unknown(noise, taps, power)
        return {"noise_ratio_unknown": notices.noise_ratio_unknown()} if unknown else {}
    # The ratio in effect: the shift is bounded, so a wrong one may have done no harm.
    used = max(noise.residual_variance / shift - float(taps @ taps), 0.0) if shift else None
    if not noise_ratio.is_contradicted(noise, taps, used, power):
        return {}
    suggested = noise_ratio.suggested_ratio(noise, taps, used, power)
    suggested = suggested and suggested * samples.gain_unit * samples.gain_unit
    return {"noise_ratio": notices.noise_ratio(spec.noise_ratios[0], suggested)}


def _outside(recording: Recording, lags: range, samples: Samples, choice: Choice) -> dict[str, str]:
    """What the end of a recording says of a response outside `lags`."""
    u, y = recording[0][-SURVEYED - lags.stop :, 0], recording[1][-SURVEYED - lags.stop :]
    u = np.where(np.isfinite(u), u / samples.u_unit - samples.u_origin / samples.u_unit, 0.0)
    y = y / samples.y_unit - samples.y_origin / samples.y_unit
    residual, delay = y.copy(), samples.lags.start
    residual[delay:] -= oaconvolve(u, choice.solution.taps)[: max(len(y) - delay, 0)]
    first = delay + int(np.flatnonzero(choice.solution.taps).max(initial=-delay))
    seen = np.isfinite(y[first:])
    return survey(u, np.where(seen, y[first:], 0.0), np.where(seen, residual[first:], 0.0), 1.0 * seen, lags)
