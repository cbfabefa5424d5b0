"""How the samples of checkpoint format 2 were made. It refuses to replace one."""

import json
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import sparsetap as st
from tests.support.systems import respond

HERE = Path(__file__).parent / "checkpoint-2"
LEARNT = 3000
_RANDOM = np.random.RandomState(2)
U = _RANDOM.normal(size=LEARNT + 1000)
CASES = {
    "sparse": ({"kind": "fir", "auto": True, "reach": 512}, respond(U, {40: 0.8, 300: -0.3})),
    "dense": ({"kind": "fir", "taps": 256}, respond(U, dict(enumerate(_RANDOM.normal(size=200) / 14)))),
    "narmax": (
        {"kind": "narmax", "degree": 2, "e_lags": 1, "forgetting": "auto"},
        lfilter([1], [1, -0.7], respond(U + 0.3 * U**2, {1: 0.5})),
    ),
    "automatic-channel": ({"auto": True, "reach": 512}, respond(U, {40: 0.8, 300: -0.3})),
    "automatic-plant": ({"auto": True}, lfilter([1], [1, -0.9], respond(U, {30: 0.2}))),
}
PAIR = _RANDOM.normal(size=(len(U), 2))
IQ = PAIR @ [1, 1j]
_TURNS = np.exp(2j * np.pi * 0.002 * np.arange(len(U)))
INPUTS = {"complex-carrier": IQ, "two-inputs": PAIR, "amplifier": IQ}
"""Of the cases that do not take `U`."""
CASES |= {
    "complex-carrier": (
        {"kind": "fir", "taps": 40, "complex": True},
        _TURNS * lfilter([0, 0.8j, 0, -0.3], 1, IQ) + respond(0 * U),
    ),
    "two-inputs": (
        {"kind": "fir", "taps": 40, "inputs": 2, "delay": [0, 280], "noise_ratio": [1, None]},
        respond(PAIR[:, 0], {7: 0.8}) + respond(PAIR[:, 1], {300: -0.3}, noise=0),
    ),
    "amplifier": (
        {"kind": "narmax", "complex": True, "degree": 3, "cross": 1, "conjugate": True, "forgetting": "auto"},
        IQ + 0.05j * IQ.conj() - 0.1 * IQ * abs(np.roll(IQ, 1)) ** 2 + respond(0 * U),
    ),
}

if __name__ == "__main__":
    HERE.mkdir(exist_ok=True)
    for name, (spec, y) in CASES.items():
        if not (HERE / f"{name}.bin").exists():
            online = st.create(spec)
            online.update(INPUTS.get(name, U)[:LEARNT], y[:LEARNT])
            (HERE / f"{name}.bin").write_bytes(online.checkpoint())
            (HERE / f"{name}.json").write_text(json.dumps(online.model().to_dict()["terms"]) + "\n")
