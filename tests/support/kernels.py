"""Compiling or loading the kernels of every filter and of the usual fits, for real signals or for complex ones."""

import sys

import numpy as np

import sparsetap as st


def load(is_complex):
    spec = {"auto": True, "inputs": 2, "complex": is_complex}
    st.create(spec | {"realtime": True, "rate": 1})
    u = np.random.default_rng(0).normal(size=(300, 2, 2)) @ [1, 1j if is_complex else 0]
    st.fit(spec, u, np.convolve(u[:, 0] + 0.2 * u[:, 0] ** 3 + u[:, 1], [1, 0.5])[: len(u)])


if __name__ == "__main__":
    load(sys.argv[1] == "complex")
