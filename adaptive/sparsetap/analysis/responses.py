"""Step, impulse and frequency responses, with bands that hold the truth 95% of the time at each point."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve

from ..arrays import Floats, Values, as_floats, energy_of, squared
from .linearisation import Parts, linearise
from .poles import dynamics_of, settling_time, without_drift
from .reduction import fit_poles
from .regression import TapRegression
from .spread import Coloured, Joint, on_bins, spectrum_at
from .transfer import Complexes, Transfer, shifted, transform, waves

BAND = 1.96
"""Standard errors."""
FEWEST_SAMPLES, MOST_SETTLING, MOST_SAMPLES = 20, 65_536, 2**21
POINTS, MOST_POINTS = 512, 65_536
EVEN = np.linspace(0, 0.5, POINTS + 1)[1:]
CHUNK = 2048
"""Times or frequencies whose derivatives exist at once."""
WEAK, HIDDEN = 30.0, 10.0
"""A band in which the input is this much weaker than on average may hide taps of this many variances."""


class TimeResponse(NamedTuple):
    """`low` and `high` are NaN where the error is not known. Complex ones bound each of the two parts."""

    time: Floats
    """In seconds, or in samples without a rate."""
    value: Values
    low: Values
    high: Values


class FrequencyResponse(NamedTuple):
    """Magnitudes are ratios, not dB, and phases are in radians, unwrapped. Unknown bounds are NaN."""

    frequency: Floats
    """In hertz, or in cycles a sample without a rate."""
    response: Complexes
    magnitude: Floats
    magnitude_low: Floats
    magnitude_high: Floats
    phase: Floats
    phase_low: Floats
    phase_high: Floats


@np.errstate(all="ignore")
def time_response(model: Parts, input: int | None, samples: int | None, step: bool) -> TimeResponse:
    if samples is not None and not (isinstance(samples, int | np.integer) and 1 <= samples <= MOST_SAMPLES):
        raise ValueError(f"samples must be a whole number from 1 to {MOST_SAMPLES:,}, not {samples!r}")
    transfer = _responding(model, input)
    count = int(samples or transfer.first + _duration(transfer, model.samples))
    length = max(count - transfer.first, 1)
    value = transfer.impulse(length)
    variance = _fed_back(transfer, value, step) if len(transfer.a) else _of_taps(transfer, length, step)
    if poles := _poles_behind(transfer):
        apart = np.pad(poles.impulse(length), (poles.first - transfer.first, 0))[:length] - value
        variance = _reaching(variance, apart.cumsum() if step else apart)
    value, margin = (
        np.pad(part, (min(transfer.first, count), 0))[:count]
        for part in (value.cumsum() if step else value, BAND * np.sqrt(variance))
    )
    margin = margin * (1 + 1j) / 2**0.5 if transfer.is_complex else margin
    return TimeResponse(np.arange(count) / (model.spec.rate or 1.0), value, value - margin, value + margin)


def _responding(model: Parts, input: int | None) -> Transfer:
    """The system that the summary describes."""
    transfer = linearise(model, input).transfer
    return without_drift(transfer) if transfer.is_readable else transfer


def _poles_behind(transfer: Transfer) -> Transfer | None:
    """Any that explain taps to within their errors. They know the tail that a fit has lost in the noise, or shrunk."""
    if len(transfer.a) or transfer.spread.spectrum is None or transfer.is_complex or not transfer.is_readable:
        return None
    found = fit_poles(transfer, TapRegression(transfer, beside=1))
    return found[0] if found and found[1].is_within_errors else None


def _reaching(variance: Floats, apart: Floats) -> Floats:
    """Raised until the band reaches past another estimate, by half of a standard error."""
    return np.asarray(np.maximum(variance, ((np.abs(apart) + np.sqrt(variance) / 2) / BAND) ** 2))


def _settling(transfer: Transfer, samples: int) -> float:
    if not (len(transfer.a) and transfer.is_readable):
        return 0.0
    dynamics = dynamics_of(transfer, samples)
    usual = len(transfer.denominator) * (2 if dynamics.stability == "stable" and dynamics.poles else 12)
    settling = settling_time(dynamics.poles)
    return min(
        settling if dynamics.stability == "unstable" and settling else max(settling, usual), MOST_SETTLING
    )


def _duration(transfer: Transfer, samples: int) -> int:
    """Samples from the lag `first` that show the whole response, and a level stretch after it."""
    shown = len(transfer.numerator) + _settling(transfer, samples)
    return int(max(shown + (transfer.first + len(transfer.numerator)) / 10, FEWEST_SAMPLES))


def _of_taps(transfer: Transfer, length: int, step: bool) -> Floats:
    spread, lags = transfer.spread, transfer.b_lags - transfer.first
    if not step:
        return np.pad(transfer.dense(spread.errors**2), (0, length))[:length]
    if isinstance(spread, Coloured):
        rise = np.pad(spread.kernel.cumsum(), (0, length), "edge")[:length]
        return np.asarray(np.abs(fftconvolve(spread.powers, squared(rise))[:length]))
    if isinstance(spread, Joint):
        sums = np.sum(squared(spread.root.cumsum(axis=0)), axis=1)
    else:
        sums = np.where(lags, np.nan, spread.errors**2)
    return np.asarray(np.append(0.0, sums)[np.searchsorted(lags, np.arange(length), "right")])


def _fed_back(transfer: Transfer, impulse: Values, step: bool) -> Floats:
    if not transfer.spread.is_joint:
        return np.full(len(impulse), np.nan)
    by_b, by_a = (transfer.fed_back(signal) for signal in (np.eye(1, len(impulse))[0], -impulse))
    by_b, by_a = (by_b.cumsum(), by_a.cumsum()) if step else (by_b, by_a)
    lags = transfer.b_lags - transfer.first
    gradients = (
        np.hstack([shifted(by_b, times, lags), shifted(by_a, times, transfer.a_lags)])
        for times in np.split(np.arange(len(impulse)), range(CHUNK, len(impulse), CHUNK))
    )
    return np.concatenate([transfer.spread.variance(part) for part in gradients])


@np.errstate(all="ignore")
def frequency_response(model: Parts, input: int | None, frequencies: ArrayLike | None) -> FrequencyResponse:
    transfer, rate = _responding(model, input), model.spec.rate or 1.0
    if frequencies is None:
        given = _frequencies(transfer, model.samples) * rate
    else:
        given = _checked(frequencies, rate, transfer.is_complex)
    cycles = given / rate
    parts = np.split(cycles, range(CHUNK, len(cycles), CHUNK))
    response = np.concatenate([transfer.response(part) for part in parts])
    variances = np.hstack([response_variances(transfer, part) for part in parts])
    if poles := _poles_behind(transfer):
        theirs = poles.response(cycles) * np.exp(-2j * np.pi * cycles * (poles.first - transfer.first))
        apart = (theirs - response) * np.exp(-1j * np.angle(response))
        variances = _reaching(variances, np.array([apart.real, apart.imag]))
    along, across = BAND * np.sqrt(variances)
    # The turns that the main delay makes between two frequencies are known, and need no unwrapping.
    main, size = int(np.abs(transfer.numerator).argmax()), np.abs(response)
    turned = np.nan_to_num(np.angle(response * np.exp(2j * np.pi * cycles * main)))
    phase = np.unwrap(turned)
    if transfer.is_complex:
        phase -= (phase - turned)[np.abs(cycles).argmin()]
    phase -= 2 * np.pi * cycles * (transfer.first + main)
    swing = np.where(np.maximum(along, across) >= size, np.pi, np.arcsin(across / size))
    magnitudes = (
        size,
        np.maximum(size - along, 0.0),
        np.hypot(size + along, np.where(swing == np.pi, across, 0.0)),
    )
    response *= np.exp(-2j * np.pi * cycles * transfer.first)
    return FrequencyResponse(given, response, *magnitudes, phase, phase - swing, phase + swing)


def _checked(frequencies: ArrayLike, rate: float, two_sided: bool) -> Floats:
    values = as_floats(frequencies, "frequencies")
    if values.ndim != 1 or not 0 < len(values) <= MOST_POINTS:
        raise ValueError(f"frequencies must be a list of 1 to {MOST_POINTS:,} numbers")
    if not (((values >= 0) | two_sided) & (np.abs(values) <= rate / 2 * (1 + 1e-12))).all():
        lowest = f"{-rate / 2:g}" if two_sided else "0"
        raise ValueError(f"frequencies must lie from {lowest} to half of the rate, which is {rate / 2:g}")
    return values


def _frequencies(transfer: Transfer, samples: int) -> Floats:
    """Evenly spaced for taps. With poles they are spaced by ratio, and crowd where one rings.

    Those of a complex model lie on both sides of 0, and are evenly spaced too.
    """
    settling = _settling(transfer, samples)
    grid = np.geomspace(0.1 / max(settling, 100), 0.5, POINTS) if settling else EVEN
    if transfer.is_complex:
        grid = np.union1d(EVEN, grid[::4])
        grid = np.concatenate([-grid[::-1], [0.0], grid])
    if not settling:
        return grid
    peaks = [
        frequency.value * (1 + damping.value * np.linspace(-4, 4, 17))
        for frequency, damping in dynamics_of(transfer, samples).resonances
        if damping.value
    ]
    return np.unique(np.clip(np.concatenate([grid, *peaks]), grid[0], 0.5))


def response_variances(transfer: Transfer, frequencies: Floats) -> Floats:
    """Of the response along itself, which moves the magnitude, and across, which moves the phase."""
    spread, response = transfer.spread, transfer.response(frequencies)
    if isinstance(spread, Coloured):
        # The error is circular but near 0 and half of the rate, where that of real taps is real.
        whole = spread.powers.sum()
        real = 0 * frequencies if transfer.is_complex else np.abs(transform(spread.powers, 2 * frequencies))
        return np.array([whole + real, np.abs(whole - real)]) * spectrum_at(spread.spectrum, frequencies) / 2
    if not spread.is_joint and len(spread.errors) != 1:
        return np.full((2, len(frequencies)), np.nan)
    by_b, by_a = waves(frequencies, transfer.b_lags - transfer.first), waves(frequencies, transfer.a_lags)
    turn = np.exp(-1j * np.angle(response)) / transform(transfer.denominator, frequencies)
    gradients = np.hstack([by_b, -response[:, None] * by_a]) * turn[:, None]
    variances = np.array([transfer.real_variance(gradients), transfer.real_variance(-1j * gradients)])
    if spread.spectrum is None:
        return variances
    # A few taps fix the response at every frequency, but only if the others are nought. Where the input was weak,
    # the data could not have shown that they are not.
    usual = 1 / np.mean(1 / on_bins(spread.spectrum, POINTS))
    unseen = HIDDEN * (spectrum_at(spread.spectrum, frequencies) - WEAK * usual)
    return np.asarray(np.maximum(variances, np.minimum(unseen, energy_of(transfer.b))))
