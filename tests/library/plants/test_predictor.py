import numpy as np
import pytest

import sparsetap as st
from sparsetap.batch.design import Design
from sparsetap.batch.predictor import Predictor
from sparsetap.dictionary.terms import dictionary
from tests.support.plants import recur

SPEC = {"kind": "narmax", "degree": 2, "shapes": ["sqrt(y)", "min(u,5.5)"], "limits": [None, 11.2]}
TERMS = {"1": 2.0, "y[k-1]": 0.6, "y[k-1]*u[k-2]": 0.02, "sqrt(y[k-2])": -0.1, "min(u[k-1],5.5)": 0.3}


@pytest.mark.parametrize("gain", [0.0, 0.3, 1.0])
def test_errors_follow_the_recursion_and_slopes_their_differences(gain):
    rng = np.random.default_rng(0)
    u = rng.uniform(4, 7, 200)
    y = np.minimum(recur(lambda y, u: 0.6 * y + 0.8 * u, u) + rng.normal(size=200) / 9, 11.2) ** 2 / 11.2
    spec = st.parse_spec(SPEC)
    design, names = Design(spec, [(u[:, None], y)], centred=False), list(dictionary(spec))
    members, coef = np.array([names.index(name) for name in TERMS]), np.array(list(TERMS.values()))

    def by_hand(c):
        past, errors = y.copy(), []
        for k in range(2, 200):
            free = c[0] + (c[1] + c[2] * u[k - 2]) * past[k - 1] + c[3] * past[k - 2] ** 0.5
            guess = min(free + c[4] * min(u[k - 1], 5.5), 11.2)
            errors.append(y[k] - guess)
            past[k] = guess + gain * errors[-1]
        return np.array(errors)

    found = Predictor(design, design.rows, gain).errors(members, coef)
    np.testing.assert_allclose(found.values, by_hand(coef), atol=1e-10)
    differences = [(by_hand(coef - step) - by_hand(coef + step)) / 2e-7 for step in 1e-7 * np.eye(5)]
    np.testing.assert_allclose(found.slopes.T, differences, atol=1e-5)


def test_shapes_and_limits_in_a_model_and_its_exports():
    model = st.Model(st.parse_spec(SPEC), {"sqrt(y[k-1])": 1.0, "min(u[k-1],5.5)": 2.0})
    np.testing.assert_allclose(model.simulate([-2.0, 0, 9, 9, 0]), [0, -4, -2, 11 - 2**0.5, 11.2])
    assert str(model) == "y[k] = min(1*sqrt(y[k-1]) + 2*min(u[k-1],5.5), 11.2)"
    assert model.to_csv().splitlines()[2] == '"min(u[k-1],5.5)",2.0,'
    with pytest.raises(ValueError, match="not linear"):
        model.to_scipy()


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"shapes": ["min(u)"]}, "is not a shape"),
        ({"shapes": ["abs(u2)"]}, "no signal u2"),
        ({"limits": [2, 1]}, "less than"),
        ({"auto": True, "y_lags": [0]}, "lag 0"),
    ],
)
def test_a_wrong_shape_limit_or_lag_is_refused_by_name(fields, said):
    with pytest.raises(ValueError, match=said):
        st.parse_spec({"kind": "narmax"} | fields)
