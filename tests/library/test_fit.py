import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from sparsetap.batch import narmax_paths
from tests.support.systems import BILINEAR, ECHOES, columns, distance, fir_run, miss, narx_run, resonant_run

QUADRATIC = {"kind": "narmax", "y_lags": 3, "u_lags": 3, "degree": 2}
GAUSSIAN = {"kind": "narmax", "y_lags": 1, "u_lags": 1, "rbf": {"centres": 40}}


def rms(values):
    return np.sqrt(np.mean(values**2))


def saturating_run(length, seed=0):
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(-2, 2, length), np.zeros(length)
    for k in range(1, length):
        y[k] = 0.8 * np.sin(y[k - 1]) + np.tanh(2 * u[k - 1]) + 0.02 * rng.normal()
    return 100 * u + 500, y


@pytest.mark.parametrize("method", ["auto", "lasso-path", "els", "loo-cd", "pofr", "sal"])
@pytest.mark.parametrize("scale", [1, 1e4])
def test_every_method_predicts_new_data_with_nothing_tuned(method, scale):
    model = st.fit(QUADRATIC, *(scale * signal for signal in narx_run(2000)), method=method)
    u, y = (scale * signal for signal in narx_run(1000, seed=1))
    assert rms((y - model.predict(u, y))[5:]) < 0.06 * scale


@pytest.mark.parametrize("method", ["auto", "lasso-path"])
def test_the_process_and_noise_terms_are_found(method):
    fit = st.batch.identify(QUADRATIC | {"e_lags": 2}, *narx_run(4000, colour=0.6), method=method)
    assert distance(fit.model.terms, BILINEAR | {"e[k-1]": 0.6}) < 0.06
    assert fit.one_step == pytest.approx(0.05, rel=0.1)
    assert fit.one_step < fit.free_run


def test_extended_least_squares_without_noise_terms_is_least_squares():
    u, y = narx_run(500)
    X = np.column_stack([np.ones(500), columns(y, (1, 2)), columns(u, (1, 2))])[2:]
    coef, (rss,), *_ = np.linalg.lstsq(X, y[2:])
    model = st.fit({"kind": "narmax"}, u, y, method="els")
    np.testing.assert_allclose(model.coef, coef, atol=1e-9)
    errors = np.sqrt(rss / (len(X) - 5) * np.linalg.inv(X.T @ X).diagonal())
    np.testing.assert_allclose(list(model.errors.values()), errors, rtol=1e-6)


@pytest.mark.parametrize("taps", [32, 3000])
def test_batch_tls_equals_the_singular_vector_on_the_true_taps(taps):
    u, y = fir_run(12_000, noise=0.1, input_noise=0.2, pole=0.5)
    model = st.fit({"kind": "fir", "taps": taps, "noise_ratio": 0.25}, u, y)
    assert set(np.flatnonzero(model.coef)) == set(ECHOES)
    rows = np.column_stack([columns(u, ECHOES), y / 0.5])[taps - 1 :]
    null = np.linalg.svd(rows - rows.mean(0), full_matrices=False)[2][-1]
    np.testing.assert_allclose(
        model.coef[list(ECHOES)], -0.5 * null[:3] / null[3], atol=1e-8 if taps == 32 else 1e-3
    )


def test_no_lag_reaches_across_recordings_or_holes():
    runs = [fir_run(80, seed, noise=0) for seed in range(6)]
    runs[0][0][60] = runs[1][1][70] = np.nan
    model = st.fit({"kind": "fir", "taps": 32}, [u for u, _ in runs], [y for _, y in runs])
    assert miss(model.coef) < 1e-9


def test_refining_removes_the_bias_of_measurement_noise():
    rng = np.random.default_rng(0)
    u = rng.normal(size=4000)
    y = lfilter([0, 0.3], [1, -0.9], u) + 0.3 * rng.normal(size=4000)
    fit = st.batch.identify({"kind": "narmax", "y_lags": 1, "u_lags": 1}, u, y)
    assert "refined" in fit.method
    assert distance(fit.model.terms, {"y[k-1]": 0.9, "u[k-1]": 0.3}) < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_auto_is_stable_and_no_worse_than_linear_on_awkward_data(seed):
    rng = np.random.default_rng(seed)
    u, y = rng.standard_t(3, 200), np.cumsum(rng.standard_t(3, 200))
    linear, cubic = (st.batch.identify({"kind": "narmax", "degree": degree}, u, y) for degree in (1, 3))
    assert cubic.free_run <= linear.free_run * (1 + 1e-9)
    assert np.abs(cubic.model.simulate(u, y[:2])).max() < 100 * np.abs(y).max()


@pytest.mark.parametrize("method", ["auto", "lasso-path", "loo-cd", "pofr", "sal"])
def test_gaussians_fit_what_a_line_cannot(method):
    model = st.Model.from_json(st.fit(GAUSSIAN, *saturating_run(1500), method=method).to_json())
    u, y = saturating_run(500, seed=1)
    assert rms((y - model.predict(u, y))[1:]) < (
        0.2 if method == "sal" else 0.12
    )  # Overlapping terms share SAL's votes.
    assert rms(y - model.simulate(u, y[:1])) < 0.3


WARM = {
    "fir": ({"kind": "fir", "taps": 32}, fir_run(3000), 0.01),
    "noise terms": (QUADRATIC | {"e_lags": 1}, narx_run(3000, colour=0.6), 0.05),
    "offsets": (QUADRATIC, resonant_run(3000), 0.003),
    "gaussians": (GAUSSIAN, saturating_run(3000), 0.04),
}


@pytest.mark.parametrize(("spec", "signals", "noise"), WARM.values(), ids=list(WARM))
@pytest.mark.parametrize("confident", [True, False])
def test_a_warm_start_has_no_learning_period(spec, signals, noise, confident):
    u, y = signals
    fields = st.fit(
        spec, u[:2000], y[:2000], method="auto" if spec["kind"] == "fir" else "lasso-path"
    ).to_dict()
    model = st.Model.from_dict(fields | {"confidence": fields["confidence"] if confident else None})
    online = st.restore(st.create(spec, warm_start=model).checkpoint())
    assert online.model().terms == pytest.approx(model.terms, rel=1e-6)
    error = y[2000:] - online.update(u[2000:], y[2000:])
    assert max(rms(part) for part in np.split(error[40:], 8)) < 1.3 * noise


def test_a_warm_start_still_follows_a_change():
    u, y = narx_run(6000)
    online = st.create(QUADRATIC | {"forgetting": 0.99}, warm_start=st.fit(QUADRATIC, u, y))
    online.update(-u, y)
    assert online.model().terms["u[k-1]"] == pytest.approx(-1, abs=0.05)


def test_a_model_that_does_not_fit_is_refused_by_name():
    with pytest.raises(ValueError, match=r"no term y\[k-2\]\*u\[k-1\], u\[k-2\]\^2"):
        st.create({"kind": "narmax"}, warm_start=st.Model(st.parse_spec(QUADRATIC), BILINEAR))
    with pytest.raises(ValueError, match="centres"):
        st.create(GAUSSIAN)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(narmax_paths, "MOST_ROUNDS", 1)
    with pytest.warns(st.batch.ConvergenceWarning, match="noise terms"):
        assert not st.batch.identify(
            QUADRATIC | {"e_lags": 2}, *narx_run(500, colour=0.6), method="els"
        ).converged


def test_too_little_data_is_refused():
    with pytest.raises(ValueError, match="only 7 samples"):
        st.fit(QUADRATIC, *narx_run(10))


def test_memory_does_not_grow_with_the_dictionary_times_the_rows():
    u, y = fir_run(300_000)
    st.fit({"kind": "fir", "taps": 4}, u[:100], y[:100])
    tracemalloc.start()
    st.fit({"kind": "fir", "taps": 200}, u, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * 200 * len(y)


@pytest.mark.parametrize(
    ("spec", "u", "y", "advice"),
    [
        ({"auto": True}, (2, 500), (500,), r"one row a sample .* not the shape \(2, 500\)"),
        ({"auto": True, "kind": "fir"}, (500, 2), (500,), 'put "inputs": 2 in the spec'),
        ({"auto": True, "complex": True}, (500, 2), (500, 2), "if the columns are I and Q"),
    ],
)
def test_a_wrong_shape_gets_advice(spec, u, y, advice):
    with pytest.raises(ValueError, match=advice):
        st.fit(spec, np.ones(u), np.ones(y))
