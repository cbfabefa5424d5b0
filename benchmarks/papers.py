"""The examples of the five papers, rerun: each paper's figure beside ours."""

import warnings

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from sklearn.preprocessing import PolynomialFeatures

import sparsetap as st

from .accuracy import PAPER, filter_error, oracle_error
from .common import decibels, delayed, heading, recording, row, simulate_channel


def bumps(points, centres, width):
    return np.exp(-cdist(points, centres, "sqeuclidean") / (2 * width**2))


def recur(step, length):
    """Simulate `step(y, k)` from rest. None if it runs away."""
    y = np.zeros(length)
    for k in range(3, length):
        y[k] = step(y, k)
        if abs(y[k]) > 50:
            return None
    return y


def sparse_tls():
    for order in ("cyclic", "randomized"):
        channels = [simulate_channel(seed) for seed in range(20)]
        gaps = [
            filter_error(c, forgetting=0.99, order=order, **PAPER) / oracle_error(c, 0.99, 1)
            for c in channels
        ]
        row(
            f"Sparse TLS, steady channel, {order}",
            "median dB over the oracle",
            "near 0 (a plot)",
            f"{decibels(np.median(gaps)):.1f}",
        )


def narmax_lasso():
    errors, absolute = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        u, v = np.repeat(rng.normal(size=600), 5), rng.normal(size=3000)
        y = lfilter([0, -0.5], [1, -0.5], u) + lfilter([0.3, 0.15], [1, -0.5], v)
        terms = st.fit({"kind": "narmax", "y_lags": 10, "u_lags": 10, "e_lags": 10}, u, y, "lasso-path").terms
        true = {"y[k-1]": 0.5, "u[k-1]": -0.5, "e[k-1]": 0.5}
        errors.append(max(abs(terms.get(name, 0) - true.get(name, 0)) for name in {*terms, *true}))
        drive = (
            lfilter([0, 1, 0.2], 1, u) + 0.1 * delayed(u, (1, 2)).prod(1) + lfilter([0.5, 0.05, 0.15], 1, v)
        )
        y = recur(lambda y, k, drive=drive: bell_map(y[k - 1], y[k - 2]) + drive[k], 1500)
        spec = {"kind": "narmax", "y_lags": 3, "u_lags": 3, "e_lags": 2, "degree": 2}
        model = st.fit(spec, u[:1000], y[:1000], "lasso-path")
        absolute.append(np.mean(np.abs(model.simulate(u[1000:1500], y[1000:1003]) - y[1000:])))
    row("NARMAX lasso, Example 1", "largest coefficient error", 0.06, f"{np.median(errors):.3f}")
    row("NARMAX lasso, Example 2", "free-run mean absolute error", 1.03, f"{np.median(absolute):.2f}")


def bell_map(last, before):
    return (0.8 - 0.5 * np.exp(-(last**2))) * last - (0.3 + 0.9 * np.exp(-(last**2))) * before


def leave_one_out():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-10, 10, (200, 1))
        X, y = bumps(x, x, 10**0.5), np.sinc(x[:, 0] / np.pi) + 0.2 * rng.normal(size=200)
        coef = st.batch.loo_cd(X, y, threshold=2, floor=0.03, steps=2000).coef
        found.append((np.mean((y - X @ coef) ** 2), np.count_nonzero(coef)))
    row(
        "Leave-one-out CD, Example 1", "MSE; terms", "0.04; 29", "{:.3f}; {:.0f}".format(*np.median(found, 0))
    )
    y = np.ones(500)
    for k in range(2, 500):
        y[k] = bell_map(y[k - 1], y[k - 2]) + 0.1 * np.sin(np.pi * y[k - 1])
    points = delayed(y, (1, 2))[2:]
    X = bumps(points, points[:100], 0.3)
    coef = st.batch.loo_cd(X[:100], y[2:102], threshold=0.001, floor=0.5, steps=5000).coef
    ours = f"{np.mean((y[102:] - X[100:] @ coef) ** 2):.0e}; {np.count_nonzero(coef)}"
    row("Leave-one-out CD, Example 2", "test MSE; terms", "5e-05; 36", ours)


def forward_regression():
    if path := recording("housing.data"):
        *features, price = np.loadtxt(path).T
        points = np.column_stack([(feature - feature.mean()) / feature.std() for feature in features])
        rng, found = np.random.default_rng(0), []
        for _ in range(100):
            train = rng.permutation(506) >= 50
            X = bumps(points, points[train], 15)
            coef = st.batch.pofr(X[train], price[train], floor=1e-4).coef
            found.append((np.mean((price - X @ coef)[~train] ** 2), np.count_nonzero(coef)))
        row("l1-POFR, Boston", "test MSE; terms", "14.0; 36.6", "{:.1f}; {:.1f}".format(*np.mean(found, 0)))


# The lags of z and u, the samples, the paper's mean absolute error, and the true terms.
SAL_EXAMPLES = {
    1: (4, 3000, 0.0001, {"z1^3": 0.2, "z1 u1": 0.7, "u2^2": 0.6, "z2": -0.5, "z2 u2^2": -0.7}),
    2: (
        2,
        3500,
        0.0015,
        {
            "u2": -0.3,
            "z1": 0.8,
            "u1": 1,
            "u3": -0.4,
            "u1 u2": 0.25,
            "u1^3": -0.3,
            "u2^3": 0.24,
            "u2 u3": -0.2,
        },
    ),
}


def sal_run(rng, lags, samples, true):
    names = [f"z{lag}" for lag in range(1, lags + 1)] + ["u1", "u2", "u3"]
    monomials = PolynomialFeatures(3).fit(np.zeros((1, len(names))))
    wanted, z = np.array([true.get(name, 0) for name in monomials.get_feature_names_out(names)]), None
    powers, weights = monomials.powers_[wanted != 0], wanted[wanted != 0]
    while z is None:
        past = delayed(rng.uniform(-1, 1, samples), (1, 2, 3))
        z = recur(
            lambda z, k, past=past: (
                weights @ (np.r_[z[k - np.arange(1, lags + 1)], past[k]] ** powers).prod(1)
            ),
            samples,
        )
    X = monomials.transform(np.column_stack([delayed(z, range(1, lags + 1)), past]))[10:]
    coef = st.batch.sal(X, z[10:] + rng.normal(0, z.std() / 10**0.75, len(X))).coef
    return np.array_equal(coef != 0, wanted != 0), np.abs(coef - wanted).mean()


def stability_selection():
    rng = np.random.default_rng(0)
    for number, (lags, samples, error, true) in SAL_EXAMPLES.items():
        exact, errors = zip(*(sal_run(rng, lags, samples, true) for _ in range(10)), strict=True)
        ours = f"{sum(exact)} of 10; {np.median(errors):.4f}"
        row(f"SAL, Example {number}", "exact terms; mean coefficient error", f"its best run; {error}", ours)
    if path := recording("pHdata.dat"):
        u, y = np.hsplit(np.loadtxt(path)[:, 1:], [2])
        spec = st.NarmaxSpec(y_lags=15, u_lags=15, inputs=2, degree=2)
        printed = st.Model(spec, {"y[k-1]": 1.1138, "u2[k-5]": 0.0781, "y[k-4]": -0.1259})
        models = printed, st.fit(spec, u[:1200], y[:1200], "sal")
        cells = (f"{np.mean((y[:, 0] - m.predict(u, y))[1200:] ** 2):.2f}; {len(m.terms)}" for m in models)
        row("SAL, pH (the paper's printed model)", "one-step test MSE; terms", *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.batch.ConvergenceWarning)
    heading("Example", "Measure", "Paper", "sparsetap")
    for examples in (sparse_tls, narmax_lasso, leave_one_out, forward_regression, stability_selection):
        examples()
