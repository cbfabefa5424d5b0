import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import fir_run

FIR = st.Model(st.FirSpec(taps=4, delay=2), {"u[k-2]": -0.5, "u[k-5]": 2.0, "1": 1.0}, {"u[k-2]": 0.1}, 7)


def test_prediction_is_the_convolution():
    u = fir_run(50)[0]
    expected = lfilter([0, 0, -0.5, 0, 0, 2], 1, u) + 1
    np.testing.assert_allclose(FIR.predict(u), expected, atol=1e-12)
    np.testing.assert_allclose(FIR.simulate(u, [9.0]), [9, *expected[1:]], atol=1e-12)
    assert FIR.coef.tolist() == [-0.5, 0, 0, 2]


def test_it_prints_as_an_equation():
    assert str(FIR) == "y[k] = -0.5*u[k-2] + 2*u[k-5] + 1"


def test_json_round_trip_and_immutability():
    assert st.Model.from_json(FIR.to_json()) == FIR
    with pytest.raises(TypeError):
        FIR.terms["1"] = 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 99}, "format 99"),
        ({"terms": {"u[k-9]": 1}}, r"u\[k-9\]"),
        ({"terms": {"1": "x"}}, "terms"),
    ],
)
def test_a_bad_model_names_its_fault(change, cause):
    with pytest.raises(ValueError, match=cause):
        st.Model.from_json(json.dumps(FIR.to_dict() | change))


def test_a_damaged_checkpoint_is_refused():
    data = st.SparseTLS(8).checkpoint()
    for broken in (b"", data[:-1], data[:40] + b"?" + data[41:]):
        with pytest.raises(ValueError, match="checkpoint"):
            st.restore(broken)


@pytest.mark.parametrize("given", [1, 2, 3, 40])
def test_a_simulation_starts_from_the_residuals_of_its_history(given):
    terms = {"y[k-1]": 0.5, "u[k-1]": 1.0, "e[k-1]": 0.6, "e[k-2]": -0.2, "u[k-1]*e[k-1]": 0.1, "1": 50.0}
    model, rng = st.Model(st.NarmaxSpec(e_lags=2, degree=2), terms), np.random.default_rng(0)
    u, y, e = rng.normal(size=50), 100 + rng.normal(size=50), np.zeros(50)
    history = y[:given].copy()
    for k in range(1, 50):
        guess = 50 + 0.5 * y[k - 1] + u[k - 1] + (0.6 + 0.1 * u[k - 1]) * e[k - 1] - 0.2 * e[k - 2]
        y[k], e[k] = (y[k], y[k] - guess) if k < given else (guess, 0)
    np.testing.assert_allclose(model.simulate(u, history), y, atol=1e-12)


def test_noise_terms_that_run_away_on_the_history_are_left_out():
    spec, (u, y) = st.NarmaxSpec(e_lags=1), np.random.default_rng(0).normal(size=(2, 300))
    unstable, plain = (st.Model(spec, {"y[k-1]": 0.5, "u[k-1]": 1, "e[k-1]": c}) for c in (1.5, 0))
    np.testing.assert_allclose(unstable.simulate(u, y[:200]), plain.simulate(u, y[:200]))


def test_noise_terms_do_not_ring_with_the_level_at_which_a_recording_starts():
    u, e = np.random.default_rng(0).normal(size=(2, 100))
    y = 1000 + lfilter([0, 1], [1, -0.5], u) + lfilter([1, -0.9], [1, -0.5], e)
    terms = {"y[k-1]": 0.5, "u[k-1]": 1, "e[k-1]": -0.9, "1": 500}
    model = st.Model(st.NarmaxSpec(e_lags=1), terms, residual=1.0)
    predicted = model.predict(u, y)
    assert np.abs(y - predicted - e)[1:].max() <= abs(e[0])
    assert model.simulate(u, y[:10])[10] == pytest.approx(predicted[10], rel=1e-12)
