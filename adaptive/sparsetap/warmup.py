"""Compiling every kernel ahead of its first use."""

import numpy as np

from .online.factory import create


def warm_up() -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits for the compiler."""
    u = np.random.default_rng(0).normal(size=64)
    for spec in ({"kind": "narmax"}, {"kind": "fir", "taps": 4}):
        online = create(spec)
        online.update(u, u)
        online.gap()
        online.retune(forgetting=0.9)
        model = online.model()
    model.predict(u, u, steps=2)
    model.simulate(u)
