"""A nonlinear plant whose nonlinear term changes now and then."""

import numpy as np

from sparsetap import NarmaxSpec
from sparsetap.arrays import Floats

from .channel import RATE

SPEC = NarmaxSpec(y_lags=3, u_lags=3, degree=2, forgetting=0.997)
CHANGE_EVERY = 13 * RATE
NOISE = 0.05


class Plant:
    def __init__(self, seed: int) -> None:
        self._random, self._samples = np.random.default_rng([seed, 1]), 0
        self._u, self._y = [0.0, 0.0], [0.0, 0.0]

    def measure(self, count: int) -> tuple[Floats, Floats]:
        u, y = self._u, self._y
        for drive, noise in zip(
            self._random.uniform(-1, 1, count), self._random.normal(0, NOISE, count), strict=True
        ):
            nonlinear = -0.3 * y[-1] * u[-1] if self._samples // CHANGE_EVERY % 2 else 0.5 * u[-2] ** 2
            y.append(0.9 * y[-1] - 0.4 * y[-2] + 0.7 * u[-1] + nonlinear + noise)
            u.append(drive)
            self._samples += 1
        self._u, self._y = u[-2:], y[-2:]
        return np.array(u[2:]), np.array(y[2:])
