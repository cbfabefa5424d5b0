"""Filters with `"realtime": true`, fed 10 ms at a time at the pace of their rate. Nothing else should be running."""

import time

import numpy as np
from scipy.signal import fftconvolve

import sparsetap as st
from tests.support.systems import complex_noise, narx_run

from .common import heading, row, simulate_channel
from .recordings import sounds

SECONDS, BLOCKS_A_SECOND = 8, 100
AUTO, FIR = {"auto": True}, {"auto": True, "kind": "fir"}


def room(rate, taps, inputs=1, is_complex=False):
    rng = np.random.default_rng(0)
    draw = (lambda shape: complex_noise(rng, shape)) if is_complex else rng.standard_normal
    u, responses = draw((inputs, SECONDS * rate)), draw((inputs, taps)) * np.exp(-4 * np.arange(taps) / taps)
    y = fftconvolve(u, responses, axes=1).sum(axis=0)[: u.shape[1]]
    return u.T.copy(), y + 0.01 * y.std() * draw(len(y))


def cases():
    for name, files in (("Loudspeaker", "speaker"), ("Device with a drifting clock", "echo")):
        if signals := sounds(f"{files}-far", f"{files}-mic"):
            yield f"{name}, nothing given", 16_000, AUTO, signals
    yield "Room of 4,096 taps, nothing given", 48_000, AUTO, room(48_000, 4096)
    yield "Stereo room of 1,024 taps, FIR", 16_000, FIR | {"inputs": 2}, room(16_000, 1024, 2)
    yield "Complex channel of 200 taps, FIR", 48_000, FIR | {"complex": True}, room(48_000, 200, 1, True)
    sparse = simulate_channel(0, samples=SECONDS * 192_000)
    yield "5 of 200 taps, given", 192_000, {"kind": "fir", "taps": 200}, (sparse.u, sparse.y)
    yield "Bilinear plant, nothing given", 1000, AUTO, narx_run(SECONDS * 1000)
    cubic = {"kind": "narmax", "y_lags": 3, "u_lags": 3, "degree": 3}
    yield "The same, 84 candidates given", 1000, cubic, narx_run(SECONDS * 1000)


def paced(spec, rate, u, y):
    """Each call's seconds, the share of a core, and whether it ever said that it was falling behind."""
    online, block = st.create(spec | {"realtime": True, "rate": rate}), rate // BLOCKS_A_SECOND
    calls, behind, began, worked = [], False, time.perf_counter(), time.process_time()
    for start in range(0, SECONDS * rate, block):
        time.sleep(max(began + start / rate - time.perf_counter(), 0))
        called = time.perf_counter()
        online.update(u[start : start + block], y[start : start + block])
        calls.append(time.perf_counter() - called)
        behind |= "falling_behind" in online.notices
    return np.array(calls), (time.process_time() - worked) / SECONDS, behind


def main():
    heading("Signal", "Rate, Hz", "Median call, ms", "p99", "Longest", "Share of a core", "Fell behind")
    for name, rate, spec, signals in cases():
        calls, share, behind = paced(spec, rate, *signals)
        waits = (f"{1000 * wait:.1f}" for wait in np.quantile(calls, (0.5, 0.99, 1)))
        row(name, f"{rate:,}", *waits, f"{share:.0%}", "yes" if behind else "no")


if __name__ == "__main__":
    main()
