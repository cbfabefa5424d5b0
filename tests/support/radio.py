"""One complex recording through a sparse channel, and the library's answer to it."""

import numpy as np

import sparsetap as st

SPEC = {"kind": "fir", "taps": 16, "complex": True}
TAPS = {"u[k-3]": 0.6 - 0.5j, "u[k-11]": 0.3j}
U, _NOISE = np.random.RandomState(7).normal(size=(2, 6000, 2)) @ [1, 1j]
Y = (
    TAPS["u[k-3]"] * np.r_[np.zeros(3), U[:-3]]
    + TAPS["u[k-11]"] * np.r_[np.zeros(11), U[:-11]]
    + 0.01 * _NOISE
)


def paired(values):
    return np.stack([values.real, values.imag], axis=-1).tolist()


def learnt(*spans, spec=SPEC):
    """The filter after these spans of the recording, with a gap between each two."""
    online = st.create(spec)
    for count, (start, stop) in enumerate(spans):
        if count:
            online.gap()
        online.update(U[start:stop], Y[start:stop])
    return online
