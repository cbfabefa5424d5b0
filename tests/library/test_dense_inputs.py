"""The dense estimator on complex signals and on several inputs, beside least squares."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.io import wavfile
from scipy.linalg import toeplitz
from scipy.signal import butter, lfilter, resample

import sparsetap as st
from sparsetap.online import checkpoint
from sparsetap.online.fir.dense import DenseFilter, coupling, joint
from sparsetap.online.fir.dense.state import MOST_COUPLED, allocate
from sparsetap.online.stored_names import FIR
from tests.support.dense import Driver, db, echo, room

pytestmark = pytest.mark.filterwarnings("error")
either = pytest.mark.parametrize("dtype", [float, complex])
TAPS, LENGTH, LAGS = 100, 30_000, range(1024)


def normal(rng, dtype, *shape):
    return rng.normal(size=shape) if dtype is float else rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def alike(own):
    """Makes the second input the first, but for a part of its `own`."""
    return lambda u: np.array([u[0], np.sqrt(1 - own**2) * u[0] + own * u[1]])


def scene(dtype, delays=(0, 0), mix=np.array, taps=TAPS, length=LENGTH, seed=0):
    """Inputs, the clean output, noise 40 dB below it, and the responses by lag."""
    rng = np.random.default_rng(seed)
    u, true = mix(normal(rng, dtype, len(delays), length)), np.zeros((len(delays), max(delays) + taps), dtype)
    for row, delay in zip(true, delays, strict=True):
        row[delay : delay + taps] = normal(rng, dtype, taps) * np.exp(-3 * np.arange(taps) / taps)
    true /= np.linalg.norm(true)
    return u, sum(map(echo, u, true)), 0.01 * normal(rng, dtype, length), true


def least_squares_error(u, y, true, delays):
    """In dB, when it is told where the taps are."""
    columns = [
        toeplitz(np.r_[np.zeros(d), row][: len(y)], np.zeros(TAPS)) for row, d in zip(u, delays, strict=True)
    ]
    rows = np.hstack(columns)
    found = np.linalg.lstsq(rows.conj().T @ rows, rows.conj().T @ y, rcond=1e-12)[0]
    return db(np.sum(abs(found - true[true != 0]) ** 2))


def claimed(driver):
    return db(driver.filter.response()[2].sum())


CASES = {
    "one": ((300,), np.array),
    "coloured": ((0,), lambda u: lfilter([0.5], [1, -0.85j if u.dtype == complex else -0.85], u)),
    "independent": ((0, 700), np.array),
    "correlated": ((0, 0), alike(0.7)),
    "nearly the same": ((0, 0), alike(0.02)),
    "the same": ((0, 0), alike(0.0)),
    "a sum of the others": ((0, 0, 0), lambda u: np.array([u[0], u[1], u[0] + u[1] + 0.1 * u[2]])),
}


@pytest.mark.parametrize(
    ("case", "dtype"),
    [(case, float) for case in list(CASES)[2:]]
    + [(case, complex) for case in ("one", "coloured", "nearly the same")],
)
def test_is_near_least_squares_and_knows_its_error(case, dtype):
    delays, mix = CASES[case]
    u, clean, noise, true = scene(dtype, delays, mix)
    driver = Driver(u, clean + noise, LAGS).run()
    # It must find the lags, and holds up to three times as many.
    assert driver.tap_error(true.squeeze()) < least_squares_error(u, clean + noise, true, delays) + 5
    assert -2.5 < claimed(driver) - driver.tap_error(true.squeeze()) < 6
    assert driver.removed(clean, 20_000) > 53


@either
@pytest.mark.parametrize("delays", [(20, 60), (200, 270), (0, 600)])
def test_is_least_squares_when_each_input_is_told_its_lags(delays, dtype):
    u, clean, noise, true = scene(dtype, delays, alike(0.03))
    driver = Driver(u, clean + noise, [range(delay, delay + TAPS) for delay in delays]).run()
    assert driver.filter.response()[0].tolist() == list(range(2 * TAPS))
    assert driver.tap_error(true) < least_squares_error(u, clean + noise, true, delays) + 3.5


def test_owns_up_to_coherence_that_a_delay_hides_from_its_blocks():
    def mix(u):
        return np.array([u[0], lfilter([0, 0, 0, 1, 0.5], [1, -0.5], u[0]) + 0.05 * u[1]])

    u, clean, noise, true = scene(float, mix=mix)
    driver = Driver(u, clean + noise, LAGS).run()
    assert driver.removed(clean, 20_000) > 52
    assert claimed(driver) == pytest.approx(driver.tap_error(true), abs=6)


@either
def test_units_and_offsets_change_nothing(dtype):
    u, clean, noise, true = scene(dtype, (0, 300), alike(0.3), length=12_000)
    units, offsets = np.array([[1e-9], [1e9]]), np.array([[5], [-3j if dtype is complex else -3]])
    plain, driver = (
        Driver(u, clean + noise, LAGS).run(),
        Driver(units * (u + offsets), clean + noise + 7, LAGS),
    )
    for stop in range(1024, 11_500, 1024):
        np.testing.assert_allclose(driver.run(stop).coming(), driver.published(), atol=1e-9)
    error = db(np.sum(abs((driver.run().taps() * units)[:, :400] - true) ** 2))
    assert error == pytest.approx(plain.tap_error(true), abs=2)


@either
@pytest.mark.parametrize(("level", "own", "bar"), [(0.0, 1.0, -50), (0.1, 1.0, -50), (0.0, 0.1, -33)])
def test_a_still_input_has_no_taps_until_it_wakes(level, own, bar, dtype):
    u, _, noise, true = scene(dtype, mix=alike(own), length=40_000)
    u[1, :20_000] = level
    clean = sum(map(echo, u - [[0], [level]], true))
    driver = Driver(u, clean + noise, LAGS).run(19_000)
    assert not driver.taps()[1].any()
    assert driver.removed(clean, 15_000) > 50
    assert driver.run().tap_error(true) < bar


@pytest.mark.parametrize("forgetting", [None, 0.9995])
@pytest.mark.parametrize("later", ["silent", "copied"])
def test_keeps_what_an_input_no_longer_shows(later, forgetting):
    u, _, noise, true = scene(float, mix=alike(0.5), length=150_000)
    u[1, 20_000:] = u[0, 20_000:] * (later == "copied")
    clean = sum(map(echo, u, true))
    driver = Driver(u, clean + noise, LAGS, forgetting).run()
    assert driver.tap_error(true) < -35
    assert driver.removed(clean, 100_000) > 45


def test_an_input_that_does_nothing_holds_few_taps():
    u, _, noise, true = scene(float, length=150_000)
    driver = Driver(u, echo(u[0], true[0]) + noise, range(4096)).run()
    assert np.count_nonzero(driver.taps()[1]) < 400


@either
def test_recovers_from_a_change_of_one_path(dtype):
    u, clean, noise, true = scene(dtype, mix=alike(0.2), length=40_000)
    clean[25_000:] += echo(u[1], np.r_[np.zeros(500), true[1]] - np.r_[true[1], np.zeros(500)])[25_000:]
    assert Driver(u, clean + noise, LAGS).run().removed(clean, 35_000) > 42


@either
def test_a_given_window_has_the_noise_of_recursive_least_squares(dtype):
    u, clean, noise, _ = scene(dtype, mix=alike(0.1), taps=256)
    driver = Driver(u, clean + noise, range(256), 0.9997).run()
    assert driver.removed(clean, 20_000) == pytest.approx(-db(1e-4 * 512 * 3e-4 / 2 / clean.var()), abs=2)


@either
def test_compensates_each_input_by_its_own_noise_ratio(dtype):
    u, clean, noise, true = scene(dtype, (0, 0, 0), length=80_000)
    noisy = u + [[0.5], [0.0], [0.25]] * normal(np.random.default_rng(1), dtype, *u.shape)
    driver = Driver(noisy, clean + 50 * noise, range(TAPS), ratio=[1.0, None, 4.0]).run()
    gains = (driver.taps() * true.conj()).sum(1) / np.sum(abs(true) ** 2, 1)
    np.testing.assert_allclose(gains, 1, atol=0.04)
    assert driver.filter.input_noise == pytest.approx([0.25, 0, 0.0625], rel=0.2)


@pytest.mark.parametrize(("dtype", "delays"), [(complex, (100,)), (float, (100, 400))])
def test_follows_a_drifting_clock(dtype, delays):
    u, clean, noise, _ = scene(dtype, delays, lambda u: lfilter(*butter(6, 0.5), u))
    fine = CubicSpline(np.arange(8 * LENGTH) / 8, resample(clean, 8 * LENGTH))
    clean = fine(np.arange(LENGTH) * (1 - 1e-4))
    driver = Driver(u, clean + noise, LAGS).run(LENGTH - 100)
    assert driver.filter.drift == pytest.approx(1e-4, rel=0.05)
    assert driver.removed(clean, 24_000) > 37


def test_more_coherent_inputs_than_a_family_holds():
    count = MOST_COUPLED + 2
    u, clean, noise, true = scene(float, (0,) * count, lambda u: u + 2 * u.mean(0) * count**0.5, taps=64)
    driver = Driver(u, clean + noise, range(64)).run()
    assert np.bincount(driver.filter.state.scalars["family"]).max() == MOST_COUPLED
    assert driver.tap_error(true) < -52


def test_the_joint_step_is_a_kalman_filters():
    rng, state = np.random.default_rng(2), allocate(3, 1, float)
    group = coupling.Group(np.arange(3), np.zeros(3, int))
    roots, x = normal(rng, complex, 257, 3, 3), normal(rng, complex, 257, 3, 1)
    before, scale = roots @ roots.conj().transpose(0, 2, 1), np.zeros(257)
    coupling.regroup(state, [group])
    coupling.set_covariance(state, group, before.transpose(1, 2, 0))
    np.testing.assert_allclose(coupling.inverted(before.T), np.linalg.inv(before).T, rtol=1e-7)

    links, doubt = coupling.links_of(state), np.zeros(257)
    links.steering[:] = x.conj().transpose(1, 2, 0)
    joint.steer(links, state.variance, doubt)
    joint.absorb(links, state.variance, 1 / (doubt + 0.3), 1.0, 0.0, np.ones((3, 257)), scale)
    precision = np.linalg.inv(before) + 0.5 * x.conj() @ x.transpose(0, 2, 1) / 0.3
    after = coupling.covariance_of(state, group).transpose(2, 0, 1)
    np.testing.assert_allclose(after, np.linalg.inv(precision), atol=1e-9)

    joint.limit(links, state.variance, np.full((3, 1), 0.5), 1, scale)
    precision[:, 1, 1] += np.maximum(1 / 0.5 - 1 / after[:, 1, 1].real, 0)
    np.testing.assert_allclose(
        coupling.covariance_of(state, group).transpose(2, 0, 1), np.linalg.inv(precision), atol=1e-9
    )


@pytest.mark.parametrize("seed", range(6))
def test_stays_finite_and_recovers_from_extreme_signals(seed):
    rng, dtype = np.random.default_rng(seed), (float, complex)[seed // 3]
    u, clean, noise, true = scene(dtype, mix=alike(0.3), length=70_000, seed=seed)
    y = clean + noise
    for signal in (*u, y):
        signal[:24_000] *= np.repeat(rng.choice([0, 1e-300, 1e-75, 1e-12, 1, 1e12, 1e74], 8), 3000)
    driver = Driver(u, y, range(600), (None, 0.999)[seed % 2], (None, 1.0, None)[seed % 3]).run()
    assert np.isfinite(driver.predicted).all()
    assert driver.tap_error(true) < -28


def test_copies_without_noise_stay_exact():
    u, clean, _, _ = scene(float, mix=alike(0.0), length=100_000)
    assert Driver(u, clean, LAGS).run().removed(clean, 80_000) > 90


@either
def test_carries_on_from_a_belief(dtype):
    u, clean, noise, true = scene(dtype, (40, 300), alike(0.7), length=6000)
    driver = Driver(u, clean + noise + 1, [range(30, 230), range(250, 450)], first=2000)
    belief = np.r_[10:110, 250:350], true[true != 0], np.linspace(1e-9, 2e-9, 200), 1.0
    driver.filter.believe(driver.history()[0], *belief, 1e-4, np.ones(2))
    np.testing.assert_equal(driver.filter.response(), belief)
    np.testing.assert_allclose(driver.coming(), driver.published(), atol=1e-9)
    assert driver.run().tap_error(true) < -58
    with pytest.raises(ValueError, match="not all among the candidates"):
        driver.filter.believe(driver.history()[0], belief[0] + 100, *belief[1:], 1e-4, np.ones(2))


@either
def test_checkpoints_change_nothing(dtype):
    u, clean, noise, _ = scene(dtype, (40, 200), alike(0.2), length=20_000)
    lags = [range(30, 530), range(100, 600)]
    whole, cut = (Driver(u, clean + noise, lags, ratio=[1.0, None]) for _ in range(2))
    for stop in range(1024, len(clean) + 768, 768):
        stored = checkpoint.pack(checkpoint.Contents({}, {"contest.dense": cut.filter.state}, FIR))
        cut.filter = DenseFilter(lags, None, cut.filter.layout, dtype)
        checkpoint.load(*checkpoint.unpack(stored), {"contest.dense": cut.filter.state}, FIR)
        cut.run(min(stop, len(clean)))
    np.testing.assert_array_equal(cut.predicted, whole.run().predicted)
    np.testing.assert_equal(cut.filter.response(), whole.filter.response())


@either
def test_memory_grows_with_the_taps_and_not_their_square(dtype):
    needed = {count: DenseFilter.memory_needed([range(2048)] * count, dtype) for count in (2, 16, 64)}
    for count, size in needed.items():
        assert (
            0.5 * size
            < sum(array.nbytes for array in DenseFilter([range(2048)] * count, None, dtype=dtype).state)
            < size
        )
    assert needed[64] < 4 * needed[16]


def test_a_dense_complex_channel_with_nothing_given():
    u, clean, noise, true = scene(complex, (200,), taps=600)
    online = st.create({"auto": True, "kind": "fir", "complex": True})
    errors = online.update(u[0], clean + noise) - clean
    assert db(np.mean(abs(errors[20_000:]) ** 2)) < -50
    found = np.array([online.model().terms.get(f"u[k-{lag}]", 0) for lag in range(200, 800)])
    assert db(np.sum(abs(found - true[0, 200:]) ** 2)) < -52


def test_a_stereo_echo_of_speech_with_nothing_given():
    paths = [Path(os.environ.get("SPARSETAP_RECORDINGS", ""), f"speech-{i}.wav") for i in (1, 2)]
    if not all(path.is_file() for path in paths):
        pytest.skip("SPARSETAP_RECORDINGS does not hold the speech")
    rng, talker = np.random.default_rng(0), np.concatenate([wavfile.read(path)[1] for path in paths])[:80_000]
    u = np.array([echo(talker / talker.std(), room(rng, 1500, delay)) for delay in (0, 7)])
    u += 0.003 * rng.normal(size=u.shape)
    clean = echo(u[0], room(rng, 1000, 120)) + echo(u[1], room(rng, 1000, 180))
    online = st.create({"auto": True, "kind": "fir", "inputs": 2})
    errors = online.update(u.T, clean + 0.01 * clean.std() * rng.normal(size=len(clean))) - clean
    assert db(clean[40_000:].var() / np.mean(errors[40_000:] ** 2)) > 32
