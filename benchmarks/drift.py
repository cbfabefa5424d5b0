"""Whether errors creep up in a very long run: the error near 100,000 samples, and near 100 million."""

import sys

import numpy as np
from scipy.signal import lfilter

import sparsetap as st

from .common import decibels, heading, row

TRUE = {"u[k-1]": 0.8, "u[k-4]": -0.5, "u[k-6]": 0.1}
SPECS = {
    "Sparse TLS, 200 taps": {"kind": "fir", "taps": 200, "forgetting": 0.99, "noise_ratio": None},
    "NARMAX, 45 terms": {"kind": "narmax", "u_lags": 6, "degree": 2, "forgetting": 0.99},
}
CHUNK, LOOKS = 100_000, 400


def errors(spec, samples):
    """Mean squared coefficient error over the chunks that follow the first and that end the run."""
    online, rng, memory, found = st.create(spec), np.random.default_rng(0), np.zeros(6), []
    for chunk in range(samples // CHUNK):
        u = rng.standard_normal(CHUNK)
        y, memory = lfilter([0, 0.8, 0, 0, -0.5, 0, 0.1], 1, u, zi=memory)
        y += 2 + 0.01 * rng.standard_normal(CHUNK)
        watched, squares = chunk in (1, samples // CHUNK - 1), []
        for part in np.split(np.arange(CHUNK), LOOKS if watched else 1):
            online.update(u[part], y[part])
            terms = online.model().terms
            squares.append(sum((terms.get(n, 0) - TRUE.get(n, 0)) ** 2 for n in {*terms, *TRUE} if "u" in n))
        if watched:
            found.append(f"{decibels(np.mean(squares)):.1f}")
    return found


if __name__ == "__main__":
    total = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**8
    heading("Filter", "After 100,000 samples, dB", f"After {total:,} samples, dB")
    for name, spec in SPECS.items():
        row(name, *errors(spec, total))
