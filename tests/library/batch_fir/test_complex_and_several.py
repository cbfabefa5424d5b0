"""Fits of complex signals and of several inputs, against the matrices written out."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import fftconvolve, firwin, lfilter, resample

import sparsetap as st
from sparsetap.residuals import correlation_tests, residuals_of, without_offset

EITHER = pytest.mark.parametrize("dtype", [float, complex])


def noise(rng, shape, dtype=complex):
    values = rng.normal(size=shape)
    return (values + 1j * rng.normal(size=shape)) / 2**0.5 if dtype is complex else values


def spec_of(dtype=complex, **fields):
    return {"kind": "fir", "complex": dtype is complex, "noise_ratio": None} | fields


def through(taps, u):
    return sum(
        fftconvolve(x, own)[: len(x)] for x, own in zip(np.atleast_2d(u.T), np.atleast_2d(taps), strict=True)
    )


def written_out(u, y, used):
    """The columns of the taps `used`, and the output, centred and without the rows that reach before the start."""
    inputs, lags = np.nonzero(np.atleast_2d(used))
    rows = np.arange(used.shape[-1] - 1, len(y))
    table = np.column_stack([u.reshape(len(y), -1)[rows[:, None] - lags, inputs], y[rows]])
    return table - table.mean(axis=0)


def least_squares(u, y, used):
    table = written_out(u, y, used)
    return np.linalg.lstsq(table[:, :-1], table[:, -1])[0]


def array(seed, dtype=complex, count=5000, units=(1, 1, 1e4)):
    """Three inputs, of which two are correlated and one is coloured, with their sparse taps."""
    rng, taps = np.random.default_rng(seed), np.zeros((3, 100), dtype)
    u = noise(rng, (count, 3), dtype) @ [[1, 0.9, 0], [0, 0.4, 0], [0, 0, 1]]
    u[:, 2] = lfilter([0.7], [1, 0.7j if dtype is complex else -0.7], u[:, 2])
    taps[[0, 0, 1, 1, 2, 2], [3, 70, 3, 33, 50, 90]] = np.sign(noise(rng, 6, dtype)) * [8, 3, 4, 5, 6, 4] / 10
    return u * units, through(taps, u), taps / np.c_[list(units)], rng


def link(seed, count=8000, level=0.05):
    rng, taps = np.random.default_rng(seed), np.zeros(200, complex)
    taps[[20, 57, 130]] = 0.8j, 0.3 - 0.4j, -0.2
    u = 1j ** rng.integers(4, size=count)
    return u, through(taps, u) + level * noise(rng, count), taps


def turned(y, offset):
    return y * np.exp(2j * np.pi * offset * np.arange(1 - len(y), 1))


@EITHER
def test_sparse_taps_are_those_of_least_squares(dtype):
    u, y, taps, rng = array(0, dtype)
    y += 0.05 * noise(rng, len(y), dtype) + 2
    model = st.fit(spec_of(dtype, taps=100, inputs=3), u + 1, y)
    np.testing.assert_array_equal(model.coef != 0, taps != 0)
    np.testing.assert_allclose(model.coef[taps != 0], least_squares(u, y, taps), rtol=1e-8)
    assert np.std((y - model.predict(u + 1))[100:]) == pytest.approx(0.05, rel=0.05)
    assert abs(np.mean((y - model.predict(u + 1))[99:])) < 1e-9
    assert (model.notices, model.carrier_offset) == ({}, 0)
    assert st.Model.from_json(model.to_json()) == model


@EITHER
def test_total_least_squares_is_the_smallest_singular_vector(dtype):
    u, y, taps, rng = array(1, dtype)
    levels = np.array([0.1, 0.05, 2000.0])
    u, y = u + levels * noise(rng, u.shape, dtype), y + 0.1 * noise(rng, len(y), dtype)
    model = st.fit(spec_of(dtype, taps=100, inputs=3, noise_ratio=((0.1 / levels) ** 2).tolist()), u, y)
    scales = np.append(levels[np.nonzero(taps)[0]], 0.1)
    vector = np.linalg.svd(written_out(u, y, taps) / scales, full_matrices=False)[2][-1].conj() / scales
    np.testing.assert_allclose(model.coef[taps != 0], -vector[:-1] / vector[-1], rtol=1e-7)
    assert not model.notices


@EITHER
def test_each_input_gets_its_own_delay_and_noise_ratio(dtype):
    u, y, taps, rng = array(2, dtype, 30_000)
    u[:, 2] += 3000 * noise(rng, len(y), dtype)
    u[:-400, 2], y = u[400:, 2].copy(), y + 0.1 * noise(rng, len(y), dtype)
    spec = {"auto": True, "kind": "fir", "inputs": 3, "reach": 1000, "complex": dtype is complex}
    fit = st.batch.identify(spec, u[:-400], y[:-400])
    model = fit.model
    assert (model.spec.delay, model.spec.taps, model.notices) == ((3, 3, 450), 68, {})
    assert model.spec.noise_ratio[:2] == (None, None)
    assert 0 < model.spec.noise_ratio[2] < 4 * (0.1 / 3000) ** 2
    # Least squares would be 8% short.
    assert model.terms["u3[k-450]"] == pytest.approx(taps[2, 50], rel=0.02)
    assert fit.choices["dead time"].startswith("3, 3, 450")
    again = st.fit(model.spec, u[:-400], y[:-400])
    assert again.terms.keys() == model.terms.keys()
    wrong = st.fit(model.spec.model_copy(update={"noise_ratio": None}), u[:-400], y[:-400])
    assert wrong.notices["noise_ratio"].startswith("Input u3")


@EITHER
@pytest.mark.parametrize("width", [60, 520])
def test_a_dense_stereo_echo_is_as_good_as_least_squares_and_its_errors_cover(dtype, width):
    rng = np.random.default_rng(3)
    source, taps = (
        lfilter([1], [1, -0.6], noise(rng, 7000, dtype)),
        noise(rng, (2, width), dtype) / width**0.5,
    )
    u = np.column_stack([through(noise(rng, 8, dtype) / 3, source) for _ in range(2)])
    u += 0.05 * noise(rng, u.shape, dtype)
    y = through(taps, u) + 0.01 * noise(rng, len(u), dtype)
    fit = st.batch.identify(spec_of(dtype, taps=width, inputs=2), u, y)
    misses = (fit.model.coef - taps).ravel()
    assert fit.converged
    assert np.linalg.norm(misses) < 1.05 * np.linalg.norm(least_squares(u, y, taps) - taps.ravel())
    assert 0.75 < np.std(misses / list(fit.model.errors.values())[1:]) < 1.25
    response = fit.model.covariance.spectrum_for(1)
    frequencies = st.covariance.frequencies_of(y)
    actual = np.abs(np.exp(-2j * np.pi * np.outer(frequencies, np.arange(width))) @ misses[width:]) ** 2
    assert 0.5 < np.average(actual / 10 ** (np.array(response) / 10), weights=np.gradient(frequencies)) < 2


def test_complex_errors_cover_under_coloured_noise():
    scores = []
    for seed in range(20):
        u, y, taps, rng = array(seed, count=2000)
        y += lfilter([0.05], [1, -0.8j], noise(rng, len(y)))
        model = st.fit(spec_of(taps=100, inputs=3), u + 2j, y + 2j * taps.sum())
        np.testing.assert_array_equal(model.coef != 0, taps != 0)
        assert model.carrier_offset == 0
        misses = np.subtract(list(model.terms.values()), [0, *taps[taps != 0]])
        scores.append(misses / list(model.errors.values()))
    assert np.all(np.abs(np.sqrt(np.mean(np.abs(scores) ** 2, axis=0)) - 1) < 0.3)


@EITHER
def test_gaps_spikes_and_several_recordings(dtype):
    u, y, taps, rng = array(4, dtype, 9000)
    y += 0.01 * noise(rng, len(y), dtype)
    u[rng.random(u.shape) < 0.01], y[rng.random(len(y)) < 0.2] = np.nan, np.inf
    u[4000, 1], y[5000] = 500, -9999
    fit = st.batch.identify(spec_of(dtype, taps=100, inputs=3), np.split(u, 3)[::-1], np.split(y, 3)[::-1])
    np.testing.assert_allclose(fit.model.coef, taps, rtol=0.005)
    assert fit.left_out == [[], [1000, 2000], []]


@EITHER
def test_silent_and_duplicated_inputs_are_named(dtype):
    u, y, taps, rng = array(5, dtype)
    y += 0.01 * noise(rng, len(y), dtype)
    wide = np.column_stack([np.full(len(y), 7.0), u, 3 * u[:, 0] - u[:, 1] + 1, np.full(len(y), np.nan)])
    model = st.fit(spec_of(dtype, taps=100, inputs=6), wide, y)
    np.testing.assert_allclose(model.coef, np.pad(taps, ((1, 2), (0, 0))), rtol=0.01)
    assert model.notices.keys() == {"silent_input", "alike_inputs"}
    assert "u1, u6" in model.notices["silent_input"]
    assert "u5" in model.notices["alike_inputs"]
    later = np.column_stack([u, np.roll(u[:, 2], 5)])
    assert st.fit(spec_of(dtype, taps=100, inputs=4), later, y).notices.keys() == {"alike_inputs"}
    assert st.fit(spec_of(dtype, taps=100, inputs=3), 0 * u, y).notices.keys() == {
        "silent_input",
        "no_effect",
    }


@pytest.mark.parametrize("offset", [0, 2e-6, -1e-4, 1e-3, 0.31])
def test_a_carrier_offset_is_taken_out_and_reported(offset):
    u, y, taps = link(6)
    fit = st.batch.identify(
        {"auto": True, "kind": "fir", "complex": True, "rate": 1e6}, u, turned(y, offset) + 2j
    )
    model = fit.model
    assert model.carrier_offset == pytest.approx(offset, abs=1e-7 if offset else 0)
    assert list(model.notices) == ["carrier_offset"] * bool(offset)
    assert not offset or f"{offset * 1e6:,.0f} Hz" in model.notices["carrier_offset"]
    np.testing.assert_allclose(model.coef, taps[20:131], atol=0.004)
    assert model.terms["1"] == pytest.approx(2j, abs=0.005)
    assert (model.residual, fit.free_run) == pytest.approx((0.05, 0.05), rel=0.05)


def test_the_offset_is_in_hertz_if_the_index_gives_a_rate():
    u, y, _ = link(6, 2000)
    index = pd.to_timedelta(np.arange(2000), "us")
    model = st.fit(spec_of(taps=200), pd.Series(u, index), pd.Series(turned(y, 0.002), index))
    assert "2,000 Hz" in model.notices["carrier_offset"]


def test_errors_allow_for_the_phase_that_an_offset_leaves_unsure():
    scores = []
    for seed in range(30):
        u, y, taps = link(seed, 2000, 0.2)
        model = st.fit(spec_of(taps=200), u, turned(y, 0.01))
        scores.append((model.terms["u[k-20]"] - taps[20]) / model.errors["u[k-20]"])
    assert 0.75 < np.sqrt(np.mean(np.abs(scores) ** 2)) < 1.25


def test_recordings_with_an_offset_each_have_a_phase_of_their_own():
    (u1, y1, taps), (u2, y2, _) = link(7), link(8, 3000)
    model = st.fit(spec_of(taps=200), [u1, u2], [1j * turned(y1, 0.002) + 1, turned(y2, 0.0021) + 1])
    assert model.carrier_offset == pytest.approx(0.0021, abs=1e-6)
    np.testing.assert_allclose(model.coef, taps, atol=0.004)
    assert model.residual == pytest.approx(0.05, rel=0.05)
    errors = residuals_of(model, u1, without_offset(model, u1, 1j * turned(y1, 0.002) + 1))
    assert np.nanstd(errors) == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("offset", [0, 0.013])
def test_an_offset_and_a_drift_together(offset):
    u, _, taps = link(9, 20_000)
    u = lfilter(firwin(41, 0.6), 1, u) * np.exp(0.5j * np.arange(len(u)))
    y = turned(resample(through(taps, u), 20_004)[:19_000], offset) + 0.01 * noise(
        np.random.default_rng(0), 19_000
    )
    model = st.fit({"auto": True, "kind": "fir", "complex": True, "reach": 300}, u[:19_000], y)
    assert model.clock_drift == pytest.approx(4 / 20_004, rel=0.005)
    assert model.carrier_offset == pytest.approx(offset, abs=1e-7 if offset else 0)
    assert model.residual < 0.012


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [40, 1500])
def test_constant_and_unrelated_complex_signals_and_extreme_units(count):
    rng, spec = np.random.default_rng(0), {"auto": True, "kind": "fir", "complex": True, "inputs": 2}
    u = noise(rng, (count, 2))
    y = through([[0, 2j], [1, 0]], u)
    for pair in ((0 * u, y), (u, 0 * y + 1j), (u, noise(rng, count))):
        model = st.fit(spec, *pair)
        assert ("no_effect" in model.notices, model.carrier_offset) == (True, 0)
    model = st.fit(spec, u * [1e-150, 1e150], 1e100 * y)
    assert (model.terms["u1[k-1]"], model.terms["u2[k]"] * 1e50) == pytest.approx((2e250j, 1))
    assert model.carrier_offset == 0


def test_phase_noise_is_no_long_response():
    u, y, _ = link(1)
    wander = np.cumsum(0.003 * np.random.default_rng(2).normal(size=len(y)))
    model = st.fit({"auto": True, "kind": "fir", "complex": True}, u, y * np.exp(1j * wander))
    assert list(model.terms)[:4] == ["1", "u[k-20]", "u[k-57]", "u[k-130]"]
    # The evidence alone would keep 5,917 taps.
    assert len(model.terms) <= 5


def test_a_hum_reference_beside_a_broad_input():
    rng, time = np.random.default_rng(0), np.pi / 10 * np.arange(3000)
    u = np.column_stack([link(1)[0].real[:3000], np.sin(time)])
    y = np.roll(u[:, 0], 700) + np.sin(time + 1) + 0.05 * rng.normal(size=3000)
    fit = st.batch.identify({"auto": True, "kind": "fir", "inputs": 2}, u, y)
    assert [name for name in fit.model.terms if name.startswith("u1")] == ["u1[k-700]"]
    assert fit.free_run == pytest.approx(0.05, rel=0.1)


def test_residual_tests_name_what_a_complex_model_misses():
    rng = np.random.default_rng(0)
    u, e = noise(rng, (2, 4000))

    def failed(errors, margin=1.3):
        tests = correlation_tests(u[: len(errors), None], errors)
        return {test.name for test in tests if np.abs(test.values).max() > margin * test.band}

    assert failed(e) == set()
    assert failed(e + 0.1j * np.roll(u, 3).conj()) == {"e with conj(u)"}
    assert failed(e + 0.07j * u * (np.abs(u) ** 2 - 2)) == {"e with u*|u|^2"}
    assert failed(lfilter([1, 0.2j], 1, e)) == {"e with past e"}
    # Five tests, each failing one time in 20.
    assert 30 < sum(len(failed(noise(rng, 1000), 1)) for _ in range(200)) < 80


@EITHER
def test_a_fit_starts_a_filter_warm(dtype):
    u, y, _, rng = array(6, dtype)
    y += 0.05 * noise(rng, len(y), dtype)
    model = st.fit(spec_of(dtype, taps=100, inputs=3), u[:4000], y[:4000])
    predicted = st.create(model.spec, warm_start=model).update(u[4000:4400], y[4000:4400])
    assert np.std((predicted - y[4000:4400])[100:]) < 0.06


@EITHER
def test_frames_and_the_estimator(dtype):
    regressor = pytest.importorskip("sparsetap.sklearn").DynamicRegressor(spec_of(dtype, taps=100))
    u, y, taps, rng = array(7, dtype)
    X = pd.DataFrame(u, columns=["left", "right", "hum"])
    y = pd.Series(y + 0.05 * noise(rng, len(y), dtype), name="heard")
    model = regressor.fit(X, y).model_
    np.testing.assert_allclose(model.coef, taps, rtol=0.02)
    assert model.spec.names == ("left", "right", "hum", "heard")
    np.testing.assert_array_equal(model.predict(X[["hum", "left", "right"]]), model.predict(u))
    errors = y - regressor.predict(X)
    assert regressor.score(X, y) == pytest.approx(1 - np.mean(np.abs(errors) ** 2) / np.var(y.to_numpy()))
    assert np.std(errors.to_numpy()[100:]) == pytest.approx(0.05, rel=0.05)


@pytest.fixture
def recordings():
    if not (folder := os.environ.get("SPARSETAP_RECORDINGS")):
        pytest.skip("SPARSETAP_RECORDINGS is not set")
    return Path(folder)


def test_a_full_duplex_radio(recordings):
    data = np.load(recordings / "full-duplex.npz")
    u, y, cut = data["u"], data["y"], int(0.9 * len(data["y"]))
    errors = y - st.fit({"auto": True, "kind": "fir", "complex": True}, u[:cut], y[:cut]).predict(u)
    assert 10 * np.log10(np.var(y[cut:]) / np.mean(np.abs(errors[cut:]) ** 2)) > 37.7
