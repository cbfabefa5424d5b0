"""An estimate as a `Model`, whose terms are the coefficients of A and B in the user's units; and the way back."""

import math
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from ...arrays import Floats
from ...covariance import Covariance, PathErrors
from ...dictionary.curves import Curve, RunningSum
from ...dictionary.terms import CONSTANT, Factor, Term, expansion, name_of, parse_term
from ...model import POOR_FIT, Confidence, Model
from ...specs import AutoSpec, NarmaxSpec
from .diagnosis import covariance_root
from .estimation import Estimate, moved
from .moving_average import moving_average
from .signals import Signals
from .structure import Path, Sensor, Structure, filtered, in_lags, knots_of, running_sum

FAINT = 1e-3
"""Errors that are a smaller share of the output get no noise terms."""
NOISE_ROWS = 4096
"""The latest, to which the noise terms are fitted."""
BEYOND = 2.0
"""A sensor's curve is taken to hold this many times as far from its centre as the recording went."""


def _listed(structure: Structure) -> list[Term]:
    terms: list[Term] = [(), *((Factor(0, lag),) for lag in range(1, len(structure.whole_denominator)))]
    for number, path in enumerate(structure.paths, 1):
        terms += [
            (Factor(number, lag),) * (power + 1) for power in range(len(path.curve)) for lag in path.lags
        ]
    return terms


def _level(estimate: Estimate, coef: Floats) -> float:
    """Under a noise that wanders, the plain mean is the safer guess at it."""
    return float(coef[estimate.layout.baseline][0] + estimate.residual.mean())


def _centred(estimate: Estimate, change: Floats) -> Floats:
    """The coefficients of `_listed` about the signals' origins, after a change of the Jacobian's parameters."""
    layout, signals, count = estimate.layout, estimate.problem.signals, len(estimate.coef)
    coef, structure = estimate.coef + change[:count], moved(estimate.structure, change[count:])
    if structure.integrates:
        drive = coef[layout.baseline][1] / (len(signals.y) - 1)
    else:
        drive = _level(estimate, coef) - (coef[layout.bends][0] if structure.sensor == "magnitude" else 0.0)
    constant = signals.scales[0] * drive * structure.denominator.sum()
    parts = [np.array([constant]), -structure.whole_denominator[1:]]
    for path, place, scale in zip(structure.paths, layout.paths, signals.scales[1:], strict=True):
        numerator = signals.scales[0] * in_lags(coef[place])
        parts += [numerator * value / scale ** (power + 1) for power, value in enumerate(path.curve)]
    return np.concatenate(parts)


def _curve(estimate: Estimate) -> Curve | None:
    signals, sensor = estimate.problem.signals, estimate.structure.sensor
    if sensor == "linear":
        return None
    scale = signals.scales[0]
    centre = signals.origins[0] + scale * _level(estimate, estimate.coef)
    if sensor == "magnitude":
        return Curve(centre=centre, rectifies=True)
    square, cube = [*estimate.coef[estimate.layout.bends], 0.0][:2]
    span = BEYOND * scale * np.abs(estimate.inner[estimate.problem.rows]).max()
    return Curve(centre=centre, square=square / scale, cube=cube / scale**2, span=span)


def _running_sum(estimate: Estimate) -> RunningSum | None:
    (_, pieces, summed), signals = estimate.structure.baseline, estimate.problem.signals
    if summed is None:
        return None
    values = signals.scales[0] * np.append(0.0, estimate.coef[estimate.layout.baseline][1:])
    knots = knots_of(running_sum(signals, summed), pieces)
    return RunningSum(input=summed + 1, knots=knots.tolist(), values=values.tolist())


def _noise_terms(estimate: Estimate, given: AutoSpec, fields: dict[str, object]) -> tuple[Floats, float]:
    """The coefficients of e[k-1] and on, and the standard deviation of the equation's errors with them."""
    a = estimate.structure.whole_denominator
    errors = lfilter(a, 1.0, estimate.residual)[len(a) - 1 :][-NOISE_ROWS:]
    most = len(a) + estimate.noise.size - 1 if errors.std() > FAINT else 0
    while most and not _is_possible(given, fields | {"e_lags": most}):
        most -= 1
    coef = moving_average(errors, most, a)
    return coef, math.sqrt(np.mean(lfilter([1.0], np.append(1.0, coef), errors) ** 2))


def _is_possible(given: AutoSpec, fields: dict[str, object]) -> bool:
    try:
        return bool(given.narmax(**fields))
    except ValueError:
        return False


def _gram(estimate: Estimate, terms: list[Term]) -> Floats:
    """Of the terms about the origins, from which a NARMAX filter can carry on."""
    signals, rows = estimate.problem.signals, estimate.problem.rows
    y, e = estimate.output.copy(), np.zeros(len(signals.y))
    y[rows], e[rows] = signals.y[rows], estimate.innovations
    lines = np.array([y, *signals.u, e]) * np.append(signals.scales, signals.scales[0])[:, None]
    columns = np.ones((len(terms), len(rows)))
    for column, term in zip(columns[1:], terms[1:], strict=True):
        column[:] = filtered(lines[term[0].signal], signals.runs, term[0].lag, np.ones(1), 1)[0, rows] ** len(
            term
        )
    return np.asarray(columns @ columns.T)


def model_of(estimate: Estimate, given: AutoSpec, paths: tuple[PathErrors | None, ...]) -> Model:
    """The estimate must have whole lags. The model has no notices yet."""
    structure, signals, inputs = estimate.structure, estimate.problem.signals, given.inputs
    lags = tuple(tuple(path.lags) for path in structure.paths)
    fields: dict[str, object] = {
        "y_lags": max(len(structure.whole_denominator) - 1, int(not structure.used)),
        "u_lags": lags if inputs > 1 else 1 if lags[0] == (1,) else lags[0],
        "degree": max((len(structure.paths[number].curve) for number in structure.used), default=1),
    }
    noise, residual = _noise_terms(estimate, given, fields)
    terms = [*_listed(structure), *((Factor(inputs + 1, lag + 1),) for lag in range(len(noise)))]
    steps, origins = 1e-3 * np.eye(len(estimate.jacobian)), np.append(signals.origins, 0.0)
    coef = np.append(_centred(estimate, 0 * steps[0]), noise)
    slopes = np.array([_centred(estimate, step) - _centred(estimate, -step) for step in steps]).T / 2e-3
    root, rows = slopes @ covariance_root(estimate), len(estimate.innovations)
    # The noise terms only stand for the noise model, and get the errors that they would have if they were small.
    root = np.block(
        [
            [root, np.zeros((len(root), len(noise)))],
            [np.zeros((len(noise), root.shape[1])), np.eye(len(noise)) / rows**0.5],
        ]
    )
    found, weights = expansion(terms, (-origins).tolist())
    names = [name_of(term, inputs) for term in found]
    values = dict(zip(names, (coef @ weights).tolist(), strict=True))
    values[CONSTANT] += float(origins[0])
    share, curve = (
        max(0.0, 1 - residual**2) if signals.y[estimate.problem.rows].std() else 0.0,
        _curve(estimate),
    )
    return Model(
        given.narmax(**fields, e_lags=len(noise)),
        values,
        dict(zip(names, np.linalg.norm(weights.T @ root, axis=1).tolist(), strict=True)),
        int(np.isfinite(signals.y).sum()),
        "tracking" if share >= POOR_FIT else "poor_fit",
        signals.scales[0] * residual,
        share,
        Confidence(
            samples=rows,
            origins=origins.tolist(),
            terms=tuple(name_of(term, inputs) for term in terms),
            coef=coef.tolist(),
            information=_gram(estimate, terms).tolist(),
        ),
        covariance=Covariance.of_root(terms, root, origins),
        means=(*signals.origins[1:].tolist(), float(origins[0])) if curve or fields["degree"] != 1 else (),
        paths=paths,
        curve=curve,
        running_sum=_running_sum(estimate),
    )


def polynomials_of(model: Model) -> tuple[Floats, list[dict[tuple[int, int], float]]]:
    """Of a model that `model_of` made: A, and for each input the coefficient of each lag and power."""
    assert isinstance(model.spec, NarmaxSpec)
    a, paths = (
        np.eye(1, len(model.spec.lags[0]) + 1)[0],
        [dict[tuple[int, int], float]() for _ in range(model.spec.inputs)],
    )
    for name, value in model.terms.items():
        if (term := parse_term(name, model.spec.inputs)) and term[0].signal == 0:
            a[term[0].lag] = -value.real
        elif term and term[0].signal <= model.spec.inputs:
            paths[term[0].signal - 1][term[0].lag, len(term)] = value.real
    return np.trim_zeros(a, "b"), paths


def structure_of(model: Model, signals: Signals) -> tuple[Structure, Floats]:
    """A start for fitting such a model again, and its inner signal for these inputs."""
    (a, by_input), curve, paths = polynomials_of(model), model.curve, []
    integrates = abs(a.sum()) < 1e-13 * np.abs(a).sum()
    inner = np.zeros(len(signals.y))
    for own, u, origin, scale in zip(
        by_input, signals.u, signals.origins[1:], signals.scales[1:], strict=True
    ):
        if not own:
            paths.append(Path())
            continue
        lags, degree = [lag for lag, _ in own], max(power for _, power in own)
        strongest = max(own, key=lambda key: (key[1], abs(own[key])))[0]
        in_units = np.polynomial.Polynomial(
            [0.0, *(own.get((strongest, power + 1), 0.0) for power in range(degree))]
        )
        bend = np.append(in_units(np.polynomial.Polynomial([origin, scale])).coef, [0.0, 0.0])[1 : degree + 1]
        shape = tuple((bend / bend[np.abs(bend).argmax()]).tolist()) if degree > 1 else (1.0,)
        paths.append(Path(float(min(lags)), max(lags) - min(lags) + 1, shape))
        for (lag, power), value in own.items() if curve else ():
            inner += value * filtered((origin + scale * u) ** power, signals.runs, lag, a, 1)[0]
    sensor: Sensor = "linear"
    if curve:
        sensor = "magnitude" if curve.rectifies else "cubic" if curve.cube else "square"
        inner += model.terms.get(CONSTANT, 0.0).real / a.sum() - curve.centre
    structure = Structure(tuple(paths), a.cumsum()[:-1] if integrates else a, bool(integrates), sensor)
    return replace(structure, whole_lags=True), inner / signals.scales[0]
