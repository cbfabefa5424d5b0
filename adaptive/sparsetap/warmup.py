"""Compiling every kernel ahead of its first use."""

from typing import Any, Literal

import numpy as np

from .online.factory import create

_SPECS: dict[str, list[dict[str, Any]]] = {
    "narmax": [{}, {"penalty": 0.01}],
    "fir": [
        {"taps": 4, "penalty": {"weight": 1, "low": 0.1, "high": 0.2}},
        {"taps": 4},
        {"taps": 256, "auto": True},
    ],
}


def warm_up(kind: Literal["fir", "narmax"] | None = None) -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits for the compiler.

    With a `kind`, only what filters of that kind need.
    """
    # Long and dense enough for the dense estimator to have its turn.
    u = np.random.default_rng(0).normal(size=2048)
    y = np.convolve(u, u[:200])[: len(u)]
    for name in [kind] if kind else _SPECS:
        for fields in _SPECS[name]:
            online = create({"kind": name} | fields)
            online.update(u, y)
            online.gap()
            online.retune(forgetting=0.9)
            model = online.model()
    model.predict(u[:64], y[:64], steps=2)
    model.simulate(u[:64])
