"""`sparsetap check`, with true models on made-up recordings, so that the right error is the noise's."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

NOISE = 0.1
A = np.poly([0.97, 0.95])
LABELS = {"rate": 2, "names": ["valve", "flow"], "units": ["%", "l/min"]}
PLANT = st.Model(
    {"kind": "narmax", "y_lags": 2, "u_lags": [30]} | LABELS,
    {"y[k-1]": -A[1], "y[k-2]": -A[2], "u[k-30]": 2 * A.sum()},
)


def plant(delay=30, gain=2):
    """It is far from rest when the recording begins."""
    rng = np.random.default_rng(0)
    u = 40 + np.repeat(rng.uniform(-10, 10, 60), 50)
    y = lfilter(np.r_[np.zeros(delay), gain * A.sum()], A, u) + NOISE * rng.normal(size=len(u))
    return u[1000:], y[1000:]


@pytest.fixture
def check(command):
    def call(u, y, *words, model=PLANT, header="time (s),valve (%),flow (l/min)", rate=2, status=0):
        Path("model.json").write_text(model.to_json())
        np.savetxt("in.csv", np.c_[np.arange(len(y)) / rate, u, y], delimiter=",", header=header, comments="")
        done = command("check", "model.json", "in.csv", "--json", *words, status=status)
        return done.err if status else json.loads(done.out)

    return call


def test_the_true_model_leaves_the_noise_despite_noisy_first_outputs(check, command):
    u, y = plant()
    found = check(u, y)
    assert found["free_run"] == pytest.approx(NOISE, rel=0.05)
    assert found["one_step"] == pytest.approx(
        np.sqrt(np.mean((lfilter(A, 1, y)[30:] - 2 * A.sum() * u[:-30]) ** 2))
    )
    assert found["free_run_share"] == pytest.approx(found["free_run"] / y[30:].std())
    assert found["persistence"] == pytest.approx(np.sqrt(np.mean(np.diff(y)[29:] ** 2)))
    assert (found["verdict"], found["unit"], found["scored"], found["notes"]) == ("good", "l/min", 1970, [])
    report = command("check", "model.json", "in.csv", "--plot", "check.png").out
    assert f"free-run  {found['free_run']:.4g} l/min" in report
    assert report.startswith(PLANT.describe()[0])


def test_columns_are_found_by_the_models_names(check):
    u, y = plant()
    assert check(np.c_[y, -u], u, header="time (s),FLOW,other,Valve") == check(u, y)
    assert (
        'y is "level" here, and is "flow" in the model'
        in check(u, y, header="time (s),valve,level")["notes"][0]
    )


def test_another_rate_is_refused_and_other_units_are_named(check):
    u, y = plant()
    assert "--resample 2" in check(u, y, rate=4, status=1)
    assert check(u, y, "--sample-rate", 2, rate=4)["verdict"] == "good"
    found = check(u, 0.06 * y, header="time (s),valve (%),flow (m3/h)")
    assert 'y is in "m3/h" here, and is in "l/min" in the model' in found["notes"][0]
    assert found["verdict"] == "poor"


def test_holes_gaps_and_error_codes_do_not_count_against_the_model(check):
    u, y = plant()
    rng = np.random.default_rng(1)
    u[rng.random(len(u)) < 0.02] = y[rng.random(len(y)) < 0.1] = np.nan
    u[800:1100] = y[800:1100] = y[:40] = np.nan
    y[1500] = -9999
    found = check(u, y)
    assert found["free_run"] < 1.5 * NOISE
    assert 1300 < found["scored"] < 1550
    assert all(part in " ".join(found["notes"]) for part in ("interpolated", "1 gap(s)", "left out: 1500"))
    assert check(u, y, "--keep-wild")["free_run"] > 100


def test_holes_in_the_input_do_not_hide_a_wrong_gain(check):
    u, y = plant(gain=1)
    u[::7] = np.nan
    assert check(u, y)["verdict"] == "poor"


def test_a_changed_dead_time_or_level_is_counted_and_named(check):
    found = check(*plant(delay=40))
    assert found["free_run"] > 5 * NOISE
    assert float(found["notes"][0].split("output is ")[1].split(" s late")[0]) == pytest.approx(5, abs=0.2)
    u, y = plant()
    found = check(u, y + 3)
    assert found["free_run"] == pytest.approx(3, rel=0.1)
    assert float(found["notes"][0].split("offset by ")[1].split(";")[0]) == pytest.approx(3, abs=0.03)


def test_divergence_is_a_finding_and_no_error(check, command):
    found = check(*plant(), model=st.Model(PLANT.spec, {"y[k-1]": 1.5, "u[k-30]": -1.0}))
    assert (found["free_run"], found["verdict"]) == (None, "diverges")
    assert 30 < found["diverged_at"] < 200
    assert found["one_step"] < 10
    assert "diverges after" in command("check", "model.json", "in.csv").out


@pytest.mark.parametrize("learnt", [0.0, 1e-4])
def test_clock_drift_is_forgiven_only_if_the_model_was_learnt_with_it(check, learnt):
    rng, samples = np.random.default_rng(0), np.arange(10_000)
    tones, phases = rng.uniform(0.1, 2.5, (2, 60, 1))

    def sound(times):
        return np.sin(tones * times + 9 * phases).sum(axis=0)

    y = 0.5 * sound(samples - 100 - 7.3 - 3e-4 * (samples - samples[-1])) + NOISE * rng.normal(
        size=len(samples)
    )
    model = st.Model({"kind": "fir", "taps": 4, "delay": 99}, {"u[k-100]": 0.5}, clock_drift=learnt)
    found = check(sound(samples), y, model=model, rate=1000)
    assert float(found["notes"][0].split(" ms late")[0].split()[-1]) == pytest.approx(7.3, abs=0.02)
    assert "ms late at the end and drifts by +300 parts a million" in found["notes"][0]
    assert found["free_run"] == pytest.approx(NOISE, rel=0.05) if learnt else found["verdict"] == "poor"


def test_what_cannot_be_checked_says_why(check, command):
    u, y = plant()
    assert "reads 30 samples back" in check(u[:35], y[:35], status=1)
    assert "never moves" in check(u, 0 * y, status=1)
    assert "in.csv: the model is not valid JSON" in command("check", "in.csv", "model.json", status=1).err
