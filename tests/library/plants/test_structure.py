"""Batch fits with nothing given."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.plants import free_run_share, lag, loop, pi, recur, step_response, steps

AUTO = {"auto": True}


def driving(model):
    return {name: value for name, value in model.terms.items() if "e[" not in name and name != "1"}


@pytest.mark.parametrize("dead", [0, 12, 140])
def test_a_dead_time_is_found_and_the_spec_can_be_pinned(dead):
    rng = np.random.default_rng(dead)
    u = steps(rng, 2000, 25)
    y = 50 + lag(u, dead) + 0.03 * rng.normal(size=2000)
    fit = st.batch.identify(AUTO, u, y)
    assert driving(fit.model) == pytest.approx({"y[k-1]": 0.9, f"u[k-{dead + 1}]": 0.1}, abs=0.003)
    assert f"lag {dead + 1}" in fit.choices["dead time"]
    assert fit.one_step == pytest.approx(0.03, rel=0.12)
    assert (fit.model.samples, fit.model.notices) == (2000, {})
    assert set(driving(st.fit(fit.model.spec.model_dump(), u, y))) == set(driving(fit.model))


def test_each_input_has_its_own_dead_time_and_an_idle_one_none():
    rng = np.random.default_rng(0)
    u = np.column_stack([steps(rng, 2000, hold) for hold in (20, 33, 27)])
    model = st.fit(AUTO, u, lag(u[:, 0], 9) + lag(u[:, 1], 60, gain=-2) + 0.02 * rng.normal(size=2000))
    assert driving(model) == pytest.approx({"y[k-1]": 0.9, "u1[k-10]": 0.1, "u2[k-61]": -0.2}, abs=0.003)


def test_echoes_get_an_fir_model_and_a_series_without_inputs_an_autoregression():
    u, noise = np.random.default_rng(0).normal(size=(2, 2500))
    fit = st.batch.identify(AUTO, u, 0.6 * np.roll(u, 17) - 0.3 * np.roll(u, 90) + 0.05 * noise)
    assert (fit.model.spec.kind, fit.choices["kind"][:3]) == ("fir", "FIR")
    assert driving(fit.model) == pytest.approx({"u[k-17]": 0.6, "u[k-90]": -0.3}, abs=0.01)
    model = st.fit(AUTO, None, lfilter([1], [1, -1.5, 0.7], noise))
    assert driving(model) == pytest.approx({"y[k-1]": 1.5, "y[k-2]": -0.7}, abs=0.05)


def test_under_control_the_input_of_the_same_instant_is_no_candidate():
    model = st.fit(AUTO, *loop(np.random.default_rng(0), pi, 0.9, 0.4, 0.1))
    assert driving(model) == pytest.approx({"y[k-1]": 0.9, "u[k-1]": 0.4}, abs=0.04)


def test_levels_and_a_drift_leave_the_gain_alone():
    rng = np.random.default_rng(0)
    inputs = [steps(rng, 800, 12) for _ in range(3)]
    outputs = [lag(u, pole=0.75) + 0.02 * rng.normal(size=800) for u in inputs]
    levels = st.batch.identify(AUTO, inputs, [y + level for y, level in zip(outputs, (5, 9, 6), strict=True)])
    drifting = st.batch.identify(AUTO, inputs[0], outputs[0] + 2 * np.sin(np.arange(800) / 400))
    for fit, level in ((levels, 6), (drifting, 2 * np.sin(2))):
        assert step_response(fit.model, 100)[-1] == pytest.approx(1, abs=0.02)
        assert fit.model.simulate(np.zeros(200))[-1] == pytest.approx(level, abs=0.1)
        assert "baseline" in fit.choices
    assert (list(levels.model.notices), list(drifting.model.notices)) == ([], ["drift"])


@pytest.mark.parametrize(
    ("step", "offset", "written"),
    [
        (lambda y, u: 0.85 * y + 0.3 * min(u, 0.4), 0, "min(u[k-1],0."),
        (lambda y, u: 0.9 * y + 0.2 * u - 0.04 * np.sign(y), 0, "sign(y[k-1])"),
        (lambda y, u: min(y + 0.2 * u - 0.1 * np.sqrt(y), 7), 1.1, "sqrt(y[k-1])"),
        (lambda y, u: 0.5 * y + u * u, 0, "u[k-1]^2"),
    ],
    ids=["saturation", "friction", "overflow", "square"],
)
def test_a_bend_is_written_as_an_engineer_would(step, offset, written):
    rng = np.random.default_rng(0)
    u, fresh = (offset + steps(rng, 1200, 15) for _ in range(2))
    model = st.Model.from_json(st.fit(AUTO, u, recur(step, u)).to_json())
    assert written in str(model)
    assert free_run_share(model, fresh, recur(step, fresh), 30) < 0.02


def test_what_is_given_is_kept():
    rng = np.random.default_rng(0)
    u = steps(rng, 800, 10)
    given = {"y_lags": 3, "e_lags": 0, "degree": 1, "shapes": [], "forgetting": 0.9}
    spec = st.fit(AUTO | given, u, lag(u, 20) + 0.02 * rng.normal(size=800)).spec
    assert (spec.y_lags, spec.e_lags, spec.degree, spec.forgetting) == (3, 0, 1, 0.9)
    assert 21 in spec.lags[1]


@pytest.mark.parametrize("length", [14, 40, 400])
def test_unrelated_signals_give_a_constant_and_say_so(length):
    model = st.fit(AUTO, *np.random.default_rng(1).normal(size=(2, length)))
    assert (driving(model), "no_effect" in model.notices) == ({}, True)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_change_nothing(scale):
    rng = np.random.default_rng(0)
    u = steps(rng, 600, 10)
    model = st.fit(AUTO, u / scale, scale * (lag(u, 5) + 0.02 * rng.normal(size=600)))
    assert driving(model) == pytest.approx({"y[k-1]": 0.9, "u[k-6]": 0.1 * scale**2}, rel=0.03)


@pytest.mark.parametrize(
    ("u", "y"), [(np.ones(300), np.arange(300.0) % 7), (np.arange(300.0) % 7, np.ones(300))]
)
def test_a_signal_that_never_moves_gives_a_notice(u, y):
    assert "no_effect" in st.fit(AUTO, u, y).notices


def test_progress_never_goes_back():
    u, shares = steps(np.random.default_rng(0), 300, 10), []
    st.fit(AUTO, u, lag(u), progress=lambda share, stage: shares.append(share))
    assert (shares == sorted(shares), shares[-1], len(set(shares)) > 5) == (True, 1, True)


def test_twin_inputs_are_named_and_one_that_is_never_read_is_refused():
    u = np.random.default_rng(0).normal(size=300)
    assert list(st.fit(AUTO, np.column_stack([u, -u]), lag(u)).notices) == ["duplicate_input"]
    with pytest.raises(ValueError, match="u2 has no samples"):
        st.fit(AUTO, np.column_stack([u, np.nan * u]), lag(u))
    with pytest.raises(ValueError, match="y has no samples"):
        st.fit(AUTO, [], [])


def test_an_output_that_is_read_at_every_other_sample_gets_an_fir_model():
    u = np.random.default_rng(0).normal(size=600)
    model = st.fit(AUTO, u, np.where(np.arange(600) % 2, lag(u, pole=0.5), np.nan))
    np.testing.assert_allclose(step_response(model, 8), lag(np.ones(8), pole=0.5), atol=0.01)
