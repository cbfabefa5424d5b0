"""Process models, controller settings, planned tests and modes."""

import control
import numpy as np
import pandas as pd
import pytest
from scipy.signal import cont2discrete, lfilter

import sparsetap as st
from sparsetap.analysis.excitation import KINDS, plan
from tests.support.plants import lag


def sampled(numerator, denominator, dead, rate=2.0):
    (b,), a, _ = cont2discrete((numerator, denominator), 1 / rate)
    terms = {f"u[k-{k + dead}]": value for k, value in enumerate(b) if k}
    terms |= {f"y[k-{k}]": -value for k, value in enumerate(a) if k}
    return st.Model(st.NarmaxSpec(y_lags=len(a), u_lags=len(b) + dead, rate=rate), terms, health="tracking")


PLANTS = {
    "lag": (sampled([2], [15, 1], 8), 2, None, [15]),
    "two lags": (sampled([-3], np.convolve([30, 1], [12, 1]), 8), -3, None, [30, 12]),
    "integrator": (sampled([0.1], [5, 1, 0], 8), None, 0.1, [5]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_process_model_is_found_again(name):
    model, gain, ramp, lags = PLANTS[name]
    found = model.process()
    figures = found["gain"] or 0, found["ramp"] or 0, found["delay"], *found["time_constants"]
    assert (figures, found["stands_in"]) == (pytest.approx((gain or 0, ramp or 0, 4, *lags), rel=0.01), True)


def test_one_lag_gets_skogestads_settings():
    found = PLANTS["lag"][0].tune()
    assert (found["kp"], found["ti"], found["td"]) == pytest.approx((15 / (2 * 2 * 4.25), 15, 0), rel=0.01)


@pytest.mark.parametrize("kind", ["pi", "pid"])
@pytest.mark.parametrize("model", [*(each[0] for each in PLANTS.values()), sampled([1], [25, 1, 1], 2)])
def test_the_loop_is_stable_with_the_margins_that_python_control_finds(model, kind):
    found, change = model.tune(kind), control.tf([1, -1], [1, 0], 0.5) / 0.5
    derivative = found["td"] * change / (1 + found["td"] / 10 * change)
    loop = model.to_control() * found["kp"] * (1 + 1 / (found["ti"] * change) + derivative)
    assert np.abs(control.feedback(loop).poles()).max() < 1
    gain, phase, least, *_ = control.stability_margins(control.frd(loop, np.geomspace(1e-3, 6.2, 600)))
    margins = found["gain_margin"], found["phase_margin"], found["peak_sensitivity"]
    assert margins == pytest.approx((gain, phase, 1 / least), rel=0.03)
    assert found["peak_sensitivity"] <= 1.75


def test_a_model_that_is_not_to_be_trusted_is_refused():
    assert not sampled([1], [25, 1, 1], 2).process()["stands_in"]
    with pytest.raises(ValueError, match="not to be tuned on"):
        st.fit({"auto": True}, *np.random.default_rng(1).normal(size=(2, 300))).tune()


@pytest.mark.parametrize("kind", KINDS)
def test_a_planned_test_is_as_accurate_as_it_says(kind):
    test, rng = plan(kind, 8.0), np.random.default_rng(0)
    clean = lag(test.signal, pole=np.exp(-1 / 8))
    fits = (
        st.fit({"auto": True}, test.signal, clean + 0.02 * rng.normal(size=len(clean))) for _ in range(10)
    )
    misses = [fit.summary()["gain"] - 1 for fit in fits]
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) / (0.02 * test.gain_error) < 2


def test_several_outputs_share_their_modes():
    rng, poles = np.random.default_rng(0), np.exp((-0.03 + 1j) * 2 * np.pi * np.array([5, 17]) / 100)
    force, shapes = rng.normal(size=2000), np.array([[1, 0.5, -0.3], [0.4, -1, 0.7]])
    y = np.column_stack([lfilter([0, 1], np.poly([p, p.conjugate()]).real, force) for p in poles]) @ shapes
    table = pd.DataFrame(y + 0.05 * rng.normal(size=y.shape), columns=[*"abc"])
    models = st.Models.from_json(
        st.fit({"auto": True, "rate": 100}, pd.Series(force, name="f"), table).to_json()
    )
    modes = models.modes()
    assert [(mode["frequency"], mode["damping"]) for mode in modes] == [
        pytest.approx((hertz, 0.03), rel=0.02) for hertz in (5, 17)
    ]
    np.testing.assert_allclose([mode["shape"] for mode in modes], shapes * [[1], [-1]], atol=0.02)
    assert models.to_control().output_labels == [*"abc"]
