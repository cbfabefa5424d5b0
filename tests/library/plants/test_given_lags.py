"""The default fit of a NARMAX spec, on recordings that its free run alone would misjudge."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.plants import lag, loop, pi, recur, step_response, steps, thermostat

PLAIN = {"kind": "narmax"}
seeds = pytest.mark.parametrize("seed", range(2))
LOOPS = {
    "pi": (pi, 0.9, 0.4, 0.1, 0.0),
    "pi with a noisy sensor": (pi, 0.9, 0.4, 0.0, 0.05),
    "on/off": (thermostat, 0.95, 0.1, 0.03, 0.0),
    "integrator": (pi, 1.0, 0.2, 0.03, 0.0),
    "unstable": (pi, 1.04, 0.5, 0.03, 0.0),
}


@seeds
@pytest.mark.parametrize("name", LOOPS)
def test_a_plant_under_control_is_found_and_the_feedback_named(name, seed):
    _, pole, drive, *_ = LOOPS[name]
    model = st.fit(PLAIN, *loop(np.random.default_rng(seed), *LOOPS[name]))
    true = lfilter([0, drive], [1, -pole], np.ones(5))
    np.testing.assert_allclose(step_response(model, 5), true, atol=0.08 * true[-1])
    assert "feedback" in model.notices
    assert ("unstable" in model.notices) == (pole > 1) or pole == 1


def test_a_chaotic_plant_keeps_its_terms():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, 1500)
    y = recur(lambda y, u: 1 - 1.7 * y * y + 0.02 * u + 0.002 * rng.normal(), u)
    terms = st.fit(PLAIN | {"degree": 2}, u[9:], y[9:]).terms
    assert terms == pytest.approx({"1": 1, "y[k-1]^2": -1.7, "u[k-1]": 0.02}, abs=0.002)


@seeds
@pytest.mark.parametrize("moves", [[20], [250], [440], [100, 130]], ids=str)
def test_an_input_that_moves_once_or_twice_gives_the_gain(moves, seed):
    moved = np.searchsorted(moves, np.arange(500), "right") % 2 * 5.0
    y = 70 + lag(moved, 1, 0.93, 3.0) + 0.3 * np.random.default_rng(seed).normal(size=500)
    fit = st.batch.identify(PLAIN, 12 + moved, y)
    assert step_response(fit.model, 400)[-1] == pytest.approx(3, rel=0.05)
    assert fit.left_out == [[]]


def test_standard_errors_cover_when_input_and_noise_are_both_coloured():
    covered = []
    for seed in range(60):
        u, noise = lfilter([1], [1, -0.85], np.random.default_rng(seed).normal(size=(2, 1000)))
        model = st.fit({"kind": "narmax", "y_lags": 0, "u_lags": [0]}, u, 2 * u + noise, method="els")
        covered.append(abs(model.terms["u[k]"] - 2) / model.errors["u[k]"])
    assert 0.8 < np.sqrt(np.mean(np.square(covered))) < 1.25


def test_standard_errors_of_a_refined_model_match_its_scatter():
    misses = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        u = steps(rng, 600, 15)
        model = st.fit({"kind": "narmax", "y_lags": 1, "u_lags": 1}, u, lag(u) + 0.1 * rng.normal(size=600))
        misses.append((model.terms["y[k-1]"] - 0.9) / model.errors["y[k-1]"])
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.4


def test_more_lags_and_a_higher_degree_do_not_spoil_a_simple_plant():
    rng = np.random.default_rng(0)
    u = steps(rng, 800, 20)
    model = st.fit(PLAIN | {"y_lags": 4, "u_lags": 4, "degree": 2}, u, lag(u) + 0.05 * rng.normal(size=800))
    assert model.terms == pytest.approx({"1": 0, "y[k-1]": 0.9, "u[k-1]": 0.1}, abs=0.005)


def test_a_free_run_goes_on_through_missing_outputs():
    rng = np.random.default_rng(0)
    u = steps(rng, 2000, 20)
    y = np.where(rng.random(2000) < 0.4, np.nan, lag(u) + 0.1 * rng.normal(size=2000))
    np.testing.assert_allclose(step_response(st.fit(PLAIN, u, y), 50), lag(np.ones(50)), atol=0.03)


def test_each_fault_has_its_notice_and_a_sound_plant_none():
    rng = np.random.default_rng(0)
    u, noise = steps(rng, 2400, 20), 0.02 * rng.normal(size=2400)

    def notices(y, u=u, **fields):
        return set(st.fit(PLAIN | fields, u, y + noise).notices)

    assert notices(lag(u)) == set()
    assert "dead_time" in notices(lag(u, 30))
    assert "no_effect" in notices(rng.normal(size=2400).cumsum())
    assert "drift" in notices(lag(u) + np.linspace(0, 3, 2400))
    assert "duplicate_input" in notices(lag(u), np.column_stack([u, 2 * u + 1]), inputs=2)


def test_the_report_gives_the_share_of_the_free_run_and_the_gain_over_no_input():
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, 3000))
    y = lfilter([1], [1, -0.5], np.append(0, u[:-1]) + noise / 2)
    fit = st.batch.identify(PLAIN, u, y)
    assert fit.free_run_share == pytest.approx(0.2**0.5, rel=0.1)
    assert fit.input_gain == pytest.approx(1 - 0.2**0.5, abs=0.03)
