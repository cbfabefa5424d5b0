"""The FIR filter on complex signals, with and without a carrier offset."""

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

import sparsetap as st
from tests.support.systems import columns, complex_noise

TRUE = np.zeros(100, complex)
TRUE[[3, 41, 90]] = 0.8j, -0.4 + 0.3j, 0.2 - 0.25j
GIVEN = {"kind": "fir", "complex": True, "taps": 100, "noise_ratio": None}
LEARNT = {"kind": "fir", "complex": True, "auto": True, "reach": 512}
both = pytest.mark.parametrize("spec", [GIVEN, LEARNT], ids=["given", "learnt"])
STEPS = np.arange(8000)


def link(seed=0, noise=0.1, cycles=0 * STEPS, taps=TRUE, band=None):
    """The input and output of a channel whose carrier has turned by `cycles`, and its taps at the last sample."""
    rng = np.random.default_rng(seed)
    u, turns = complex_noise(rng, len(cycles)), np.exp(2j * np.pi * cycles)
    u = lfilter(firwin(63, band), band**0.5, u) if band else u
    return u, turns * lfilter(taps, 1, u) + noise * complex_noise(rng, len(u)), taps * turns[-1]


def miss(model, taps):
    whole = np.zeros(1000, complex)
    whole[model.spec.delay :][: model.spec.taps] = model.coef
    whole[: len(taps)] -= taps
    return np.linalg.norm(whole)


def excess(y, predicted, noise=0.1, last=3000):
    return np.mean(abs(y - predicted)[-last:] ** 2) / noise**2


@pytest.mark.parametrize("order", ["cyclic", "randomized"])
@pytest.mark.parametrize("ratio", [1.0, 0.25])
def test_the_taps_are_the_eigenvector_of_total_least_squares(order, ratio):
    source, input_noise, noise = complex_noise(np.random.default_rng(1), (3, len(STEPS)))
    source = lfilter([1, 0.4j], 1, source)
    u, y = source + 0.3 * input_noise, lfilter(TRUE, 1, source) + 0.3 * ratio**0.5 * noise
    online = st.SparseTLS(taps=100, complex=True, order=order, noise_ratio=ratio, steps=3)
    online.update(u, y)
    where, weights = np.flatnonzero(TRUE), 0.999 ** STEPS[::-1]
    rows = np.column_stack([columns(u, where), y / ratio**0.5])
    rows -= np.average(rows, axis=0, weights=weights)
    vector = np.linalg.eigh((rows.conj().T * weights) @ rows)[1][:, 0]
    assert np.flatnonzero(online.coef).tolist() == where.tolist()
    np.testing.assert_allclose(online.coef[where], -vector[:-1] / vector[-1] * ratio**0.5, atol=1e-3)


def test_errors_are_the_root_mean_square_of_the_misses():
    u, y, _ = link(cycles=np.zeros(60_000))
    online, ratios = st.create(GIVEN | {"forgetting": 0.99}), []
    for start in range(0, len(u), 400):
        online.update(u[start : start + 400], y[start : start + 400])
        model, names = online.model(), {f"u[k-{lag}]": TRUE[lag] for lag in np.flatnonzero(TRUE)}
        ratios += [abs(model.terms[name] - value) / model.errors[name] for name, value in names.items()]
    assert np.mean(np.square(ratios)) == pytest.approx(1, abs=0.15)


def test_the_delay_and_the_noise_ratio_are_learnt():
    u, y, taps = link(noise=0.2, taps=np.pad(TRUE, (300, 0)))
    online = st.create(LEARNT)
    online.update(u + 0.4 * complex_noise(np.random.default_rng(1), len(u)), y)
    model = online.model()
    assert (model.spec.delay, model.notices) == (288, {})
    assert 0.08 < model.spec.noise_ratio < 0.6
    assert miss(model, taps) < 0.035  # Least squares would miss by 0.14.


@both
@pytest.mark.parametrize("gain", [0.3, 2j])
def test_a_change_raises_one_alarm(spec, gain):
    u, y, _ = link(cycles=np.zeros(12_000))
    y[8000:] = gain * lfilter(TRUE, 1, u)[8000:] + (y - lfilter(TRUE, 1, u))[8000:]
    online = st.create(spec)
    online.update(u, y)
    assert [8000 <= change.sample < 8600 for change in online.take_changes()] == [True]


@both
@pytest.mark.parametrize("noise", [0.0, 0.1, 1.5])
def test_no_carrier_offset_is_found_where_there_is_none(spec, noise):
    for seed in range(4):
        online, (u, y, _) = st.create(spec), link(seed, noise)
        online.update(u[:-1], y[:-1])
        model = online.model()
        assert (model.carrier_offset, "carrier_offset" in model.notices) == (0, False)
        assert online.update(u[-1], 0) == pytest.approx(model.predict(u)[-1], abs=1e-9)


@both
@pytest.mark.parametrize("offset", [1e-5, -3e-4, 0.004, -0.05, 0.4])
@pytest.mark.parametrize("band", [None, 0.6])
def test_a_carrier_offset_is_followed_beside_a_constant(spec, offset, band):
    u, y, taps = link(cycles=offset * STEPS, band=band)
    online = st.create(spec | {"rate": 1e6})
    assert excess(y + 1 - 2j, online.update(u, y + 1 - 2j)) < 1.08
    model = online.model()
    assert model.carrier_offset == pytest.approx(offset, abs=4e-6)
    assert " Hz" in model.notices["carrier_offset"]
    assert miss(model, taps) < 0.02
    assert model.terms["1"] == pytest.approx(1 - 2j, abs=0.02)


WANDERINGS = {
    "drift": np.cumsum(1e-3 + 5e-8 * STEPS),
    "phase noise": 1e-3 * STEPS + np.cumsum(np.random.default_rng(5).normal(0, 1e-3, len(STEPS))),
    "hop": np.cumsum(np.where(STEPS < 3000, 0.002, -0.01)),
    "late": np.cumsum(np.where(STEPS < 3000, 0.0, 0.003)),
}


@both
@pytest.mark.parametrize("cycles", WANDERINGS.values(), ids=list(WANDERINGS))
def test_a_carrier_that_moves_is_followed(spec, cycles):
    online, (u, y, taps) = st.create(spec), link(cycles=cycles)
    assert excess(y, online.update(u, y)) < 1.15
    assert online.model().carrier_offset == pytest.approx((cycles[-1] - cycles[-501]) / 500, rel=0.1)
    assert miss(online.model(), taps) < 0.06


@both
def test_a_carrier_offset_is_found_under_the_noise(spec):
    online, (u, y, _) = st.create(spec), link(noise=2.0, cycles=0.013 * STEPS)
    assert excess(y, online.update(u, y), 2.0) < 1.06
    assert online.model().carrier_offset == pytest.approx(0.013, abs=5e-5)


def test_a_dense_response_is_followed_under_a_carrier_offset():
    online = st.create(LEARNT)
    u, y, taps = link(
        cycles=0.003 * np.arange(16_000), taps=complex_noise(np.random.default_rng(3), 300) / 17
    )
    assert excess(y, online.update(u, y)) < 1.15
    assert online.model().carrier_offset == pytest.approx(0.003, rel=0.01)
    assert miss(online.model(), taps) < 0.04


@both
def test_the_carrier_is_kept_through_a_gap_a_retune_and_a_warm_start(spec):
    online, (u, y, _) = st.create(spec), link(cycles=0.0043 * STEPS)
    online.update(u[:4000], y[:4000])
    warm = st.create(spec, warm_start=online.model())
    assert excess(y[4000:4400], warm.update(u[4000:4400], y[4000:4400]), last=300) < 1.4
    online.retune(forgetting=0.995)
    online.gap(1000)
    assert excess(y[5000:5400], online.update(u[5000:5400], y[5000:5400]), last=300) < 1.4


@pytest.mark.parametrize(("at", "seed"), [(5000, 0), (5000, 3), (5000, 5), (12_000, 0)])
def test_a_change_that_comes_with_a_splice_brings_no_false_taps(at, seed):
    """The newest rows are then the loud ones, and within the reach they are all that the longest lags have met."""
    rng, paths = np.random.default_rng(seed), np.zeros((2, 21), complex)
    paths[:, [5, 20]] = [0.8, -0.3], [0.8, -0.3j]
    u = 1j ** rng.integers(4, size=at + 2500)
    y = np.concatenate([lfilter(paths[0], 1, u[:at]), lfilter(paths[1], 1, u[at:])])
    y += rng.normal(size=(len(u), 2)) @ [0.01, 0.01j]
    online = st.SparseTLS(auto=True, complex=True)
    online.update(u[:at], y[:at])
    for start in range(at, len(u), 100):
        online.update(u[start : start + 100], y[start : start + 100])
        assert set(online.model().terms) == {"u[k-5]", "u[k-20]", "1"}
    assert online.model().terms["u[k-20]"] == pytest.approx(-0.3j, abs=0.005)


@pytest.mark.parametrize("seed", [0, 2])
def test_real_signals_in_a_complex_spec_get_no_false_taps(seed):
    u, noise = np.random.default_rng(seed).normal(size=(2, 20_000))
    y = np.exp(1j) * (0.6 * np.roll(u, 3) - 0.4 * np.roll(u, 20) + 0.05 * noise)
    online = st.SparseTLS(auto=True, complex=True)
    online.update(u, y)
    for model in (online.model(), st.fit(online.spec, u[:8000], y[:8000])):
        assert set(model.terms) == {"u[k-3]", "u[k-20]", "1"}
