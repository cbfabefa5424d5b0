import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Lasso, Ridge
from sklearn.preprocessing import PolynomialFeatures

import sparsetap as st
from tests.support.systems import BILINEAR, columns, distance, narx_run, resonant_run


def test_it_finds_the_process_and_noise_terms():
    online = st.RecursiveNarmax(y_lags=3, u_lags=3, e_lags=2, degree=2)
    online.update(*narx_run(8000, colour=0.6))
    terms = online.model().terms
    assert set(terms) == {*BILINEAR, "e[k-1]", "1"}
    assert distance(terms, BILINEAR | {"e[k-1]": 0.6}) < 0.05
    assert online.status().active == 5


@pytest.mark.parametrize(
    ("penalty", "forgetting", "degree"), [(0.01, 0.995, 2), (0.001, 1, 3), (0.05, 0.99, 1)]
)
@pytest.mark.parametrize(
    ("samples", "tolerance"), [(1506, 1e-5), (1503, 5e-3)], ids=["at a review", "between"]
)
def test_a_fixed_penalty_gives_the_weighted_batch_lasso(penalty, forgetting, degree, samples, tolerance):
    u, y = narx_run(samples)
    u, y = u + 0.5, y + 2
    online = st.RecursiveNarmax(degree=degree, forgetting=forgetting, penalty=penalty)
    online.update(u, y)
    lagged = np.column_stack([columns(y, (1, 2)), columns(u, (1, 2))])[2:]
    lasso = Lasso(penalty, tol=1e-12, max_iter=10**6, precompute=True)
    rows = PolynomialFeatures(degree, include_bias=False).fit_transform(lagged)
    lasso.fit(rows, y[2:], sample_weight=forgetting ** np.arange(len(rows))[::-1])
    np.testing.assert_allclose(online.coef, [lasso.intercept_, *lasso.coef_], atol=tolerance)


def test_it_predicts_a_resonant_plant_as_well_as_dense_least_squares_in_hindsight():
    u, y = resonant_run()
    online = st.RecursiveNarmax(y_lags=4, u_lags=4, degree=2, forgetting=1)
    error = (y - online.update(u, y))[4000:]
    lagged = np.column_stack([columns(y - 900, range(1, 5)), columns(u - 50, range(1, 5))])
    rows = PolynomialFeatures(2).fit_transform(lagged)[4:]
    dense = (y[4:] - rows @ np.linalg.lstsq(rows, y[4:])[0])[-4000:]
    assert error.std() < 1.03 * dense.std()
    assert online.status().active < 25
    assert (y - online.model().predict(u, y))[4000:].std() < 1.03 * dense.std()


def two_inputs(u, first=1.0):
    noise = 0.02 * np.random.default_rng(1).normal(size=len(u))
    return first * np.roll(u[:, 0], 1) - 0.5 * np.roll(u[:, 1], 7) * np.roll(u[:, 0], 1) + noise


def test_terms_come_and_go_with_the_plant():
    u = np.random.default_rng(0).normal(size=(3000, 2))
    online = st.RecursiveNarmax(y_lags=1, u_lags=[[0, 1], [6, 7]], inputs=2, degree=2, forgetting=0.99)
    online.update(u, two_inputs(u))
    assert set(online.model().terms) == {"1", "u1[k-1]", "u1[k-1]*u2[k-7]"}
    online.update(u, two_inputs(u, first=0) + u[:, 0] ** 2)
    assert set(online.model().terms) == {"1", "u1[k]^2", "u1[k-1]*u2[k-7]"}


@pytest.mark.parametrize("rest", [0.0, 1.5])
def test_one_input_may_rest_while_another_moves(rest):
    u = np.random.default_rng(0).normal(size=(30_000, 2))
    u[3000:, 1] = rest
    online = st.RecursiveNarmax(y_lags=1, u_lags=[[0, 1], [6, 7]], inputs=2, degree=2, forgetting=0.99)
    online.update(u, two_inputs(u))
    assert distance(online.model().terms, {"u1[k-1]": 1, "u1[k-1]*u2[k-7]": -0.5}) < 0.02


def test_a_time_series_needs_no_input():
    y, noise = np.zeros(4000), np.random.default_rng(0).normal(size=4000)
    for k in range(3, len(y)):
        y[k] = 0.5 * y[k - 1] - 0.4 * y[k - 3] + noise[k]
    online = st.RecursiveNarmax(y_lags=5, inputs=0)
    online.update(None, y)
    assert distance(online.model().terms, {"y[k-1]": 0.5, "y[k-3]": -0.4}) < 0.06


def test_retuning_the_penalty_keeps_the_window():
    u, y = narx_run()
    online = st.RecursiveNarmax(degree=2)
    online.update(u + 10, y)
    before = online.model().terms
    online.retune(penalty=0.0, forgetting=0.99)
    assert online.status().active == 14
    online.retune(penalty="auto")
    assert online.model().terms["u[k-2]^2"] == pytest.approx(before["u[k-2]^2"], abs=0.005)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"y_lags": 200, "u_lags": 200, "degree": 9}, "limit is 2,500"),
        ({"y_lags": [0, 1]}, "lag 0"),
        ({"u_lags": [[1], [2]]}, "inputs is 1"),
        ({"y_lags": 0, "u_lags": 0}, "nothing to predict"),
        ({"penalty": -1}, "penalty"),
    ],
)
def test_a_bad_spec_names_its_fault(settings, cause):
    with pytest.raises(ValueError, match=cause):
        st.RecursiveNarmax(**settings)


ARMAX = st.Model(st.NarmaxSpec(e_lags=1, degree=2), BILINEAR | {"e[k-1]": 0.6})


def test_the_true_model_predicts_all_but_the_noise_and_simulates_the_noise_free_plant():
    u, y = narx_run(500, colour=0.6)
    assert (y - ARMAX.predict(u, y))[50:].std() == pytest.approx(0.05, rel=0.1)
    u, y = narx_run(500, noise=0)
    np.testing.assert_allclose(ARMAX.simulate(u, y[:2]), y, atol=1e-12)


def test_n_step_prediction_is_a_free_run_from_n_samples_back():
    model, (u, y) = st.Model(ARMAX.spec, BILINEAR), narx_run(60)
    expected = [model.simulate(u[: k + 1], y[: k - 3])[-1] for k in range(10, 60)]
    np.testing.assert_allclose(model.predict(u, y, steps=4)[10:], expected, atol=1e-12)


def test_a_diverging_simulation_names_the_sample():
    with pytest.raises(st.DivergenceError, match="sample 9") as caught:
        st.Model(ARMAX.spec, {"y[k-1]^2": 1.0}).simulate(np.zeros(50), [2.0])
    assert caught.value.sample == 9


def armax_plant(u, noise):
    hiss = noise * np.random.default_rng(1).normal(size=len(u))
    return lfilter([0, -0.5], [1, -0.5], u) + lfilter([1, 0.5], [1, -0.5], hiss)


@pytest.mark.parametrize("seed", range(4))
def test_rare_steps_do_not_upset_a_cubic_dictionary(seed):
    u = np.repeat(np.random.default_rng(seed).normal(size=80), 300)
    y = armax_plant(u, 0.02)
    error = y - st.RecursiveNarmax(y_lags=3, u_lags=3, e_lags=2, degree=3).update(u, y)
    assert error[3000:].std() < 0.022


@pytest.mark.parametrize(("forgetting", "missing"), [(1, 0), (0.999, 0.1)])
def test_noise_terms_survive_a_long_memory_and_holes(forgetting, missing):
    rng = np.random.default_rng(5)
    u = rng.normal(size=8000)
    online = st.RecursiveNarmax(y_lags=3, u_lags=3, e_lags=2, forgetting=forgetting)
    online.update(u, np.where(rng.random(8000) < missing, np.nan, armax_plant(u, 0.1)))
    assert distance(online.model().terms, {"y[k-1]": 0.5, "u[k-1]": -0.5, "e[k-1]": 0.5}) < 0.07


def test_a_short_recording_is_predicted_as_well_as_by_ridge_regression_on_all_terms():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(240, 4))
    rows = np.hstack([columns(column, range(1, 11)) for column in u.T])
    y = rows @ (0.15 * rng.normal(size=40)) + 0.5 * rng.normal(size=240)
    online = st.RecursiveNarmax(y_lags=0, u_lags=10, inputs=4)
    errors = (y - online.update(u, y))[120:]
    ridge = [y[k] - Ridge(11).fit(rows[10:k], y[10:k]).predict(rows[k : k + 1])[0] for k in range(120, 240)]
    assert errors.std() < 1.1 * np.std(ridge)


def test_the_window_is_learnt_and_stated():
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, 12_000))
    gain = 1 + np.sin(np.arange(len(u)) / 400)
    chosen = {}
    for name, drive in (("steady", u), ("moving", gain * u)):
        y = lfilter([0, 1], [1, -0.5], drive + 0.3 * noise)
        online = st.RecursiveNarmax(forgetting="auto")
        error, chosen[name] = (y - online.update(u, y))[6000:].std(), online.model().spec.forgetting
        fixed = [y - st.RecursiveNarmax(forgetting=value).update(u, y) for value in (0.98, 0.995, 1)]
        assert error < 1.05 * min(errors[6000:].std() for errors in fixed)
    assert chosen["moving"] < 0.995 < 0.9995 < chosen["steady"]


def test_shapes_are_learnt_and_a_limit_does_not_bias_the_terms():
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.uniform(0, 1, 200), 30), np.ones(6000)
    for k in range(1, len(y)):
        y[k] = min(y[k - 1] - 0.2 * np.sqrt(y[k - 1]) + 0.1 + 0.5 * u[k - 1] + 0.01 * rng.normal(), 4.0)
    online = st.RecursiveNarmax(y_lags=1, u_lags=1, shapes=["sqrt(y)"], limits=(None, 4))
    assert online.update(u, y).max() == 4 > np.median(y)
    assert distance(online.model().terms, {"1": 0.1, "y[k-1]": 1, "sqrt(y[k-1])": -0.2, "u[k-1]": 0.5}) < 0.02
    assert online.status().residual < 0.011


def test_a_gap_of_known_length_is_so_many_missing_samples():
    (u, y), blank = narx_run(), np.full(3, np.nan)
    spec = {"kind": "narmax", "u_lags": 8, "degree": 2}
    gapped, holed = st.create(spec), st.create(spec)
    gapped.update(u[:2000], y[:2000])
    gapped.gap(3)
    holed.update(np.append(u[:2000], blank), np.append(y[:2000], blank))
    np.testing.assert_array_equal(gapped.update(u[2003:], y[2003:]), holed.update(u[2003:], y[2003:]))


def test_intervals_hold_when_the_input_and_the_noise_are_coloured():
    u, noise = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(2, 200_000)))
    y, covered = np.roll(u, 1) + noise, []
    online = st.RecursiveNarmax(y_lags=0, u_lags=1, forgetting=0.998)
    for part in np.split(np.arange(len(u)), 200):
        online.update(u[part], y[part])
        model = online.model()
        covered.append(abs(model.terms["u[k-1]"] - 1) < 1.96 * model.errors["u[k-1]"])
    assert 0.89 < np.mean(covered) < 0.99


def test_notices_come_and_go_with_their_causes():
    u, noise = np.random.default_rng(0).normal(size=(2, 6000))
    online = st.RecursiveNarmax()
    online.update(u, lfilter([1], [1, -0.95], noise))
    assert set(online.notices) == {"no_effect"}
    online.update(u, lfilter([0, 1], [1, -0.5], u + 0.1 * noise))
    assert online.notices == online.model().notices == {}
    late = st.RecursiveNarmax()
    late.update(u, lfilter([0, 1], [1, -0.5], np.roll(u, 40) + 0.1 * noise))
    assert "41 samples" in late.notices["dead_time"]
