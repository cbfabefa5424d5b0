import csv

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

MODELS = [
    st.Model(st.FirSpec(taps=9, delay=5), {"u[k-7]": 0.5, "u[k-12]": -1 / 3}, {"u[k-7]": 0.01}),
    st.Model(st.NarmaxSpec(u_lags=4, e_lags=1), {"y[k-2]": 0.5, "u[k-3]": 2.0, "e[k-1]": 0.3}),
]


@pytest.mark.parametrize("model", MODELS)
def test_scipy_filters_as_the_model_simulates_and_csv_keeps_every_digit(model):
    u = np.random.default_rng(0).normal(size=60)
    np.testing.assert_allclose(lfilter(*model.to_scipy(), u), model.simulate(u), atol=1e-12)
    rows = csv.DictReader(model.to_csv().splitlines())
    assert {row["term"]: float(row["coefficient"]) for row in rows} == model.terms


def test_what_scipy_cannot_hold_is_named():
    two = st.Model(st.NarmaxSpec(inputs=2, degree=2), {"u2[k-1]": 3.0})
    assert two.to_scipy(input=2)[0].tolist() == [0, 3]
    with pytest.raises(ValueError, match="input must"):
        two.to_scipy()
    with pytest.raises(ValueError, match=r"u1\[k-1\]\^2"):
        st.Model(two.spec, {"u1[k-1]^2": 1.0}).to_scipy(1)
