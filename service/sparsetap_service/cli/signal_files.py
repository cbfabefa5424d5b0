"""Writing a filter's predictions or residuals as they come: WAV, CSV or NPY."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sparsetap.arrays import Floats
from sparsetap.recordings import OpenRecording

from .destinations import replacing
from .tables import csv_heading, csv_rows, with_unit
from .terminal import say
from .wav_writer import WavWriter

Write = Callable[[Floats], object]


def check_suffix(kind: str, path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".csv", ".npy"):
        raise ValueError(f"--{kind} {path}: end the name with .wav, .csv or .npy")


@contextmanager
def signal_file(kind: str, path: Path, recording: OpenRecording) -> Iterator[Write]:
    """Yields a function to call with each block of the "residual" or the "predicted" signal of `recording`."""
    suffix, wav = path.suffix.lower(), None
    with replacing(path) as file, ExitStack() as opened:
        if suffix == ".wav":
            try:
                wav = WavWriter(file, recording, kind, opened)
            except ValueError as error:
                raise ValueError(f"--{kind} {path}: {error}") from None
            yield wav.write
        else:
            yield _csv(file, recording, kind) if suffix == ".csv" else _npy(file, len(recording))
    say(f"wrote {path}", "dim")
    for note in wav.notes() if wav else ():
        say(f"note: {path}: {note}", "yellow")


def _npy(file: BinaryIO, count: int) -> Write:
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (count,)})
    return lambda values: file.write(values.astype("<f8").tobytes())


def _csv(file: BinaryIO, recording: OpenRecording, kind: str) -> Write:
    rate, unit, done = recording.rate, "".join(recording.units[-1:]), 0
    file.write(csv_heading("time (s)" if rate else "sample", with_unit(kind, unit)).encode())

    def write(values: Floats) -> None:
        nonlocal done
        samples = np.arange(done, done := done + len(values))
        file.write(csv_rows(samples / rate if rate else samples, values).encode())

    return write
