"""A sparse channel whose taps drift and now and then move, measured with noise on both sides."""

import numpy as np

from sparsetap.arrays import Floats

TAPS = 64
"""One column a tap fits a terminal of 80."""
ACTIVE = 6
NOISE = 0.1
"""Standard deviation on both the input and the output: 20 dB below the input."""
RATE = 500
"""Samples a second: slow enough to watch the filter learn."""
MOVE_EVERY = 8 * RATE
DRIFT_PERIOD = 60 * RATE
DRIFT_DEPTH = 0.15
GAINS = (0.3, 0.85)
"""The range of a tap's size. With drift it stays below 1, the top of the chart."""


class Channel:
    def __init__(self, seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._gains = np.zeros(TAPS)
        signs = np.resize([1, -1], ACTIVE)
        self._gains[random.choice(TAPS, ACTIVE, replace=False)] = signs * random.uniform(*GAINS, ACTIVE)
        self._phases = random.uniform(0, 2 * np.pi, TAPS)
        self._past = np.zeros(TAPS - 1)
        self._next_move = MOVE_EVERY
        self.samples = 0
        self.last_change = f"a tap moves every {MOVE_EVERY // RATE} s"

    @property
    def taps(self) -> Floats:
        return self._gains * (
            1 + DRIFT_DEPTH * np.sin(2 * np.pi * self.samples / DRIFT_PERIOD + self._phases)
        )

    def measure(self, count: int) -> tuple[Floats, Floats]:
        """The next samples of the noisy input and output."""
        if self.samples >= self._next_move:
            self._move_a_tap()
        fresh, u_noise, y_noise = self._random.standard_normal((3, count))
        line = np.concatenate([self._past, fresh])
        self._past = line[count:]
        self.samples += count
        return fresh + NOISE * u_noise, np.convolve(line, self.taps, "valid") + NOISE * y_noise

    def _move_a_tap(self) -> None:
        old = self._random.choice(np.flatnonzero(self._gains))
        new = self._random.choice(np.flatnonzero(self._gains == 0))
        self._gains[[old, new]] = self._gains[[new, old]]
        self._next_move += MOVE_EVERY
        self.last_change = f"tap {old} moved to {new} at {self.samples / RATE:.0f} s"
