"""The dense estimator on one real input."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.io import wavfile
from scipy.linalg import toeplitz
from scipy.signal import butter, chirp, lfilter, resample

from sparsetap.online import checkpoint
from sparsetap.online.fir.dense import DenseFilter, transform
from sparsetap.online.stored_names import FIR
from tests.support.dense import KEPT, Driver, db, echo, room

pytestmark = pytest.mark.filterwarnings("error")


def scene(seed, taps=400, delay=0, length=20_000, pole=0.0, noise=0.01):
    rng = np.random.default_rng(seed)
    u, response = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=length)), room(rng, taps, delay)
    return u, echo(u, response) + noise * rng.normal(size=length), response


@pytest.mark.parametrize(("parts", "numpys"), [([1], np.fft.rfft), ([1, 1j], np.fft.fft)])
def test_the_compiled_transforms_are_numpys(parts, numpys):
    signal, scratch = (
        np.random.default_rng(0).normal(size=(512, len(parts))) @ parts,
        np.zeros(transform.SCRATCH),
    )
    spectrum, half = np.zeros_like(numpys(signal)), np.zeros(256, signal.dtype)
    transform.forward(signal, spectrum, scratch)
    np.testing.assert_allclose(spectrum, numpys(signal), atol=1e-12)
    for start in (0, 256):
        transform.inverse(half, spectrum, start, scratch)
        np.testing.assert_allclose(half, signal[start : start + 256], atol=1e-13)


@pytest.mark.parametrize("pole", [0.0, 0.9])
@pytest.mark.parametrize("first", [64, 1024, 9000])
def test_is_near_least_squares_that_is_told_the_length(pole, first):
    u, y, response = scene(1, length=30_000, pole=pole)
    driver = Driver(u, y, first=first).run()
    rows = toeplitz(u[: driver.done], np.zeros(len(response)))
    exact = np.linalg.solve(rows.T @ rows, rows.T @ y[: driver.done])
    assert driver.tap_error(response) < db(np.sum((exact - response) ** 2)) + 3


def test_finds_delay_and_length_in_hindsight():
    u, y, response = scene(2, delay=5000, length=KEPT)
    driver = Driver(u, y, first=KEPT)
    lags = driver.filter.response()[0]
    assert 4900 <= lags[0] <= 5000
    assert 5400 <= lags[-1] + 1 <= 5500
    assert driver.tap_error(response) < -50


@pytest.mark.parametrize(
    ("lags", "delay"), [(range(8192), 0), (range(37, 702), 40), (range(300, 2000), 900), (range(5, 9), 5)]
)
@pytest.mark.parametrize(
    ("scale", "gain", "offset"), [(1, 1, 0), (1e-12, 1e24, 0), (1e12, 1e-24, 0), (1, 1, 1e7)]
)
def test_predicts_what_it_publishes_in_any_units(lags, delay, scale, gain, offset):
    u, y, response = scene(3, min(400, len(lags)), delay, 12_000)
    driver = Driver(scale * u + offset, scale * gain * y - offset, lags)
    for stop in range(1024, 11_500, 1024):
        driver.run(stop)
        assert abs(driver.coming() - driver.published()).max() < 1e-9 * scale * gain + 1e-13 * offset
    assert set(driver.filter.response()[0]) <= set(range(len(lags)))
    assert db(np.sum((driver.taps()[: len(response)] / gain - response) ** 2)) < -47


def test_intervals_cover():
    inside = []
    for seed, pole in enumerate((0.0, 0.0, 0.8, 0.8)):
        u, y, response = scene(seed, length=40_000, pole=pole, noise=0.1)
        lags, taps, variances, _ = Driver(u, y).run().filter.response()
        assert lags[399] == 399
        inside.append(np.mean((taps[:400] - response) ** 2 < 1.96**2 * variances[:400]))
    assert 0.88 < min(inside) <= max(inside) < 0.995


def drifting(seed, rate, length=40_000):
    rng = np.random.default_rng(seed)
    u = lfilter(*butter(6, 0.5), rng.normal(size=length))
    fine = CubicSpline(np.arange(8 * length) / 8, resample(echo(u, room(rng, 300, 100)), 8 * length))
    clean = fine(np.arange(length - 100) * (1 - rate))
    return u[: len(clean)], clean + 0.01 * rng.normal(size=len(clean)), clean


@pytest.mark.parametrize("forgetting", [None, 0.9999])
@pytest.mark.parametrize("rate", [2e-5, -1e-4, 5e-4, -5e-4])
def test_follows_a_drifting_clock(rate, forgetting):
    u, y, clean = drifting(4, rate)
    driver = Driver(u, y, forgetting=forgetting).run()
    assert driver.filter.drift == pytest.approx(rate, rel=0.05)
    # Taps that are held for a block are early at one end of it and late at the other.
    staircase = np.var(np.diff(clean)) / np.var(clean) * (rate * 256) ** 2 / 12
    assert driver.removed(clean, 30_000) > min(-db(staircase) - 3, 40)


def test_reports_no_drift_and_a_long_window_for_a_steady_response():
    for seed in range(4):
        driver = Driver(*scene(seed, length=60_000, noise=0.1)[:2]).run()
        assert driver.filter.drift == 0
        assert driver.filter.window > 20_000


def test_a_learnt_window_is_near_the_best_given_one():
    u, y, response = scene(5, 200, length=40_000, noise=0.1)
    motion = 0.1 * np.sin(np.arange(len(u)) / 4000) * echo(u, room(np.random.default_rng(6), 200))
    clean = echo(u, response) + motion
    learnt, *given = (
        Driver(u, y + motion, range(200), forgetting).run().removed(clean, 20_000)
        for forgetting in (None, 0.998, 0.999, 0.9997, 0.9999)
    )
    assert learnt > max(given) - 2


def test_a_given_window_has_the_noise_of_recursive_least_squares():
    u, y, response = scene(6, 256, length=40_000)
    driver = Driver(u, y, range(256), 0.9997).run()
    assert driver.tap_error(response) == pytest.approx(db(1e-4 * 256 * 3e-4 / 2), abs=1.5)
    assert driver.filter.window == pytest.approx(1 / 3e-4)


@pytest.mark.parametrize("forgetting", [None, 0.9999])
@pytest.mark.parametrize(("gain", "delay"), [(1, 0), (1, 4000), (1e4, 0), (1e-4, 0)])
def test_recovers_from_a_change_of_path(gain, delay, forgetting):
    u, y, _ = scene(7, length=40_000)
    rng = np.random.default_rng(8)
    clean = gain * echo(u, room(rng, 400, delay))
    y[30_000:] = (clean + 0.01 * gain * rng.normal(size=len(u)))[30_000:]
    assert Driver(u, y, forgetting=forgetting).run().removed(clean, 35_000) > 35


@pytest.mark.parametrize("forgetting", [None, 0.9995])
def test_holds_through_a_second_talker(forgetting):
    u, y, response = scene(9, length=50_000)
    talk = (
        lfilter([1], [1, -0.9], np.random.default_rng(10).normal(size=len(u)))
        * np.sin(np.arange(len(u)) / 700) ** 2
    )
    y[20_000:] += talk[20_000:]
    assert Driver(u, y, forgetting=forgetting).run().removed(echo(u, response), 20_000) > 35


@pytest.mark.parametrize("forgetting", [None, 0.999])
@pytest.mark.parametrize("kind", ["silence", "faint", "tone", "sweep"])
def test_keeps_what_the_input_does_not_renew(kind, forgetting):
    u, _, response = scene(11, length=10_000)
    t, rng = np.arange(200_000), np.random.default_rng(12)
    later = {
        "silence": 0 * t,
        "faint": 1e-6 * rng.normal(size=len(t)),
        "tone": np.sin(0.3 * t),
        "sweep": chirp(t, 0.002, len(t), 0.49),
    }
    u = np.r_[u, later[kind]]
    driver = Driver(u, echo(u, response) + 0.01 * rng.normal(size=len(u)), forgetting=forgetting).run()
    # A sweep does renew each frequency in turn, and a short window then rests on one tone.
    assert driver.tap_error(response) < (-18 if kind == "sweep" and forgetting else -30)


def test_ignores_rows_that_were_not_seen():
    u, y, response = scene(13, length=40_000)
    seen = (np.arange(len(y)) % 6000 < 3000) * (np.random.default_rng(14).random(len(y)) < 0.9) * 1.0
    assert Driver(u, np.where(seen > 0, y, 1e30), seen=seen).run().tap_error(response) < -48


def test_compensates_input_noise():
    u, y, response = scene(15, 100, length=100_000, noise=0.5)
    noisy = u + 0.5 * np.random.default_rng(16).normal(size=len(u))
    plain, total = (Driver(noisy, y, range(100), ratio=ratio).run() for ratio in (None, 1.0))
    assert plain.taps() @ response == pytest.approx(0.8, abs=0.02)
    assert total.taps() @ response == pytest.approx(1.0, abs=0.04)
    assert total.filter.input_noise == pytest.approx([0.25], rel=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_stays_finite_and_recovers_from_extreme_signals(seed):
    rng = np.random.default_rng(seed)
    u, y, response = scene(seed, 100, length=90_000)
    for signal in (u, y):
        signal[:24_000] *= np.repeat(rng.choice([0, 1e-300, 1e-75, 1e-12, 1, 1e12, 1e74], 8), 3000)
    driver = Driver(u, y, range(600), (None, 0.999)[seed % 2], (None, 1.0, None)[seed % 3]).run()
    assert np.isfinite(driver.predicted).all()
    assert driver.tap_error(response) < -30


def test_carries_on_from_a_belief():
    u, y, response = scene(17, 300, 500, 6000)
    driver = Driver(u + 3, y + 1, first=2000)
    taps, variances, constant = response[500:], np.linspace(1e-9, 2e-9, 300), 1 - 3 * response.sum()
    driver.filter.believe(
        driver.history()[0], np.arange(500, 800), taps, variances, constant, 1e-4, np.ones(1)
    )
    np.testing.assert_equal(driver.filter.response(), (np.arange(500, 800), taps, variances, constant))
    np.testing.assert_allclose(driver.coming(), driver.published(), atol=1e-9)
    assert driver.run().tap_error(response) < -60  # These rows alone give -51.


def test_learns_from_an_empty_belief():
    u, y, response = scene(18, delay=700)
    driver = Driver(u, y)
    driver.filter.believe(driver.history()[0], np.arange(0), np.zeros(0), np.zeros(0), 0.0, 1.0, np.ones(1))
    assert driver.run().tap_error(response) < -50


def test_checkpoints_change_nothing():
    u, y, _ = drifting(19, 1e-4, 24_000)
    whole, cut = Driver(u, y, ratio=1.0).run(), Driver(u, y, ratio=1.0)
    for stop in range(1024, len(y) + 768, 768):
        stored = checkpoint.pack(checkpoint.Contents({}, {"contest.dense": cut.filter.state}, FIR))
        cut.filter = DenseFilter(cut.lags, None, cut.filter.layout)
        checkpoint.load(*checkpoint.unpack(stored), {"contest.dense": cut.filter.state}, FIR)
        cut.run(min(stop, len(y)))
    np.testing.assert_array_equal(cut.predicted, whole.predicted)


def test_knows_its_memory():
    held = sum(array.nbytes for array in DenseFilter([range(8192)], None).state)
    assert held < DenseFilter.memory_needed([range(8192)]) < 820_000


@pytest.mark.parametrize(("name", "least"), [("speaker", 14.6), ("echo", 19)])
def test_recordings(name, least):
    paths = [Path(os.environ.get("SPARSETAP_RECORDINGS", ""), f"{name}-{end}.wav") for end in ("far", "mic")]
    if not all(path.is_file() for path in paths):
        pytest.skip(f"SPARSETAP_RECORDINGS does not hold {paths[0].name}")
    u, y = (wavfile.read(path)[1].astype(float) for path in paths)
    assert Driver(u, y[: len(u)]).run().removed(y[: len(u)], len(u) // 2) > least
