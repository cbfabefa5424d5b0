"""What the benchmarks share: simulated channels, public recordings, timing and tables."""

import os
import timeit
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter


@dataclass
class Channel:
    u: np.ndarray
    y: np.ndarray
    taps: int
    lags: np.ndarray
    gains: np.ndarray
    """One row a sample, one column an active tap."""

    def error(self, coef, sample=-1):
        """The squared distance of dense `coef` from the truth at `sample`."""
        truth = np.zeros(self.taps)
        truth[self.lags] = self.gains[sample]
        return float(np.sum((coef - truth) ** 2))


def delayed(signal, lags):
    """One column a lag, at rest before the signal begins."""
    padded = np.concatenate([np.zeros(max(lags)), signal])
    return padded[np.arange(len(signal))[:, None] + max(lags) - np.asarray(lags)]


def simulate_channel(seed, taps=200, active=5, samples=6000, input_noise=0.01, pole=0.0, period=None):
    """A random sparse channel of unit power with output noise 0.01. With a `period`, every tap swings."""
    rng = np.random.default_rng([seed, taps, active])
    lags, sizes = rng.permutation(taps)[:active], rng.standard_normal(active)
    gains = np.broadcast_to(sizes / np.sqrt(sizes @ sizes), (samples, active))
    if period:
        gains = (
            gains
            * np.sqrt(2)
            * np.cos(2 * np.pi * (np.arange(samples)[:, None] / period + rng.random(active)))
        )
    source, hiss_in, hiss_out = rng.standard_normal((3, samples))
    source = lfilter([(1 - pole**2) ** 0.5], [1, -pole], source)
    output = np.einsum("ij,ij->i", delayed(source, lags), gains)
    return Channel(source + input_noise * hiss_in, output + 0.01 * hiss_out, taps, lags, gains)


def recording(name):
    """The path of a public recording, or None if SPARSETAP_RECORDINGS does not hold it."""
    path = Path(os.environ.get("SPARSETAP_RECORDINGS", ".")) / name
    if not path.is_file():
        print(f"(left out: {name} is not in the folder named by SPARSETAP_RECORDINGS)")
        return None
    return path


def held_predictions(online, u, y, start, block):
    """From `start` on, each block's predictions by the model that was published before it."""
    predicted = np.zeros(len(y))
    online.update(u[:start], y[:start])
    for k in range(start, len(y), block):
        model = online.model()
        taps, lags = model.coef, model.spec.lags
        past = np.pad(u[max(k - lags.stop + 1, 0) : k + block - lags.start], (max(lags.stop - 1 - k, 0), 0))
        predicted[k : k + block] = np.convolve(past, taps, "valid")[: len(y) - k] + model.terms.get("1", 0.0)
        online.update(u[k : k + block], y[k : k + block])
    return predicted


def decibels(ratio):
    return 10 * np.log10(max(ratio, 1e-300))


def fastest(work, repeats=5):
    """Seconds for the quickest of several runs."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


def heading(*columns):
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
