"""The library's cost, as ratios to baselines timed in the same run."""

import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from scipy.signal import lfilter
from sklearn.linear_model import lars_path
from sklearn.preprocessing import PolynomialFeatures

import sparsetap as st
from sparsetap.online.fir.paper import correlation_sums as lagged
from sparsetap.online.narmax import tracking

from .baselines import nlms, rls
from .common import decibels, delayed, fastest, heading, row, simulate_channel
from .papers import bell_map, recur


def plant(samples):
    """Example 2 of Ribeiro and Aguirre."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=samples // 5), 5)
    drive = lfilter([0, 1, 0.2], 1, u) + 0.1 * delayed(u, (1, 2)).prod(1)
    drive += lfilter([0.5, 0.05, 0.15], 1, rng.normal(size=samples))
    return u, recur(lambda y, k: bell_map(y[k - 1], y[k - 2]) + drive[k], samples)


def monomials(u, y, lags, degree):
    past = np.hstack([delayed(signal, range(1, lags + 1)) for signal in (y, u)])
    return np.ascontiguousarray(PolynomialFeatures(degree).fit_transform(past))


def fir(taps, active, samples):
    channel = simulate_channel(0, taps, active, samples)
    tracemalloc.start()
    (online := st.SparseTLS(taps)).update(channel.u, channel.y)
    memory = tracemalloc.get_traced_memory()[1] - channel.y.nbytes
    tracemalloc.stop()
    ours = fastest(lambda: st.SparseTLS(taps).update(channel.u, channel.y), 3)
    ratio = ours / fastest(lambda: nlms(channel.u, channel.y, taps), 3)
    error = decibels(channel.error(online.coef))
    row(
        f"{taps:,}",
        active,
        f"{1e6 * ours / samples:.2f}",
        f"{ratio:.1f}",
        f"{error:.0f}",
        f"{memory / 1e6:.1f}",
    )


def narmax(lags, degree, samples):
    u, y = plant(samples)
    rows, spec = monomials(u, y, lags, degree), {"y_lags": lags, "u_lags": lags, "degree": degree}
    ours = fastest(lambda: st.RecursiveNarmax(**spec).update(u, y), 2)
    ratio = ours / fastest(lambda: rls(rows, y, 0.999), 2)
    row(rows.shape[1], f"{1e6 * ours / samples:.1f}", f"{ratio:.2f}")


def other_work():
    u, y = plant(10_000)
    X = monomials(u, y, 3, 3)[:, 1:]
    X = (X - X.mean(0)) / X.std(0)
    ours = fastest(lambda: st.batch.lasso_path(X, y, 300, 1e-6))
    row(
        "Lasso path, 10,000 by 83",
        f"{ours / fastest(lambda: lars_path(X, y, Gram='auto', method='lasso')):.2f} of LARS",
    )
    ours = fastest(
        lambda: st.batch.narmax_path({"kind": "narmax", "e_lags": 2, "degree": 3}, u, y, 300, 1e-6), 2
    )
    row(
        "The NARMAX paper's slowest path (3,416 s there)",
        f"{ours:.1f} s, or {ours / fastest(lambda: X.T @ X):,.0f} Gram products",
    )
    channel = simulate_channel(0, samples=1_000_000)

    def stream(_=None):
        st.SparseTLS(200).update(channel.u, channel.y)

    with ThreadPoolExecutor(2) as pool:
        one = fastest(stream, 3)
        row(
            "Two streams on two threads",
            f"{2 * one / fastest(lambda: list(pool.map(stream, 'ab')), 3):.2f} times one",
        )
    online, silence = st.SparseTLS(200, forgetting=0.9), np.zeros(1_000_000)
    online.update(channel.u[:5000], channel.y[:5000])
    row(
        "Long silence, where denormals would show",
        f"{fastest(lambda: online.update(silence, silence), 3) / one:.2f} of a busy stream",
    )
    vector = np.zeros(64)
    for kernel, arguments in (
        (lagged.correlate, (vector[:8], vector, vector, vector, 8)),
        (tracking.update, (tracking.new_tracker(8, float), 0.0, 0.0, 1.0, 1.0)),
    ):
        # A kernel loaded from the cache has no assembly to show.
        fresh = numba.njit(fastmath=kernel.targetoptions["fastmath"])(kernel.py_func)
        fresh(*arguments)
        packed = re.findall(r"vfn?madd\w+pd|fmla\S*\s+v", fresh.inspect_asm(fresh.signatures[0]))
        row(f"Vector multiply-adds in `{kernel.__name__}`, a hot loop", len(packed))


def main():
    st.warm_up()
    heading("Taps", "Active", "µs a sample", "Times compiled NLMS", "Tap error, dB", "Memory, MB")
    for taps, active in ((200, 5), (200, 20), (200, 100), (2048, 5), (16_384, 5)):
        fir(taps, active, 150_000)
    heading("NARMAX terms", "µs a sample", "Times compiled dense RLS")
    for case in ((3, 3, 50_000), (4, 4, 8000), (5, 4, 5000)):
        narmax(*case)
    heading("Work", "Measured")
    other_work()


if __name__ == "__main__":
    main()
