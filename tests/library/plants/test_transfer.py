"""Transfer functions fitted by prediction error, against the plants that made the data."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import chirp, lfilter

import sparsetap as st
from tests.support.plants import free_run_share, lag, steps

AUTO = {"auto": True}


def valve(seed, length=1500):
    rng = np.random.default_rng(seed)
    u = steps(rng, length, 30)
    return u, 20 + lag(u, 6, gain=2) + 0.1 * rng.normal(size=length)


def test_under_white_noise_it_is_the_least_error_of_a_free_run():
    u, y = valve(0)

    def errors(x):
        pole, gain, level, start = x
        return (y - level - lag(u, 6, pole, gain) - start * pole ** np.arange(len(u)))[7:]

    pole, gain, *_ = least_squares(errors, [0.8, 1, 20, 0]).x
    summary = st.fit(AUTO, u, y).summary()
    assert summary["gain"] == pytest.approx(gain, abs=0.2 * summary["errors"]["gain"])
    assert summary["time_constants"] == pytest.approx([-1 / np.log(pole)], rel=0.003)


def test_the_stated_errors_are_the_scatter_over_recordings():
    found = [st.fit(AUTO, *valve(seed, 600)).summary() for seed in range(16)]
    distances = [(each["gain"] - 2) / each["errors"]["gain"] for each in found]
    assert 0.5 < np.sqrt(np.mean(np.square(distances))) < 1.6
    assert all(abs(each["delay"] - 6) < 3 * each["errors"]["delay"] for each in found)


@pytest.mark.parametrize("way", ["batch", "online"])
@pytest.mark.parametrize(
    "is_read",
    [lambda k: k % 3 > 0, lambda k: k % 8 == 0, lambda k: k % 200 < 120],
    ids=["2 of 3", "seldom", "spells"],
)
def test_outputs_may_be_missing_in_any_pattern(is_read, way):
    u, y = valve(1, 4200)
    y = np.where(is_read(np.arange(len(y))), y, np.nan)
    if way == "online":
        (online := st.create(AUTO)).update(u, y)
    model = st.fit(AUTO, u, y) if way == "batch" else online.model()
    assert free_run_share(model, u, 20 + lag(u, 6, gain=2), 50) < 0.04


def test_an_integrator_has_a_ramp_and_no_gain():
    u, noise = steps(np.random.default_rng(0), 1500, 30), np.random.default_rng(1).normal(size=1500)
    summary = st.fit(AUTO, u, lfilter([0, 0, 0, 0.05], [1, -1], u) + 0.1 * noise).summary()
    assert (summary["gain"], summary["ramp"]) == (None, pytest.approx(0.05, rel=0.02))


@pytest.mark.parametrize("sensor", [lambda z: z + 0.3 * z**2, np.abs], ids=["bent", "rectifying"])
def test_a_curve_at_the_output_is_found_and_stored_in_the_second_format(sensor):
    rng = np.random.default_rng(0)
    u, fresh = steps(rng, 1500, 20), steps(rng, 600, 20)
    fitted = st.fit(AUTO, u, sensor(lag(u, 2)) + 0.02 * rng.normal(size=1500))
    model = st.Model.from_json(fitted.to_json())
    assert (model, model.to_dict()["format"]) == (fitted, 2)
    assert free_run_share(model, fresh, sensor(lag(fresh, 2)), 50) < 0.04
    with pytest.raises(ValueError, match="curve at its output"):
        model.to_scipy()


def test_a_battery_gets_a_curve_of_its_charge():
    rng = np.random.default_rng(0)
    current = 0.4 + steps(rng, 4000, 15)
    used = current.cumsum() / current.sum()
    clean = 4 - 0.4 * used - 0.5 * used**8 + 0.1 * np.sin(7 * used) - 0.1 * lag(current, pole=0.8)
    model = st.fit(AUTO, current, clean + 0.002 * rng.normal(size=4000))
    assert model.running_sum
    assert free_run_share(model, current, clean, 20) < 0.05


def test_one_clean_step_gives_its_dead_time_and_no_resonance():
    u = 1.0 * (np.arange(200) >= 30)
    fit = st.batch.identify(AUTO, u, lag(u, 8) + 1e-3 * np.random.default_rng(0).normal(size=200))
    summary = fit.model.summary()
    assert summary["delay"] == pytest.approx(8, abs=0.3)
    assert (summary["resonances"], fit.left_out) == ([], [[]])


def test_a_sweep_that_ends_in_silence_is_judged_where_it_sounds():
    u = np.append(chirp(np.arange(2000), 0.002, 2000, 0.2, "logarithmic"), np.zeros(1500))
    y = lfilter([0, 0.1], [1, -1.7, 0.8], u) + 1e-3 * np.random.default_rng(0).normal(size=3500)
    assert st.batch.identify(AUTO, u, y).free_run_share < 0.1


def test_a_model_that_the_input_hardly_excited_says_so():
    rng = np.random.default_rng(0)
    u = steps(rng, 300, 30)
    model = st.fit(AUTO, u, lag(u) + 0.4 * rng.normal(size=300))
    assert "uncertain" in model.notices


def test_a_simulation_from_too_short_a_history_warns_of_its_leap():
    u, y = valve(0)
    with pytest.warns(UserWarning, match="leap"):
        st.fit(AUTO, u, y).simulate(u, y[:1])
