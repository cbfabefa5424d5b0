"""A small copy of the loop that drives the dense estimator, and responses for it to find."""

import numpy as np
from scipy.signal import fftconvolve

from sparsetap.online.fir.dense import DenseFilter

KEPT = 16_384


class Driver:
    """`u` has a row for each input, or is the only one. `lags` is a range for each, or one for all."""

    def __init__(self, u, y, lags=range(8192), forgetting=None, ratio=None, seen=None, first=1024):
        u = np.atleast_2d(u)
        self.lags = [lags] * len(u) if isinstance(lags, range) else lags
        self.reach = max(each.stop for each in self.lags)
        self.pad, self.y, self.done = self.reach + 512, y, first
        self.u = np.c_[np.repeat(u[:, :first].mean(1, keepdims=True), self.pad, 1), u].copy()
        self.seen = np.ones(len(y)) if seen is None else seen
        self.predicted, self.dtype = np.zeros_like(y), type(y[0].item())
        self.filter = DenseFilter(self.lags, forgetting, dtype=self.dtype)
        self.filter.set_noise_ratios(ratio if isinstance(ratio, list) else [ratio] * len(u))
        self.filter.start(*self.history())

    def history(self):
        rows = slice(max(self.done - KEPT, 0), self.done)
        return self.u[:, rows.start : self.pad + rows.stop], self.y[rows], self.seen[rows]

    def through(self, responses):
        """The coming block of each input, through its taps from its lag on."""
        total = 0.0
        for u, (lag, taps) in zip(self.u, responses, strict=True):
            end = self.pad + self.done - lag
            if len(taps):
                total += np.convolve(u[end - len(taps) + 1 : end + self.filter.block], taps, "valid")
        return total

    def coming(self):
        return self.filter.tail + self.through(self.filter.heads)

    def published(self):
        return self.through((0, row) for row in np.atleast_2d(self.taps())) + self.filter.response()[3]

    def run(self, stop=None):
        block = self.filter.block
        while self.done + block <= (stop or len(self.y)):
            self.predicted[self.done : self.done + block] = self.coming()
            self.done += block
            self.filter.learn(*self.history())
            if self.filter.is_review_due:
                self.filter.review(*self.history())
        return self

    def by_lag(self, values):
        rows, taps = np.divmod(self.filter.response()[0], len(self.lags[0]))
        spread = np.zeros((len(self.u), self.reach), values.dtype)
        spread[rows, np.array(self.lags)[rows, taps]] = values
        return spread.squeeze()

    def taps(self):
        return self.by_lag(self.filter.response()[1])

    def tap_error(self, true):
        errors = self.taps()
        errors[..., : true.shape[-1]] -= true
        return db(np.sum(abs(errors) ** 2))

    def removed(self, clean, start):
        part = slice(start, self.done)
        return db(np.var(clean[part]) / np.mean(abs(clean - self.predicted)[part] ** 2))


def db(power):
    return 10 * np.log10(power)


def room(rng, taps, delay=0):
    response = rng.normal(size=taps) * np.exp(-3 * np.arange(taps) / taps)
    return np.r_[np.zeros(delay), response / np.linalg.norm(response)]


def echo(u, response):
    return fftconvolve(u, response)[: len(u)]
