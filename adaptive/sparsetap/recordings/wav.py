"""WAV files: one column a channel, with the values as they are stored."""

import io
import struct
import warnings
from pathlib import Path

import numpy as np

from .table import RecordingError, Table

SIGNATURES = (b"RIFF", b"RIFX", b"RF64")


def read_wav(path: Path, data: bytes) -> Table:
    from scipy.io import wavfile  # Slow to import, and a CSV file does not need it.

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate, stored = wavfile.read(io.BytesIO(data))
            size = _bytes_per_value(data)
        # scipy trips over a damaged header in many ways besides ValueError.
        except (ValueError, TypeError, ArithmeticError, EOFError, UnboundLocalError, struct.error) as error:
            raise RecordingError(
                f"{path} is not a readable PCM or floating-point WAV file: {error}"
            ) from None
    if stored.dtype.kind == "i":
        # scipy widens 24-bit values by shifting them to the top of 32 bits.
        stored = stored >> 8 * (stored.dtype.itemsize - size)
    values = np.asarray(stored, dtype=np.float64)
    cut_short = any("EOF" in str(warning.message) for warning in caught)
    return Table(
        path,
        values[:, None] if values.ndim == 1 else values,
        rate=float(rate),
        encoding=f"{8 * size}-bit {'floats' if stored.dtype.kind == 'f' else 'integers'}",
        notices=(f"{path} ends sooner than its header says; read {len(values):,} samples",) * cut_short,
    )


def _bytes_per_value(data: bytes) -> int:
    with io.BytesIO(data) as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while True:
            name, length = struct.unpack(order + "4sI", file.read(8))
            if name == b"fmt ":
                _, channels, _, _, frame = struct.unpack(order + "HHIIH", file.read(14))
                return int(frame // channels)
            file.seek(length + length % 2, 1)
