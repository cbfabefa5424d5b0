"""Other libraries on the same data: accuracy beside cost. Needs the extra `peers`, and liquid-dsp to include it."""

import time
import warnings
from pathlib import Path

import numpy as np

import sparsetap as st

from . import liquid
from .baselines import nlms, rls
from .common import decibels, delayed, fastest, heading, row, simulate_channel
from .speed import monomials, plant

TAPS, SAMPLES, FORGETTING, STEP = 200, 6000, 0.999, 0.2
PLOT = Path(__file__).parents[1] / "docs" / "cost.png"


def filters(channel):
    import padasip
    from pyroomacoustics import adaptive

    rows = delayed(channel.u, range(TAPS))

    def ours():
        (online := st.SparseTLS(TAPS, forgetting=FORGETTING)).update(channel.u, channel.y)
        return online.coef

    def through_c():
        return liquid.equalise("eqlms", channel.u, channel.y, TAPS, STEP)[1]

    def by_rows(peer):
        peer.run(channel.y, rows)
        return peer.w

    def by_samples(peer):
        for u, y in zip(channel.u, channel.y, strict=True):
            peer.update(u, y)
        return peer.w

    return {
        "sparsetap": ours,
        "compiled NLMS": lambda: nlms(channel.u, channel.y, TAPS, STEP)[1],
        "compiled RLS": lambda: rls(rows, channel.y, FORGETTING)[1],
        "padasip NLMS": lambda: by_rows(padasip.filters.FilterNLMS(TAPS, mu=STEP, w="zeros")),
        "padasip RLS": lambda: by_rows(padasip.filters.FilterRLS(TAPS, mu=FORGETTING, w="zeros")),
        "pyroomacoustics NLMS": lambda: by_samples(adaptive.NLMS(TAPS, mu=STEP)),
        "pyroomacoustics RLS": lambda: by_samples(
            adaptive.RLS(TAPS, lmbd=FORGETTING, delta=1e-3, dtype=np.float64)
        ),
        "pyroomacoustics BlockRLS": lambda: by_samples(
            adaptive.BlockRLS(TAPS, lmbd=FORGETTING, delta=1e-3, L=50)
        ),
    } | ({"liquid-dsp LMS": through_c} if liquid.load() else {})


def timed(work):
    """The result and the seconds. Quick work is run again, so that compiling is not counted."""
    start, result = time.perf_counter(), work()
    took = time.perf_counter() - start
    return result, min(took, fastest(work, 1 if took > 0.5 else 3))


def draw(points):
    from matplotlib.figure import Figure

    axes = (figure := Figure(figsize=(8, 4.2), layout="constrained")).subplots()
    for (name, point), marker in zip(
        sorted(points.items(), key=lambda item: item[1]), "so^vD<>PX*", strict=False
    ):
        axes.semilogx(*point, marker, markersize=11 if name == "sparsetap" else 7, label=name)
    axes.annotate("sparsetap", points["sparsetap"], (10, -4), textcoords="offset points")
    axes.legend(loc="lower right", ncols=2, fontsize=9)
    axes.set(
        xlabel="µs a sample",
        ylabel="tap error, dB",
        title="A channel with 5 of 200 taps: lower left is better",
    )
    axes.margins(0.12, 0.4)
    axes.grid(alpha=0.25)
    figure.savefig(PLOT, dpi=100)


def paths():
    import skglm
    from sklearn import linear_model

    u, y = plant(10_000)
    X = monomials(u, y, 3, 3)[:, 1:]
    X = (X - X.mean(0)) / X.std(0)
    penalties = st.batch.lasso_path(X, y, 100, 1e-3).penalties
    for name, work in {
        "sparsetap": lambda: st.batch.lasso_path(X, y, 100, 1e-3).coefs[-1],
        "scikit-learn, coordinate descent": lambda: linear_model.lasso_path(X, y, alphas=penalties)[1][:, -1],
        "skglm": lambda: skglm.Lasso(fit_intercept=False).path(X, y, penalties)[1][:, -1],
    }.items():
        coef, seconds = timed(work)
        excess = np.abs((y - X @ coef) @ X).max() / len(y) / penalties[-1] - 1
        row(f"Lasso path: {name}", f"{1e3 * seconds:.3g}", f"optimality missed by {max(excess, 0):.0e}")


def narx():
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS

    u, y = plant(6000)
    spec, cut = {"kind": "narmax", "y_lags": 3, "u_lags": 3, "degree": 2}, 3000
    model, fitting = timed(lambda: st.fit(spec, u[:cut], y[:cut]))
    results = {"sparsetap": (fitting, *timed(lambda: model.simulate(u[cut:], y[cut : cut + 3])))}
    peer = FROLS(ylag=3, xlag=3, basis_function=Polynomial(2), n_info_values=15)
    _, fitting = timed(lambda: peer.fit(X=u[:cut, None], y=y[:cut, None]))
    results["SysIdentPy"] = (
        fitting,
        *timed(lambda: peer.predict(X=u[cut:, None], y=y[cut : cut + 3, None])[:, 0]),
    )
    for name, (fitting, simulated, simulating) in results.items():
        error = f"free-run error {np.sqrt(np.mean((simulated - y[cut:]) ** 2)):.3f}"
        row(f"NARX fit; simulation: {name}", f"{1e3 * fitting:.3g}; {1e3 * simulating:.3g}", error)


def main():
    warnings.simplefilter("ignore")
    channel, points = simulate_channel(0, TAPS, 5, SAMPLES), {}
    heading("Filter", "µs a sample", "Tap error, dB")
    for name, work in filters(channel).items():
        coef, seconds = timed(work)
        points[name] = cost, error = 1e6 * seconds / SAMPLES, decibels(channel.error(coef))
        row(name, f"{cost:.3g}", f"{error:.0f}")
    draw(points)
    heading("Work", "ms", "Accuracy")
    paths()
    narx()


if __name__ == "__main__":
    main()
