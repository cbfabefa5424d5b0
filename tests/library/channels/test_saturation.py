"""The notice of a clipped output, online and in a batch."""

import numpy as np
import pytest
from scipy.signal import lfilter

import sparsetap as st

TAPS, LENGTH = [0, 0, 0.8, 0, 0, -0.4], 6000


def streamed(spec, u, y):
    online = st.create(spec)
    online.update(u, y)
    return online.model()


def spec_for(u):
    return {"auto": True, "kind": "fir", "reach": 256, "complex": np.iscomplexobj(u)}


both = pytest.mark.parametrize("learn", [streamed, st.fit])


@both
@pytest.mark.parametrize("limits", [(-0.6, 0.6), (-1.8, 1.8), (0, 9)])
@pytest.mark.parametrize("parts", [[1], [1, 1j]], ids=["real", "complex"])
def test_a_clipped_output_is_named(learn, limits, parts):
    u, noise = np.random.default_rng(0).normal(size=(2, LENGTH, len(parts)))
    y = lfilter(TAPS, 1, u, axis=0) + 0.02 * noise
    assert "clipped" not in learn(spec_for(u @ parts), u @ parts, y @ parts).notices
    assert "clipped" in learn(spec_for(u @ parts), u @ parts, y.clip(*limits) @ parts).notices


@both
@pytest.mark.parametrize("case", ["symbols", "coarse", "at rest"])
def test_other_repeated_readings_are_not(learn, case):
    rng = np.random.default_rng(0)
    symbols, white = rng.choice([-1.0, 1.0], LENGTH), rng.normal(size=LENGTH)
    bursts = np.abs(white) * (np.arange(LENGTH) % 500 < 200)
    u, y = {
        "symbols": (symbols + 0.2 * white, lfilter(TAPS, 1, symbols)),
        "coarse": (white, np.rint(lfilter(TAPS, 1, white))),
        "at rest": (bursts, lfilter(np.abs(TAPS), 1, bursts) * (1 + 0.1 * rng.normal(size=LENGTH))),
    }[case]
    model = learn(spec_for(u), u, y)
    assert "u[k-2]" in model.terms
    assert "clipped" not in model.notices
