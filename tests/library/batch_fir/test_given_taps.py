"""Fits over given taps, on recordings that are awkward in one way each."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import sparsetap as st
from tests.support.systems import ECHOES, columns, dense, fir_run, miss, respond


def exact(taps):
    return {"kind": "fir", "taps": taps, "noise_ratio": None}


def decaying(rng, count):
    taps = rng.normal(size=count) * np.exp(-2 * np.arange(count) / count)
    return taps / np.linalg.norm(taps)


def holed(signal, share, seed):
    return np.where(np.random.default_rng(seed).random(len(signal)) < share, np.nan, signal)


@pytest.mark.parametrize("seed", range(6))
def test_an_oversampled_input_gives_the_true_taps(seed):
    rng = np.random.default_rng(seed)
    u = lfilter(*butter(8, 0.1), 3 * rng.normal(size=12_000))
    taps = dict(zip(rng.choice(64, 3, replace=False).tolist(), (0.8, -0.4, 0.2), strict=True))
    model = st.fit(exact(64), u, respond(u, taps, seed=seed))
    assert miss(model.coef, taps) < 0.02
    assert list(model.notices) == ["narrow_band"]


@pytest.mark.parametrize("ratio", [None, 1.0])
def test_a_tone_is_predicted_by_small_taps_with_a_notice(ratio):
    u = np.sin(0.3 * np.arange(18_000) + 1)
    model = st.fit(exact(64) | {"noise_ratio": ratio}, u, respond(u))
    assert np.std((model.predict(u) - respond(u, noise=0))[64:]) < 1e-3
    assert np.abs(model.coef).max() < 2
    assert list(model.notices) == ["narrow_band"]


@pytest.mark.parametrize("seed", range(8))
def test_a_short_dense_recording_is_as_good_as_least_squares(seed):
    rng = np.random.default_rng(seed)
    taps, u = rng.normal(size=64) / 8, rng.normal(size=200)
    y = lfilter(taps, 1, u) + 1e-3 * rng.normal(size=200)
    plain = np.linalg.lstsq(columns(u, range(64))[63:], y[63:])[0]
    assert np.linalg.norm(st.fit(exact(64), u, y).coef - taps) < 1.2 * np.linalg.norm(plain - taps)


def test_thousands_of_dense_taps():
    rng = np.random.default_rng(0)
    taps, u = decaying(rng, 2000), rng.normal(size=22_000)
    fit = st.batch.identify(exact(2000), u, lfilter(taps, 1, u) + 0.01 * rng.normal(size=len(u)))
    # Least squares has a squared error of noise × taps / (rows − taps).
    assert np.sum((fit.model.coef - taps) ** 2) < 1.15 * 1e-4 * 2000 / 18_000
    assert np.mean(np.abs(fit.model.coef - taps) < 2 * np.array(list(fit.model.errors.values()))[1:]) > 0.93
    assert fit.one_step == pytest.approx(0.01 * (14 / 12) ** 0.5, rel=0.05)


def test_hundreds_of_scattered_taps_stay_sparse():
    rng = np.random.default_rng(0)
    taps = dict(zip(rng.choice(1500, 200, replace=False).tolist(), rng.uniform(0.05, 0.1, 200), strict=True))
    assert set(np.flatnonzero(st.fit(exact(1500), *fir_run(12_000, taps=taps)).coef)) == set(taps)


@pytest.mark.parametrize("hit", [2, 40])
@pytest.mark.parametrize("spec", [exact(400), {"auto": True, "kind": "fir"}])
def test_an_impact_test(spec, hit):
    time, hiss = np.arange(1000), 1e-4 * np.random.default_rng(0).normal(size=(2, 1000))
    force, taps = lfilter([5.0, 2.0], 1, 1.0 * (time == hit)), (np.exp(-time / 50) * np.cos(1.4 * time))[:400]
    fit = st.batch.identify(spec, force + 0.05 + hiss[0], lfilter(taps, 1, force) + 0.2 + hiss[1])
    assert fit.left_out == [[]]
    assert np.linalg.norm(np.pad(fit.model.coef, (0, 400))[:400] - taps) < 0.005 * np.linalg.norm(taps)


@pytest.mark.parametrize("share", [0.02, 0.2])
@pytest.mark.parametrize("pole", [0.0, 0.9])
def test_scattered_missing_inputs_cost_only_the_rows_that_need_them(share, pole):
    u, y = fir_run(6000, pole=pole)
    u = holed(u, share, 1)
    rows = np.column_stack([columns(u, ECHOES), np.ones(6000), y])[199:]
    rows = rows[np.isfinite(rows).all(axis=1)]
    expected = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0][:3]
    assert miss(st.fit(exact(200), u, y).coef, dict(zip(ECHOES, expected, strict=True))) < 2e-4


def test_a_dense_response_from_several_recordings_with_missing_samples():
    rng = np.random.default_rng(0)
    taps, u = decaying(rng, 300), rng.normal(size=20_000)
    y = holed(lfilter(taps, 1, u) + 0.01 * rng.normal(size=len(u)), 0.3, 1)
    model = st.fit(exact(300), np.split(holed(u, 0.005, 2), 8)[::-1], np.split(y, 8)[::-1])
    assert np.linalg.norm(model.coef - taps) < 0.012


def test_standard_errors_cover_when_input_and_noise_are_both_coloured():
    scores = []
    for seed in range(40):
        u, y = fir_run(3000, seed, noise=0, pole=0.9)
        y += lfilter([0.05], [1, -0.9], np.random.default_rng([seed, 2]).normal(size=3000))
        model = st.fit(exact(32), u + 2, y + 2 * dense(ECHOES).sum())
        true = {"1": 0.0} | {f"u[k-{lag}]": value for lag, value in ECHOES.items()}
        assert set(model.terms) == set(true)
        scores += [(model.terms[name] - value) / model.errors[name] for name, value in true.items()]
    assert 0.8 < np.std(scores) < 1.2


def test_a_contradicted_ratio_and_a_longer_response_get_notices():
    spec = {"kind": "fir", "taps": 32}
    assert list(st.fit(spec, *fir_run(20_000, noise=0.6)).notices) == ["noise_ratio"]
    assert st.fit(spec, *fir_run(20_000, noise=0.3, input_noise=0.3)).notices == {}
    assert list(st.fit(exact(20), *fir_run()).notices) == ["response_too_long"]


@pytest.mark.parametrize("count", [0, 5, 40])
def test_too_few_samples_are_refused(count):
    with pytest.raises(ValueError, match="a fit needs 12"):
        st.fit(exact(32), *(signal[:count] for signal in fir_run(100)))
