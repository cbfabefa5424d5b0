"""Anderson acceleration of a fixed-point iteration x ← x + f(x)."""

from collections import deque

import numpy as np

from ..arrays import Floats

MEMORY = 4
"""Earlier steps that are mixed. Older ones mislead, where the map is only piecewise smooth."""
RIDGE = 1e-4
"""Successive steps are nearly parallel, so their mix is damped by this share."""


class Anderson:
    def __init__(self) -> None:
        self._points: deque[Floats] = deque(maxlen=MEMORY + 1)
        self._changes: deque[Floats] = deque(maxlen=MEMORY + 1)

    def next(self, point: Floats, change: Floats, metric: Floats) -> Floats:
        """The plain step from the mix of recent points whose `change`, f, is least in the norm fᵀ `metric` f."""
        self._points.append(point)
        self._changes.append(change)
        steps, turns = np.diff(self._points, axis=0), np.diff(self._changes, axis=0)
        weighted = turns @ metric
        normal = weighted @ turns.T
        mix = np.linalg.lstsq(normal + RIDGE * np.diag(normal.diagonal()), weighted @ change)[0]
        return np.asarray(point + change - mix @ (steps + turns))
