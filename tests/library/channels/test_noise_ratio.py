"""The input's noise is found where it is, and nowhere else."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from sparsetap.channels import noise_ratio as nr

LAGS, TAPS, COUNT = np.array([3, 40, 77, 120, 190]), np.array([0.6, -0.5, 0.4, 0.3, -0.37]), 16_384
SEEN = np.ones(COUNT)


def rows_of(u):
    return np.column_stack([np.roll(u, lag) for lag in LAGS])


def recording(noise_in, noise_out, pole=0.0, seed=0):
    source, first, second = np.random.default_rng(seed).normal(size=(3, COUNT))
    u = lfilter([np.sqrt(1 - pole**2)], [1, -pole], source)
    return u + noise_in * first, rows_of(u) @ TAPS + noise_out * second


def look(u, y, ratio, seen=SEEN):
    """Total least squares by the singular value decomposition, and what its residual says."""
    rows = rows_of(u)
    if ratio is None:
        taps = np.linalg.lstsq(rows, y)[0]
    else:
        vector = np.linalg.svd(np.column_stack([rows, y / ratio**0.5]), full_matrices=False)[2][-1]
        taps = -vector[:-1] / vector[-1] * ratio**0.5
    return nr.input_noise(y - rows @ taps, seen, LAGS, taps), taps


@pytest.mark.parametrize("ratio", [None, 1.0])
@pytest.mark.parametrize(("noise_in", "noise_out", "pole"), [(0, 1, 0), (0.3, 0.01, 0), (0.3, 0.3, 0.8)])
def test_a_few_rounds_find_the_taps_from_any_start(noise_in, noise_out, pole, ratio):
    u, y = recording(noise_in, noise_out, pole)
    for _ in range(5):
        noise, taps = look(u, y, ratio)
        ratio = nr.ratio_to_use(noise, taps)
    assert (ratio is None) == (noise_in == 0)
    assert noise.variance == pytest.approx(noise_in**2, abs=3 * noise.error)
    assert np.abs(taps - TAPS).max() < 0.025


@pytest.mark.parametrize(
    "seen", [np.arange(COUNT) % 3000 < 1500, np.random.default_rng(1).random(COUNT) < 0.6]
)
def test_missing_outputs_do_not_bias_the_estimate(seen):
    noise, _ = look(*recording(0.3, 0.1), 1 / 9, 1.0 * seen)
    assert noise.variance == pytest.approx(0.09, rel=0.12)


def test_thousands_of_taps():
    rng = np.random.default_rng(0)
    taps = rng.normal(size=3000) * np.exp(-np.arange(3000) / 700) / 20
    residual = lfilter(taps, 1, 0.3 * rng.normal(size=COUNT + 3000))[3000:] + 0.1 * rng.normal(size=COUNT)
    assert nr.input_noise(residual, SEEN, np.arange(3000), taps).variance == pytest.approx(0.09, rel=0.1)


@pytest.mark.parametrize("kind", ["white", "red", "band", "tone", "bursts", "distortion"])
def test_other_disturbances_are_not_input_noise(kind):
    found, time = 0, np.arange(COUNT)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        hiss, centre, talking = rng.normal(size=COUNT), rng.uniform(0.05, 0.9), time % 5000 < 3000
        residual = 0.03 * rng.normal(size=COUNT) + {
            "white": hiss,
            "red": lfilter([1], [1, -0.95], hiss),
            "band": lfilter(*butter(2, [centre, centre + 0.01], "band"), hiss),
            "tone": np.sin(np.pi * centre * time),
            "bursts": talking * lfilter([1], np.r_[1, np.zeros(36), 0.7], hiss),
            "distortion": rows_of(talking * hiss**3) @ TAPS,
        }[kind]  # fmt: skip
        noise = nr.input_noise(residual, SEEN, LAGS, TAPS)
        found += nr.ratio_to_use(noise, TAPS) is not None and noise.variance > 0.01 * residual.var()
    assert found == 0


@pytest.mark.parametrize(
    ("noise_in", "noise_out", "given", "wrong"),
    [(0, 0.6, 1.0, True), (0.3, 0.3, 1.0, False), (0.5, 0.5, None, True), (0, 0.01, 1.0, False)],
)
def test_a_given_ratio_is_contradicted_only_where_it_matters(noise_in, noise_out, given, wrong):
    u, y = recording(noise_in, noise_out)
    noise, taps = look(u, y, given)
    assert nr.is_contradicted(noise, taps, given, u.var()) == wrong
    if wrong:
        suggested = nr.suggested_ratio(noise, taps, given, u.var())
        assert suggested == (pytest.approx(1, rel=0.3) if noise_in else None)


def test_one_tap_gives_no_evidence():
    residual, tap = np.random.default_rng(0).normal(size=COUNT), np.ones(1)
    noise = nr.input_noise(residual, SEEN, LAGS[:1], tap)
    assert (noise.error, nr.ratio_to_use(noise, tap)) == (np.inf, None)
    assert nr.is_unknown(noise, tap, 1.0)
    assert not nr.is_unknown(noise, tap, 1000.0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 255, 256, 700])
@pytest.mark.parametrize("scale", [0, 1e-320, 1e-150, 1e150, 1e307])
def test_any_length_and_scale(count, scale):
    for residual in (
        np.random.default_rng(0).normal(size=count),
        np.ones(count),
        1.0 * (np.arange(count) == 0),
    ):
        for taps in (TAPS, scale * TAPS):
            noise = nr.input_noise(scale * residual, SEEN[:count], LAGS, taps)
            assert not np.isnan(noise).any()
            nr.ratio_to_use(noise, taps), nr.is_unknown(noise, taps, 1.0)
            nr.is_contradicted(noise, taps, 1.0, 1.0), nr.suggested_ratio(noise, taps, 1.0, 1.0)


def test_complex_input_noise_is_found_under_one_sided_output_noise():
    noise, hum = np.random.default_rng(0).normal(size=(2, 20_000, 2)) @ [1, 1j] / 2**0.5
    lags, taps = np.array([0, 17, 40]), np.array([1, 0.7j, -0.4 + 0.3j])
    residual = np.convolve(hum, [0.2, 0.15j], "same") - sum(
        tap * np.roll(0.3 * noise, lag) for lag, tap in zip(lags, taps, strict=True)
    )
    found = nr.input_noise(residual, np.ones(len(residual)), lags, taps)
    assert abs(found.variance - 0.09) < 3 * found.error < 0.015
