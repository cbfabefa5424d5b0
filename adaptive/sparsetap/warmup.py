"""Compiling every kernel ahead of its first use."""

import functools
from typing import Any, Literal

import numpy as np

from .online.automatic.engine import FIRST_TRIAL
from .online.factory import create

DENSE = 2048
"""Samples that are enough for the dense estimator to have its turn."""
_SPECS: dict[str, list[tuple[dict[str, Any], int]]] = {
    "narmax": [({"auto": True}, FIRST_TRIAL), ({"penalty": 0.01}, 64)],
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
        online = create({"kind": kind, "complex": is_complex} | fields)
        online.update(u[:count], y[:count])
        online.gap()
        online.retune(forgetting=0.9)
        model = online.model()
    model.predict(u[:64], y[:64], steps=2)
    model.simulate(u[:64], y[:8])
