"""Compiling every kernel ahead of its first use."""

import functools
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..arrays import Values
from ..dictionary.curves import Curve
from ..specs import AnySpec, parse_spec
from .automatic.engine import FIRST_TRIAL
from .engine import Engine
from .kinds import engine_for

DENSE = 2048
"""Samples that are enough for the dense estimator to have its turn."""
_SPECS: dict[str, list[tuple[dict[str, Any], int]]] = {
    "narmax": [
        ({"auto": True}, FIRST_TRIAL),
        ({"auto": True, "degree": 2}, FIRST_TRIAL),
        ({"penalty": 0.01}, 64),
    ],
    "fir": [
        ({"taps": 4, "penalty": {"weight": 1, "low": 0.1, "high": 0.2}}, DENSE),
        ({"taps": 4}, DENSE),
        ({"taps": 256, "auto": True}, DENSE),
    ],
}


def warm_up(kind: Literal["fir", "narmax"] | None = None, *, complex: bool = False) -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits for the compiler.

    With a `kind`, only what filters of that kind need. Complex signals have kernels of their own: with `complex`,
    those are compiled instead.
    """
    for name in [kind] if kind else _SPECS:
        _exercise(name, complex)


def warm_up_for(spec: AnySpec) -> None:
    """All that a filter for this spec may come to need."""
    warm_up(spec.kind, complex=spec.complex)
    if spec.kind != "narmax" and spec.inputs > 1:
        _exercise_coherent_inputs(spec.complex)


def _taught(fields: dict[str, Any], u: Values, y: Values) -> Engine:
    spec = parse_spec(fields)
    engine, y = engine_for(spec)(spec), y.astype(spec.dtype)
    engine.run(np.ascontiguousarray(u, spec.dtype), y, np.empty_like(y))
    return engine


@functools.cache
def _exercise_coherent_inputs(is_complex: bool) -> None:
    common, own = np.random.default_rng(0).normal(size=(2, DENSE))
    u, y = np.column_stack([common, common + 0.3 * own]), np.convolve(common + own, own[:200])[:DENSE]
    _taught({"kind": "fir", "taps": 250, "inputs": 2, "complex": is_complex}, u, y)


@functools.cache
def _exercise(kind: str, is_complex: bool) -> None:
    u, noise = np.random.default_rng(0).normal(size=(2, DENSE))
    if is_complex:
        u = u + 1j * np.roll(noise, DENSE // 2)
    if kind == "fir":
        y = np.convolve(u, u[:200])[:DENSE]
    elif is_complex:
        y = u + 0.2 * u * abs(u) ** 2 + 0.1 * noise
    else:
        y = np.convolve(u + 0.5 * u * u, 0.7 ** np.arange(32.0))[:DENSE] + 0.1 * noise
    for fields, count in _SPECS[kind]:
        if is_complex and "penalty" in fields:
            continue
        engine = _taught({"kind": kind, "complex": is_complex} | fields, u[:count, None], y[:count])
        engine.gap(None)
        engine.retune(engine.spec.model_copy(update={"forgetting": 0.9}))
        model = engine.model()
    has_curves = kind == "narmax" and not is_complex
    for each in [model, replace(model, curve=Curve(centre=0.0))] if has_curves else [model]:
        each.predict(u[:64], y[:64], steps=2)
        each.simulate(u[:64], y[:8])
