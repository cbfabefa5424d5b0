"""A model's figures, in seconds and hertz."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from .. import pairs
from ..covariance import PathErrors
from ..specs import FirSpec, NarmaxSpec
from .arrivals import (
    MOST_ARRIVALS,
    Arrival,
    delay_spread,
    each_tap,
    fit_sincs,
    is_delay_line,
    least_evidence,
    strongest_peaks,
)
from .dead_time import dead_time, onset
from .linearisation import Parts, linearise, signal_of
from .poles import Dynamics, Resonance, dynamics_of
from .reduction import cost, fit_poles
from .regression import EXPLAINED, TapRegression
from .responses import response_variances
from .spread import Figure
from .transfer import Transfer, polar


class _Reading(NamedTuple):
    dynamics: Dynamics = Dynamics()
    delay: Figure | None = None
    arrivals: tuple[Arrival, ...] = ()
    delay_spread: Figure | None = None


@np.errstate(all="ignore")
def summarise(model: Parts, input: int | None) -> dict[str, Any]:
    (transfer, point, image_rejection), spec = linearise(model, input), model.spec
    dynamics, delay, arrivals, spread = _read(transfer, model.samples)
    if not spec.inputs:
        dynamics, delay, arrivals, spread = dynamics._replace(gain=None, ramp=None), None, (), None
    rate, number = spec.rate or 1.0, signal_of(spec.inputs, input)
    if model.paths and (path := model.paths[number - 1]) and len(transfer.a):
        dynamics, delay = _widened(dynamics, path), Figure(path.dead_time, path.dead_time_error)
    figures = {"gain": (dynamics.gain, 1.0), "delay": (delay, 1 / rate), "ramp": (dynamics.ramp, rate)}
    if spec.complex:
        (gain, phase), (ramp, ramp_phase) = (
            polar(figure) if figure else (None, None) for figure in (dynamics.gain, dynamics.ramp)
        )
        figures |= {
            "gain": (gain, 1.0),
            "ramp": (ramp, rate),
            "phase": (phase or ramp_phase, 1.0),
            "delay_spread": (spread, 1 / rate),
            "carrier_offset": (Figure(model.carrier_offset, math.nan), rate),
            "image_rejection": (image_rejection, 1.0),
        }
    whole = _fields(**figures)
    constants = [_scaled(constant, 1 / rate) for constant in dynamics.time_constants]
    errors = whole.pop("errors") | {"time_constants": [error for _, error in constants]}
    levels = None if point is None else [_level(level) for level in point.tolist()]
    return whole | {
        "time_constants": [value for value, _ in constants],
        "resonances": [_fields(frequency=(f, rate), damping=(d, 1.0)) for f, d in dynamics.resonances],
        "arrivals": [
            _fields(delay=(d, 1 / rate), gain=(g, 1.0), **({"phase": (p, 1.0)} if p else {}))
            for d, g, p in arrivals
        ],
        "stability": dynamics.stability,
        "drift": dynamics.drifts,
        "errors": errors,
        "units": _units(spec, number),
        "input": number if spec.inputs else None,
        "operating_point": levels and {"u": levels[1:], "y": levels[0]},
    }


def _widened(dynamics: Dynamics, path: PathErrors) -> Dynamics:
    """With errors that allow for the doubt about the structure."""

    def at_least(figure: Figure, share: float) -> Figure:
        return Figure(figure.value, float(np.maximum(figure.error, share * abs(figure.value))))

    slowest, others = dynamics.time_constants[:1], dynamics.time_constants[1:]
    return dynamics._replace(
        gain=dynamics.gain and at_least(dynamics.gain, path.gain_error),
        ramp=dynamics.ramp and at_least(dynamics.ramp, path.gain_error),
        time_constants=(*(at_least(each, path.time_constant_error) for each in slowest), *others),
    )


def _read(transfer: Transfer, samples: int) -> _Reading:
    if not len(transfer.b):
        return _Reading(Dynamics(gain=Figure(0.0, math.nan)))
    if not transfer.is_readable:
        return _Reading()
    if not len(transfer.a):
        return _read_taps(transfer)
    dynamics = dynamics_of(transfer, samples)
    return _Reading(dynamics, dead_time(transfer, dynamics.poles))


def _read_taps(transfer: Transfer) -> _Reading:
    """As a few echoes or a few poles, whichever explain them better, and otherwise by their peaks."""
    variances = response_variances(transfer, np.zeros(1))[:, 0]
    gain = Figure(
        transfer.b.sum().item(), math.sqrt(variances.sum() if transfer.is_complex else variances[0])
    )
    regression = TapRegression(transfer, beside=1)
    poles = fit_poles(transfer, regression)
    settled = poles and poles[1].is_within_errors and len(transfer.b) > 2 * MOST_ARRIVALS
    sincs = None if settled else fit_sincs(transfer, regression)
    if poles and not (sincs and cost(sincs[1]) < cost(poles[1])):
        reduced, solution = poles
        dynamics = dynamics_of(reduced, 0)
        if dynamics.stability == "stable" and dynamics.poles:
            # Poles that fit within the errors know the faint tail too, which the taps have lost in the noise.
            dynamics = dynamics if solution.is_within_errors else dynamics._replace(gain=gain)
            delay = Figure(dead_time(reduced, dynamics.poles).value, onset(transfer)[1])
            return _Reading(dynamics if transfer.spread.is_joint else _without_errors(dynamics), delay)
    if is_delay_line(transfer, sincs[1] if sincs else None):
        found = profile = each_tap(transfer)
    elif sincs and sincs[1].left < EXPLAINED:
        found = profile = sincs[0]
    else:
        found, profile = strongest_peaks(transfer), each_tap(transfer) if transfer.is_complex else []
    arrivals = tuple(
        each._replace(delay=Figure(max(transfer.first + each.delay.value, 0.0), each.delay.error))
        for each in found
        if not abs(each.gain.value) < least_evidence(transfer) * each.gain.error
    )
    delay = arrivals[0].delay if arrivals else dead_time(transfer, ())
    return _Reading(
        Dynamics(gain=gain), delay, arrivals, delay_spread(profile) if transfer.is_complex else None
    )


def _without_errors(dynamics: Dynamics) -> Dynamics:
    def bare(figure: Figure) -> Figure:
        return Figure(figure.value, math.nan)

    return dynamics._replace(
        gain=dynamics.gain and bare(dynamics.gain),
        time_constants=tuple(map(bare, dynamics.time_constants)),
        resonances=tuple(Resonance(*map(bare, mode)) for mode in dynamics.resonances),
    )


def _number(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None


def _level(value: complex) -> Any:
    return pairs.to_json(value + 0.0) if cmath.isfinite(value) else None


def _scaled(figure: Figure | None, unit: float) -> tuple[float | None, float | None]:
    if not figure or (value := _number(figure.value * unit)) is None:
        return None, None
    return value, _number(figure.error * unit)


def _fields(**figures: tuple[Figure | None, float]) -> dict[str, Any]:
    scaled = {name: _scaled(*pair) for name, pair in figures.items()}
    errors = {name: error for name, (_, error) in scaled.items()}
    return {name: value for name, (value, _) in scaled.items()} | {"errors": errors}


def _units(spec: FirSpec | NarmaxSpec, number: int) -> dict[str, str]:
    below, above = (spec.units[number - 1], spec.units[-1]) if spec.units and spec.inputs else ("", "")
    below = f"({below})" if set(below) & set("/*· ") else below
    return {
        "time": "s" if spec.rate else "samples",
        "frequency": "Hz" if spec.rate else "cycles/sample",
        "gain": f"{above or 'unit'}/{below or 'unit'}" if above or below else "",
    }
