"""What a model keeps of its uncertainty, for complex signals and several inputs."""

import numpy as np
from scipy.signal import lfilter

import sparsetap as st
from sparsetap.channels.spectra import power_gain, power_spectrum
from sparsetap.covariance import FREQUENCIES, TWO_SIDED, Covariance
from sparsetap.dictionary.terms import parse_term


def stored(covariance):
    return Covariance.model_validate(covariance.model_dump(mode="json", exclude_defaults=True))


def test_a_complex_signal_has_both_sides():
    taps = np.array([1, 0.6j, -0.2])
    signal = lfilter(taps, 1, np.random.default_rng(0).normal(size=(200_000, 2)) @ [1, 1j])
    expected = np.abs(np.polyval(taps[::-1], np.exp(-2j * np.pi * TWO_SIDED))) ** 2
    np.testing.assert_allclose(power_gain(taps), expected)
    assert np.quantile(np.abs(power_spectrum(signal) / (2 * expected) - 1), 0.9) < 0.15


def test_a_complex_root_gives_the_matrix_back():
    part = np.random.default_rng(0).normal(size=(3, 5, 2)) @ [1, 1j]
    matrix, terms = part @ part.conj().T, [parse_term(f"u[k-{lag}]", 1) for lag in (1, 2, 3)]
    root = stored(Covariance.of_terms(terms, matrix, np.zeros(3, complex))).square_root()
    np.testing.assert_allclose(root @ root.conj().T, matrix, atol=1e-3)


def test_each_input_has_its_spectrum():
    flat = np.ones(len(FREQUENCIES))
    several = stored(Covariance.of_spectrum(np.array([flat / 10, 0 * flat, flat * 100])))
    assert [set(several.spectrum_for(number)) for number in range(3)] == [{-10}, set(), {20}]
    assert Covariance.of_spectrum(flat[None]).model_dump(exclude_defaults=True) == {"spectrum": (0,) * 64}


def test_a_gap_leaves_it_as_it_was():
    u, noise = np.random.default_rng(0).normal(size=(2, 500))
    online = st.SparseTLS(taps=32)
    online.update(u, lfilter([0, 1, 0, -0.5], 1, u) + 0.01 * noise)
    before = online.model().covariance
    online.gap()
    assert before is not None
    assert online.model().covariance == before
