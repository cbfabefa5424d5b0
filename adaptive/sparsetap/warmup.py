"""Compiling every kernel ahead of its first use."""

from typing import Any, Literal

import numpy as np

from .online.factory import create


def warm_up(kind: Literal["fir", "narmax"] | None = None) -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits for the compiler.

    With a `kind`, only what that filter needs.
    """
    u = np.random.default_rng(0).normal(size=64)
    specs: dict[str, dict[str, Any]] = {"narmax": {"kind": "narmax"}, "fir": {"kind": "fir", "taps": 4}}
    for spec in [specs[kind]] if kind else specs.values():
        online = create(spec)
        online.update(u, u)
        online.gap()
        online.retune(forgetting=0.9)
        model = online.model()
    model.predict(u, u, steps=2)
    model.simulate(u)
