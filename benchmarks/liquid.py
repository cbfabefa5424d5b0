"""The equalisers of liquid-dsp, called on whole signals through `liquid.c`, which is compiled on the spot."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np


@functools.cache
def load():
    """The driver, or None if it cannot be built."""
    if not (compiler := shutil.which("cc")):
        print("(left out: liquid-dsp, because there is no C compiler named cc)")
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(__file__).with_suffix(".c"), Path(folder) / "driver.so"
        command = [compiler, "-O2", "-shared", "-fPIC", source, "-o", target, "-lliquid", "-lm"]
        built = subprocess.run(command, capture_output=True, text=True, check=False)
        if built.returncode:
            reason = built.stderr.strip().partition("\n")[0]
            print(f"(left out: liquid-dsp, which needs libliquid-dev; cc says: {reason})")
            return None
        return ctypes.CDLL(str(target))


def equalise(kind, u, y, taps, rate):
    """The predictions and the final taps of "eqlms" or "eqrls", whose `rate` is its step or its forgetting factor."""
    suffix, dtype = ("cccf", np.complex64) if np.iscomplexobj(u) else ("rrrf", np.float32)
    run = getattr(load(), f"run_{kind}_{suffix}")
    signal = np.ctypeslib.ndpointer(dtype, flags="C")
    run.restype, run.argtypes = None, [ctypes.c_uint, ctypes.c_float, ctypes.c_uint, *[signal] * 4]
    predicted, response = np.zeros(len(y), dtype), np.zeros(taps, dtype)
    run(taps, rate, len(y), u.astype(dtype), y.astype(dtype), predicted, response)
    return predicted, response
