"""How each `names-*.json` was made: every name that a release can put in a checkpoint, by kind of filter.

A sample shows fewer, since it leaves out arrays of zeros. Run it with the release's code, as `make_869c560.py` says,
and with the release as its argument.
"""

import json
import sys
from pathlib import Path

import numpy as np

import sparsetap as st
from sparsetap.online import checkpoint
from tests.formats.make_869c560 import PAPER, require_code_of


def filters_of_869c560():
    """Each kind, with its header and its state."""
    for kind, spec in (
        ("fir", {"kind": "fir", "taps": 8}),
        ("paper", {"kind": "fir", "taps": 8, "penalty": PAPER}),
        ("narmax", {"kind": "narmax"}),
    ):
        yield kind, {"room": 0}, st.create(spec)._state


def filters_of_0e26185():
    """The FIR filter is complex, learns its window and has a dense estimator, so that no part of it is absent."""
    u = np.random.default_rng(0).normal(size=(2000, 2)) @ [1, 1j]
    fir = st.create({"kind": "fir", "taps": 256, "auto": True, "complex": True})
    fir.update(u, np.convolve(u, u[:200])[: len(u)])
    yield "fir", *fir._engine.stored()
    yield "paper", *st.create({"kind": "fir", "taps": 8, "penalty": PAPER})._engine.stored()
    yield "narmax", *st.create({"kind": "narmax"})._engine.stored()
    header, _ = st.create({"auto": True})._engine.stored()
    yield "automatic", {"leader": None, "schedule": header["schedule"]}, None


def names_in(header, state):
    for key, value in header.items():
        yield from (f"{key}.{field}" for field in value) if isinstance(value, dict) else [key]
    for name, array in checkpoint._walk(state) if state else ():
        yield from (f"{name}.{field}" for field in array.dtype.names) if array.dtype.names else [name]


if __name__ == "__main__":
    release = sys.argv[1]
    require_code_of(release)
    filters = {"869c560": filters_of_869c560, "0e26185": filters_of_0e26185}[release]
    names = {kind: " ".join(names_in(header, state)) for kind, header, state in filters()}
    with Path(__file__).with_name(f"names-{release}.json").open("x") as file:
        file.write(json.dumps(names, indent=1) + "\n")
