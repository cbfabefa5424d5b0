"""The gain of a transfer function with feedback, and those of its poles that show in its response."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from ..arrays import Floats, Ints
from ..dictionary.poles import LONGEST
from .linearisation import EVIDENT
from .spread import Figure, Joint, Spread
from .transfer import Transfer

Stability = Literal["stable", "integrating", "unstable"]
NEAR_ONE, ON_CIRCLE = 0.1, 1e-6
"""Distances: of a pole that may be an integrator's from 1, and of one that is, for all that rounding can tell."""
FASTEST = math.exp(-2)
"""A smaller pole has died away within a sample."""
APART = 32
"""Lags between two paths of one input."""
FAINT, SLIGHT, STRONG = 0.01, 0.05, 0.15
"""Shares of the strongest mode, or of the response near a mode."""
RINGS, CRITICAL = 0.1, 0.99
"""Damping ratios: under the first a mode counts however faint it is, and over the second it is two equal lags."""
MOST_FIGURES = 8


class Resonance(NamedTuple):
    frequency: Figure
    """Undamped, in cycles a sample. A complex model's poles have no twins, and this is their angle, with its sign."""
    damping: Figure


class Dynamics(NamedTuple):
    stability: Stability = "stable"
    gain: Figure | None = None
    ramp: Figure | None = None
    """An integrator's rise in a sample, after a unit step."""
    time_constants: tuple[Figure, ...] = ()
    resonances: tuple[Resonance, ...] = ()
    poles: tuple[complex, ...] = ()
    """Those behind the figures, with any that do not decay."""
    drifts: bool = False
    """Whether a pole and a zero near 1 seem to follow a drift of the output."""


class _Mode(NamedTuple):
    pole: complex
    gradient: np.ndarray
    """Of the pole's logarithm, by the coefficients."""
    peak: float
    """Of its own part of the frequency response."""
    share: float
    """That part over the whole, at its natural frequency."""


def dynamics_of(transfer: Transfer, samples: int) -> Dynamics:
    """`samples` is the length of the record, if it is known."""
    if not len(transfer.a):
        return Dynamics(gain=_ratio(transfer, 0))
    if transfer.poles is None:
        # A has no zero within the unit circle if its phase comes back to where it began.
        around = fft.fft(transfer.denominator, 32 * len(transfer.denominator))
        phase = np.unwrap(np.angle(np.append(around, around[0])))
        stable = abs(phase[-1] - phase[0]) < 1 and (transfer.is_complex or transfer.denominator.sum() > 0)
        return Dynamics(gain=_ratio(transfer, 0)) if stable else Dynamics("unstable")
    if (steady := without_drift(transfer)) is not transfer:
        return dynamics_of(steady, samples)._replace(drifts=True)
    poles, found = transfer.poles, Dynamics(gain=_ratio(transfer, 0))
    distances = np.abs(poles - 1)
    is_near_one = _has_unit_root(transfer, distances.min(), samples)
    by_b = np.append(np.ones(len(transfer.b)), 0 * transfer.a)
    if is_near_one and len(transfer.b) > 1 and _vanishes(transfer, transfer.b.sum(), by_b):
        # A zero may cancel it, as when the model follows a drift. The gain is still the model's own.
        found = found._replace(drifts=True)
    elif is_near_one:
        poles, rise = poles[distances > max(distances.min(), ON_CIRCLE)], _ratio(transfer, 1)
        found = Dynamics("integrating", ramp=Figure(-rise.value, rise.error), poles=(1.0,))
    if len(growing := poles[np.abs(poles) > 1 - ON_CIRCLE**2]):
        single = growing if transfer.is_complex else growing[growing.imag == 0]
        found = Dynamics("unstable", poles=(*found.poles, *single.tolist()))
    path = _main_path(transfer)
    distinct = poles if transfer.is_complex else poles[poles.imag >= 0]
    modes = (_mode(transfer, path, pole) for pole in distinct.tolist() if abs(pole) > FASTEST)
    return _with_modes(found, transfer, sorted(filter(None, modes), key=lambda mode: -mode.peak))


def _turns(transfer: Transfer, pole: complex) -> bool:
    """Whether a pole's mode swings, and is no plain lag. No pole of a complex fit is exactly real."""
    if transfer.is_complex:
        return bool(abs(np.log(pole).real) < CRITICAL * abs(np.log(pole)))
    return bool(pole.imag or pole.real < 0)


def _vanishes(transfer: Transfer, value: complex, gradient: np.ndarray) -> bool:
    """Whether a sum of coefficients is zero within its error, or within rounding."""
    rounding = ON_CIRCLE**2 * float(np.abs(gradient) @ np.abs(np.append(transfer.b, transfer.a)))
    return bool(abs(value) <= np.fmax(EVIDENT * transfer.spread.error(gradient), rounding))


def _has_unit_root(transfer: Transfer, distance: float, samples: int) -> bool:
    gradient = np.append(0 * transfer.b, np.ones(len(transfer.a)))
    if math.isnan(transfer.spread.error(gradient)) and distance * (samples or math.inf) < 1:
        return True
    return distance < NEAR_ONE and _vanishes(transfer, transfer.denominator.sum(), gradient)


def without_drift(transfer: Transfer) -> Transfer:
    """Without any factor 1 − q that B and A have in common, which is no part of the response."""
    if not (len(transfer.a) and 1 < len(transfer.numerator) <= LONGEST):
        return transfer
    both = transfer.numerator, transfer.denominator
    is_shared = all(abs(each.sum()) <= ON_CIRCLE**2 * np.abs(each).sum() for each in both)
    return without_drift(_divided(transfer)) if is_shared else transfer


def _divided(transfer: Transfer) -> Transfer:
    """To divide by 1 − q is to add up."""
    b_lags, a_lags = np.arange(transfer.first, transfer.b_lags[-1]), np.arange(1, transfer.a_lags[-1])
    adding = block_diag(transfer.b_lags <= b_lags[:, None], transfer.a_lags <= a_lags[:, None])
    b, a = np.split(adding @ np.append(transfer.b, transfer.a), [len(b_lags)])
    known = transfer.spread
    spread = Joint(adding @ known.root) if isinstance(known, Joint) else Spread(np.full(len(adding), np.nan))
    return Transfer(b_lags, b, a_lags, a + 1, spread)


def _ratio(transfer: Transfer, derivative: int) -> Figure:
    """At q = 1: B over A, or over the `derivative` of A."""
    by_b, by_a = np.ones(len(transfer.b)), transfer.a_lags**derivative
    below = by_a @ transfer.a + (not derivative)
    value = by_b @ transfer.b / below
    return Figure(value.item(), transfer.spread.error(np.append(by_b, -value * by_a) / below))


def _main_path(transfer: Transfer) -> Ints:
    """The places in `b` of its strongest run of coefficients, less any at the ends that may be noise."""
    b, places = transfer.b, np.arange(len(transfer.b))
    evident = places[~(np.abs(b) < EVIDENT * transfer.spread.errors[places])]
    evident = evident if len(evident) else places
    runs = np.split(evident, np.flatnonzero(np.diff(transfer.b_lags[evident]) > APART) + 1)
    strongest = max(runs, key=lambda run: np.abs(b[run]).sum())
    return places[strongest[0] : strongest[-1] + 1]


def _mode(transfer: Transfer, path: Ints, pole: complex) -> _Mode | None:
    """None if a zero cancels the pole, to within their errors."""
    lags, b = transfer.b_lags[path] - transfer.b_lags[path[0]], transfer.b[path]
    powers = pole ** -transfer.a_lags.astype(float)
    slope = (transfer.a_lags * transfer.a) @ powers
    gradient = np.append(0 * transfer.b, powers / slope)
    # The mode's size is taken where the input has stopped acting, and the free decay begins.
    decays = pole ** (max(lags[-1] + 1 - transfer.a_lags[-1], 0) - lags.astype(float))
    excited, by_coefficients = b @ decays, -((lags * b) @ decays) * gradient
    by_coefficients[path] = decays
    if len(path) > 1 and _vanishes(transfer, excited, np.nan_to_num(by_coefficients, posinf=0, neginf=0)):
        return None
    # A double pole has no residue of its own, and is as strong as can be.
    residue, frequency = np.abs(excited / slope), min(abs(np.log(pole)), np.pi)
    near = Transfer(lags, b, transfer.a_lags, transfer.a, transfer.spread)
    if _turns(transfer, pole):
        share = _bump(near, pole)
    else:
        own = residue / abs(1 - pole * np.exp(-1j * frequency))
        share = own / abs(near.response(np.array([frequency / 2 / np.pi]))[0])
    return _Mode(pole, gradient, float(residue / np.abs(1 - abs(pole))), float(share))


def _bump(transfer: Transfer, pole: complex) -> float:
    """How far the response stands above its flanks at a pair of poles, as a share of what the pair alone would do."""
    rate = np.log(pole)
    flanks = 2 * max(abs(rate.real / rate), ON_CIRCLE) * np.array([-1, 0, 1])
    if transfer.is_complex:
        frequencies = (rate.imag + abs(rate) * flanks) / 2 / np.pi
    else:
        frequencies = np.minimum(abs(rate) * np.exp(flanks), np.pi) / 2 / np.pi
    delay = np.exp(-2j * np.pi * frequencies)
    alone = 1 / np.prod([1 - each * delay for each in _with_twin(transfer, pole)], axis=0)
    whole, own = np.log(np.abs([transfer.response(frequencies), alone])) @ [-1, 2, -1]
    return float(whole / own) if np.isfinite(whole / own) else 1.0


def _with_twin(transfer: Transfer, pole: complex) -> list[complex]:
    return [pole, pole.conjugate()] if pole.imag and not transfer.is_complex else [pole]


def _with_modes(found: Dynamics, transfer: Transfer, modes: list[_Mode]) -> Dynamics:
    """`modes` come strongest first."""
    constants: list[Figure] = []
    resonances, poles, error = [], list(found.poles), transfer.real_error
    for pole, gradient, peak, share in modes:
        rate, strength = complex(np.log(pole)), 1.0 if peak == modes[0].peak else peak / modes[0].peak
        if not _turns(transfer, pole):
            # A slow tail shows even if it is slight. A fast lag shows only by what it does to the start.
            slow = abs(pole) >= abs(modes[0].pole)
            if abs(pole) < 1 and (
                share > SLIGHT if slow else strength > STRONG or (share > 0.5 and strength > FAINT)
            ):
                constants.append(Figure(-1 / rate.real, error(gradient) / rate.real**2))
                poles.append(pole)
            continue
        damping, relative = -rate.real / abs(rate), gradient / rate
        doubt = error(-1j * relative * rate.imag / abs(rate))
        if not (share > 0.5 and (damping < RINGS or strength > SLIGHT)):
            continue
        poles += _with_twin(transfer, pole)
        if transfer.is_complex:
            centre = Figure(rate.imag / 2 / np.pi, error(-1j * gradient) / 2 / np.pi)
            resonances.append(Resonance(centre, Figure(damping, doubt)))
        elif damping > CRITICAL or (damping > 0.5**0.5 and damping + 2 * doubt > 1):
            constants += [Figure(-1 / rate.real, transfer.spread.error(gradient) / rate.real**2)] * 2
        else:
            frequency = abs(rate) / 2 / np.pi
            resonances.append(
                Resonance(Figure(frequency, frequency * error(relative)), Figure(damping, doubt))
            )
    return found._replace(
        time_constants=tuple(sorted(constants, reverse=True)[:MOST_FIGURES]),
        resonances=tuple(resonances[:MOST_FIGURES]),
        poles=tuple(poles),
    )


def settling_time(poles: tuple[complex, ...]) -> float:
    """Samples in which the slowest pole decays to a 400th, or the fastest grows as much. 0 if none moves."""
    rates: Floats = np.log(np.abs(np.array(poles)))
    rates = rates[np.abs(rates) > ON_CIRCLE**2]
    return float(6 / abs(rates.max())) if len(rates) else 0.0
