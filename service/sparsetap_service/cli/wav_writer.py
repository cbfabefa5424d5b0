"""Writing a signal as a WAV file, a block at a time, in the sample format that a recording came in.

A complex signal has two channels, I and Q.
"""

import struct
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from sparsetap.arrays import Values
from sparsetap.recordings import OpenRecording, Sound

UNSCALED = Sound("WAV", "FLOAT", 32)
"""For a signal that did not come from a sound file, and so has no full scale."""
COMPANDED = ("ULAW", "ALAW")
MAX_BYTES = 2**32 - 64
"""A WAV file states its length, with that of its header, in 32 bits."""
WHOLE_RATE = 1e-4
"""A header holds whole hertz. Rounding by this share is within the error of a sound card's clock."""
_PCM, _FLOAT = 1, 3


class WavWriter:
    def __init__(self, file: BinaryIO, recording: OpenRecording, kind: str, opened: ExitStack) -> None:
        self._file, self._sound = file, recording.sound or UNSCALED
        self._clipped, self._silenced, self._peak = 0, 0, 0.0
        # Unsigned samples are read as stored. So a prediction is around 128 like them, and a residual around 0.
        self._silence = 128 * (self._sound.subtype == "PCM_U8" and kind == "predicted")
        channels = 1 + recording.complex
        rate, size = _whole_rate(recording.rate), channels * len(recording) * self._sound.bits // 8
        if size > MAX_BYTES:
            raise ValueError(f"{len(recording):,} samples are over the 4 GiB of a WAV file; write .npy")
        self._encoder = None
        if self._sound.subtype in COMPANDED:
            import soundfile  # It has read the recording.

            encoder = soundfile.SoundFile(file, "w", rate, channels, self._sound.subtype, format="WAV")
            self._encoder = opened.enter_context(encoder)
        else:
            file.write(_header(self._sound, rate, len(recording), channels))
            opened.callback(file.write, bytes(size % 2))

    def write(self, values: Values) -> None:
        sound, known = self._sound, np.isfinite(values)
        parts = np.ascontiguousarray(values).view(float).reshape(len(values), -1)
        values, width = np.where(known[:, None], parts - self._silence, 0.0), sound.bits // 8
        if sound.floating:
            high = float(np.finfo(f"f{width}").max)
            low = -high
        else:
            values, low = np.rint(values), -(2.0 ** (sound.bits - 1))
            high = float(np.floor(np.nextafter(-low, 0)))
        self._silenced += int((~known).sum())
        self._clipped += int(((values < low) | (values > high)).sum())
        self._peak = max(self._peak, float(np.abs(values).max()))
        values = values.clip(low, high)
        if self._encoder is not None:
            self._encoder.write(values.astype(np.int16))
        elif sound.floating:
            self._file.write(values.astype(f"<f{width}").tobytes())
        else:
            stored = values.astype("<i8") + 128 * (width == 1)
            self._file.write(stored.view(np.uint8).reshape(-1, 8)[:, :width].tobytes())

    def notes(self) -> list[str]:
        notes = []
        if self._clipped:
            notes.append(
                f"{self._clipped:,} sample(s) were clipped to fit {self._sound}; .npy and .csv keep every value"
            )
        if self._silenced:
            notes.append(f"{self._silenced:,} missing sample(s) were written as silence")
        if self._sound.floating and self._peak > 1:
            notes.append(f"its values reach {self._peak:.3g}, and players clip floats beyond 1")
        return notes


def _whole_rate(rate: float | None) -> int:
    if rate is None:
        raise ValueError("a WAV file needs a rate, and the recording has none; give --sample-rate")
    if abs(round(rate) - rate) > WHOLE_RATE * rate or rate * 16 > MAX_BYTES:
        raise ValueError(f"a WAV file cannot state a rate of {rate:g} Hz; write .csv or .npy")
    return round(rate)


def _header(sound: Sound, rate: int, count: int, channels: int) -> bytes:
    width = channels * sound.bits // 8
    layout = struct.pack(
        "<HHIIHH", _FLOAT if sound.floating else _PCM, channels, rate, rate * width, width, sound.bits
    )
    # Every format but PCM also states the length of its extension, and its count of samples.
    chunks = (
        _chunk(b"fmt ", layout + bytes(2)) + _chunk(b"fact", struct.pack("<I", count))
        if sound.floating
        else _chunk(b"fmt ", layout)
    )
    size = count * width
    body = b"WAVE" + chunks + b"data" + struct.pack("<I", size)
    return b"RIFF" + struct.pack("<I", len(body) + size + size % 2) + body


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content
