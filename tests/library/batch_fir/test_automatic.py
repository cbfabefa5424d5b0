"""Fits that are given nothing."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import lfilter, resample

import sparsetap as st
from tests.support.systems import ECHOES, distance, fir_run, respond

AUTO = {"auto": True, "kind": "fir"}
HISS = np.random.default_rng(5).normal(size=(2, 12_000))


def named(taps):
    return {f"u[k-{lag}]": value for lag, value in taps.items()}


@pytest.mark.parametrize("method", ["auto", "lasso-path"])
def test_the_delay_and_the_length_are_found_and_pinned(method):
    late = {3000 + lag: value for lag, value in ECHOES.items()}
    model = st.fit(AUTO, *fir_run(12_000, taps=late), method=method)
    assert distance(model.terms, named(late)) < 1e-3
    assert model.spec == st.FirSpec(taps=24, delay=3003, noise_ratio=None)
    assert (model.notices, model.clock_drift) == ({}, 0)
    assert st.Model.from_json(model.to_json()) == model


def test_a_response_beyond_the_reach_is_reported_and_found_with_more():
    u, y = fir_run(30_000, taps={9000: 1.0, 9040: -0.5})
    assert list(st.fit(AUTO, u, y).notices) == ["response_too_long"]
    assert st.fit(AUTO | {"reach": 10_000}, u, y).spec.lags == range(9000, 9041)


@pytest.mark.parametrize("gain", [1e-3, 1e3])
@pytest.mark.parametrize(("input_noise", "noise", "pole"), [(0, 1, 0), (0.3, 0.1, 0), (0.3, 0.3, 0.8)])
def test_a_learnt_ratio_is_about_as_good_as_the_true_one(input_noise, noise, pole, gain):
    u, y = fir_run(12_000, noise=noise, input_noise=input_noise, pole=pole)
    ratio = (gain * noise / input_noise) ** 2 if input_noise else None
    learnt, told = (st.fit(AUTO | {"reach": 200, "noise_ratio": r}, u, gain * y) for r in ("auto", ratio))
    assert (learnt.spec.noise_ratio is None) == (ratio is None)
    assert set(learnt.terms) == {"1", *named(ECHOES)}
    assert distance(learnt.terms, told.terms) < 0.015 * gain


def test_a_dense_response_is_cut_out_and_freed_of_input_noise():
    taps = np.r_[np.zeros(700), np.random.default_rng(0).normal(size=100) / 10]
    y = lfilter(taps, 1, HISS[0]) + 0.05 * HISS[0, ::-1]
    model = st.fit(AUTO, HISS[0] + 0.4 * HISS[1], y)
    assert model.spec.lags == range(700, 800)
    # Least squares would give 0.86.
    assert model.coef @ taps[700:] / (taps @ taps) == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize("extra", [-3, 1, 12])
def test_a_clock_drift_is_found_and_the_taps_are_for_the_end(extra):
    u = lfilter([1, 2, 1], 1, HISS[0])
    # The output's clock takes `extra` more samples in the same time, so its delay grows by as many.
    y = resample(respond(u, {50: 1.0, 80: -0.5}, 0), 12_000 + extra)[:11_000] + 0.01 * HISS[1, :11_000]
    model = st.fit(AUTO | {"reach": 300}, u[:11_000], y)
    assert model.clock_drift == pytest.approx(extra / (12_000 + extra), rel=0.005)
    assert list(model.notices) == ["clock_drift"]
    assert abs(model.spec.delay + model.coef.argmax() - (50 + extra * 11 / 12)) < 0.6
    assert np.std((model.predict(u[:11_000]) - y)[-50:]) < 0.05 * y.std()


@pytest.mark.parametrize("kind", ["jump", "swinging"])
def test_other_changes_are_not_a_drift(kind):
    u, time = lfilter([1, 2, 1], 1, HISS[0]), np.arange(12_000)
    y = respond(u)
    y = np.where(time < 6000, y, np.roll(y, 1)) if kind == "jump" else y * np.sin(time / 600)
    assert st.fit(AUTO | {"reach": 300}, u, y).clock_drift == 0


def test_ambiguous_recordings_get_a_safe_choice_and_a_notice():
    u, y = fir_run(12_000)
    for signals, codes in [
        (HISS, ["no_effect"]),
        (HISS.cumsum(axis=1), ["no_effect"]),
        (HISS[:, :300], ["no_effect", "short_recording"]),
        ((u[:-400], y[400:]), ["y_leads_u"]),
    ]:
        model = st.fit(AUTO, *signals)
        assert (list(model.notices), set(model.terms)) == (codes, {"1"})
    repeated = np.resize(HISS[0, :500], 12_000)
    model = st.fit(AUTO, repeated[1000:], respond(repeated)[1000:])
    assert list(model.notices) == ["periodic_input"]
    assert distance(model.terms, named(ECHOES)) < 1e-3
    assert list(st.fit(AUTO, *fir_run(taps={7: 1.0}, noise=0.5)).notices) == ["noise_ratio_unknown"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [20, 60, 1500])
def test_constant_signals_and_extreme_units(count):
    u, y = HISS[0, :count], lfilter([0, 2], 1, HISS[0, :count])
    for pair in ((0 * u, y), (u, 0 * y + 0.1), (0 * u + 3, 0 * y)):
        assert "no_effect" in st.fit(AUTO, *pair).notices
    for scale in (1e-150, 1e150):
        assert st.fit(AUTO, scale * u, y / scale).terms["u[k-1]"] == pytest.approx(2 / scale**2)


@pytest.fixture
def recordings():
    if not (folder := os.environ.get("SPARSETAP_RECORDINGS")):
        pytest.skip("SPARSETAP_RECORDINGS is not set")
    return Path(folder)


@pytest.mark.parametrize("sensor", [1, 2])
def test_one_hammer_hit_predicts_the_next(recordings, sensor):
    u, y = np.loadtxt(recordings / "hammer.lvm", skiprows=22, encoding="latin1").T[[0, sensor]]
    errors = y - st.fit(AUTO, u[:8192], y[:8192]).predict(u)
    assert np.mean(errors[8192:] ** 2) < 0.02 * np.var(y[8192:])


def test_a_real_device_whose_clocks_differ(recordings):
    u, y = (wavfile.read(recordings / f"echo-{name}.wav")[1] for name in ("far", "mic"))
    model = st.fit(AUTO, u, y[: len(u)])
    assert model.clock_drift == pytest.approx(-125e-6, rel=0.03)
    assert model.fit > 0.99
