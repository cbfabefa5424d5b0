import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import fir_run

FIR = st.Model(st.FirSpec(taps=4, delay=2), {"u[k-2]": -0.5, "u[k-5]": 2.0, "1": 1.0}, {"u[k-2]": 0.1}, 7)


def test_prediction_is_the_convolution():
    u = fir_run(50)[0]
    expected = lfilter([0, 0, -0.5, 0, 0, 2], 1, u) + 1
    np.testing.assert_allclose(FIR.predict(u), expected, atol=1e-12)
    np.testing.assert_allclose(FIR.simulate(u, [9.0]), [9, *expected[1:]], atol=1e-12)
    assert FIR.coef.tolist() == [-0.5, 0, 0, 2]


def test_it_prints_as_an_equation():
    assert str(FIR) == "y[k] = -0.5*u[k-2] + 2*u[k-5] + 1"


def test_json_round_trip_and_immutability():
    assert st.Model.from_json(FIR.to_json()) == FIR
    with pytest.raises(TypeError):
        FIR.terms["1"] = 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 99}, "format 99"),
        ({"terms": {"u[k-9]": 1}}, r"u\[k-9\]"),
        ({"terms": {"1": "x"}}, "terms"),
    ],
)
def test_a_bad_model_names_its_fault(change, cause):
    with pytest.raises(ValueError, match=cause):
        st.Model.from_json(json.dumps(FIR.to_dict() | change))


def test_a_damaged_checkpoint_is_refused():
    data = st.SparseTLS(8).checkpoint()
    for broken in (b"", data[:-1], data[:40] + b"?" + data[41:]):
        with pytest.raises(ValueError, match="checkpoint"):
            st.restore(broken)
