"""Reading an FIR filter with the automatic penalty from a checkpoint of format 1.

The filter of format 1 kept sums over every lag. Its taps, their standard errors, its inputs and its figures carry
over, and the new filter starts from them as from a fitted model.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...dictionary.terms import CONSTANT, tap_names
from ...model import Model
from ...numerics.jit import Record, records
from ...specs import FirSpec
from .. import checkpoint, stored_names


class _Support(NamedTuple):
    taps: Ints
    coef: Floats
    variance: Floats


class _Window(NamedTuple):
    now: Record


class _Guards(NamedTuple):
    errors: Record


class _Stored(NamedTuple):
    now: Record
    guards: _Guards
    line: Floats
    window: _Window
    support: _Support


class Released(NamedTuple):
    model: Model
    past: Floats
    """The inputs within reach, oldest first."""
    figures: dict[str, float]
    """The running figures behind its residual level and fit."""
    warm: bool


def read(spec: FirSpec, header: dict[str, Any], payload: memoryview) -> Released:
    room, figures = header["room"], ("weight", "error_power", "output_mean", "output_power")
    stored = _Stored(
        records(active=0, position=0, has_prior=0, constant=0.0, constant_variance=0.0),
        _Guards(records(**dict.fromkeys(figures, 0.0))),
        np.zeros(2 * spec.lags.stop),
        _Window(records(excluded=0, input_origin=0.0, output_origin=0.0)),
        _Support(np.zeros(room, np.int64), np.zeros(room), np.zeros(room)),
    )
    checkpoint.load(header, payload, stored, stored_names.FIR_1)
    now, origins, errors = stored.now[0], stored.window.now[0], stored.guards.errors[0]
    taps, coef, variance = (array[: now["active"]] for array in stored.support)
    names = [*tap_names(spec, taps.tolist()), CONSTANT]
    constant = now["constant"] + origins["output_origin"] - origins["input_origin"] * coef.sum()
    terms = dict(zip(names, [*coef, constant], strict=True))
    deviations = dict(zip(names, np.sqrt(np.abs([*variance, now["constant_variance"]])), strict=True))
    return Released(
        Model(spec, terms, deviations, header["samples"], residual=float(errors["error_power"]) ** 0.5),
        stored.line[now["position"] :][: spec.lags.stop][::-1, None],
        {name: float(errors[name]) for name in figures},
        bool(origins["excluded"] or now["has_prior"]),
    )
