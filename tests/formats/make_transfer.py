"""How the samples of checkpoint format 3 and model format 2 were made. It refuses to replace one."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import sparsetap as st

CHECKPOINT, MODEL = (Path(__file__).parent / name for name in ("checkpoint-3-plant.bin", "model-2.json"))
LEARNT = 1500
_RANDOM = np.random.RandomState(3)
U = np.repeat(_RANDOM.uniform(-1, 1, 100), 20)
_INNER = lfilter([0, 0, 0, 0.1], [1, -0.9], U)
Y = _INNER + 0.3 * _INNER**2 + 0.01 * _RANDOM.normal(size=len(U))

if __name__ == "__main__" and not CHECKPOINT.exists():
    online = st.create({"auto": True})
    online.update(U[:LEARNT], Y[:LEARNT])
    CHECKPOINT.write_bytes(online.checkpoint())
    MODEL.write_text(online.model().to_json() + "\n")
