"""Complex models and FIR models of several inputs, apart from how they are learnt."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

TWO = {"kind": "fir", "taps": 3, "inputs": 2, "delay": [0, 5], "complex": True}
TERMS = {"u1[k-1]": 0.5j, "u2[k-5]": 1 - 2j, "u2[k-7]": 0.25, "1": 1j}


def test_a_complex_model_of_two_inputs_predicts_as_lfilter_does():
    u = np.random.default_rng(0).normal(size=(50, 2, 2)) @ [1, 1j]
    model = st.Model(TWO, TERMS)
    wanted = lfilter([0, 0.5j], 1, u[:, 0]) + lfilter([0] * 5 + [1 - 2j, 0, 0.25], 1, u[:, 1]) + 1j
    np.testing.assert_allclose(model.predict(u), wanted)
    np.testing.assert_allclose(model.simulate(u), wanted)
    np.testing.assert_array_equal(model.coef, [[0, 0.5j, 0], [1 - 2j, 0, 0.25]])


def test_its_json_has_pairs():
    model = st.Model(TWO, TERMS, carrier_offset=1e-3)
    assert json.loads(model.to_json())["terms"]["u2[k-7]"] == [0.25, 0]
    assert st.Model.from_json(model.to_json()) == model


@pytest.mark.parametrize("value", [[1], [1, 2, 3], ["1", 2], [True, 0], [10**400, 0], "1+2j"])
def test_anything_else_is_no_complex_number(value):
    with pytest.raises(ValueError, match="damaged: terms"):
        st.Model.from_dict(st.Model(TWO, TERMS).to_dict() | {"terms": {"1": value}})


def test_complex_values_need_a_complex_spec():
    with pytest.raises(ValueError, match='"complex": true'):
        st.Model(TWO | {"complex": False}, TERMS)
    with pytest.raises(ValueError, match='"complex": true'):
        st.SparseTLS(4).update([1j], [1j])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"delay": [0, 1, 2]}, "one for each"),
        ({"noise_ratio": [1]}, "one for each"),
        ({"inputs": 64, "taps": 4096, "delay": 0}, "candidate taps"),
        ({"penalty": {"weight": 1, "low": 0.1, "high": 0.2}}, "one real input"),
    ],
)
def test_a_spec_that_cannot_be_says_why(fields, cause):
    with pytest.raises(ValueError, match=cause):
        st.parse_spec(TWO | fields)


def test_a_tap_must_lie_within_its_own_inputs_lags():
    with pytest.raises(ValueError, match=r"no term u1\[k-5\]"):
        st.Model(TWO, {"u1[k-5]": 1})
