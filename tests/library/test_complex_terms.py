"""The dictionary of a complex NARMAX spec: its names, its size and its values."""

import numpy as np
import pytest

import sparsetap as st
from sparsetap.dictionary.terms import dictionary, parse_term

SPEC = {"kind": "narmax", "complex": True, "degree": 4, "cross": 1, "conjugate": True}


def test_the_terms_are_those_of_a_generalised_memory_polynomial():
    spec = st.parse_spec(SPEC | {"u_lags": [0, 1, 5], "nonlinear_lags": [1], "degree": 3, "e_lags": 1})
    assert list(dictionary(spec)) == [
        "1", "u[k]", "u[k-1]", "u[k-5]", "e[k-1]", "conj(u[k])", "conj(u[k-1])", "conj(u[k-5])",
        "u[k-1]*|u[k-1]|", "u[k-1]*|u[k]|", "conj(u[k-1])*|u[k-1]|",
        "u[k-1]*|u[k-1]|^2", "u[k-1]*|u[k]|^2", "conj(u[k-1])*|u[k-1]|^2",
    ]  # fmt: skip


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"inputs": 2, "nonlinear_lags": [[1], [7, 8]], "y_lags": 2},
        {"degree": 10, "cross": 5},
        {"inputs": 0},
    ],
)
def test_every_name_parses_and_the_size_counts_them(fields):
    spec = st.parse_spec(SPEC | fields)
    assert len(dictionary(spec)) == spec.size
    assert all(parse_term(name, spec.inputs) == term for name, term in dictionary(spec).items())
    assert st.parse_spec(spec.model_dump_json()) == spec


def test_a_model_predicts_and_simulates_its_equation():
    u = np.random.default_rng(0).normal(size=(40, 2)) @ [1, 1j]
    terms = {"y[k-1]": 0.5j, "u[k]*|u[k-1]|^3": 1 - 1j, "conj(u[k-1])": 0.1, "conj(u[k])*|u[k]|": 2j}
    model, before = st.Model(SPEC | {"y_lags": 1}, terms), np.append(0, u[:-1])
    y = (1 - 1j) * u * abs(before) ** 3 + 0.1 * before.conj() + 2j * u.conj() * abs(u)
    for k in range(1, len(y)):
        y[k] += 0.5j * y[k - 1]
    np.testing.assert_allclose(model.simulate(u), y)
    np.testing.assert_allclose(model.predict(u, y), y)
    assert st.Model.from_json(model.to_json()) == model


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"shapes": ["abs(u)"]}, "shapes is for real"),
        ({"limits": [0, 1]}, "limits is for real"),
        ({"rbf": {"centres": 3}}, "rbf is for real"),
        ({"penalty": 0.1}, "lasso penalty is for real"),
        ({"complex": False}, 'cross is for complex signals; add "complex": true'),
        ({"nonlinear_lags": [[0], [1]]}, "nonlinear_lags has 2 lists"),
        ({"u_lags": 4000, "cross": 64}, "candidate terms"),
    ],
)
def test_a_spec_that_cannot_be_says_why(fields, cause):
    with pytest.raises(ValueError, match=cause):
        st.parse_spec(SPEC | fields)


def test_a_real_spec_has_none_of_the_complex_fields_in_its_json():
    assert (
        not {"nonlinear_lags", "cross", "conjugate"} & st.parse_spec({"kind": "narmax"}).model_dump().keys()
    )
