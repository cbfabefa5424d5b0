"""Writing a filter's predictions or residuals as they come: WAV, CSV, NPY, raw I/Q or SigMF."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sparsetap.arrays import Values
from sparsetap.recordings import OpenRecording
from sparsetap.recordings.datatypes import datatype_named
from sparsetap.recordings.formats.sigmf import DATA, META

from .destinations import replacing
from .raw_writer import ARCHIVE, RawWriter, sigmf_writer
from .tables import csv_heading, csv_rows, with_unit
from .terminal import say
from .wav_writer import WavWriter

Write = Callable[[Values], object]
SIGMF = (ARCHIVE, META, DATA)


def check_suffix(kind: str, path: Path) -> None:
    if path.suffix.lower() not in (".wav", ".csv", ".npy", *SIGMF) and not datatype_named(path.name):
        raise ValueError(
            f"--{kind} {path}: end the name with .wav, .csv or .npy; with {ARCHIVE} or {META}; or with a type of "
            "raw samples, such as .cf32"
        )


@contextmanager
def signal_file(kind: str, path: Path, recording: OpenRecording) -> Iterator[Write]:
    """Yields a function to call with each block of the "residual" or the "predicted" signal of `recording`."""
    suffix, writer = path.suffix.lower(), None
    with ExitStack() as opened:
        if suffix in (".csv", ".npy"):
            file = opened.enter_context(replacing(path))
            write = _csv(file, recording, kind) if suffix == ".csv" else _npy(file, recording)
        else:
            try:
                writer = _writer(kind, path, recording, opened)
            except ValueError as error:
                raise ValueError(f"--{kind} {path}: {error}") from None
            write = writer.write
        missing = complex(np.nan, np.nan) if recording.complex else np.nan
        yield lambda values: write(np.where(np.isnan(values), missing, values))
    say(f"wrote {path}", "dim")
    for note in writer.notes() if writer else ():
        say(f"note: {path}: {note}", "yellow")


def _writer(kind: str, path: Path, recording: OpenRecording, opened: ExitStack) -> WavWriter | RawWriter:
    if path.suffix.lower() in SIGMF:
        return sigmf_writer(path, recording, kind, opened)
    file, datatype = opened.enter_context(replacing(path)), datatype_named(path.name)
    if datatype is None:
        return WavWriter(file, recording, kind, opened)
    if recording.complex and not datatype.complex:
        raise ValueError("that type is real, and the signal is complex; write .cf32")
    return RawWriter(file, datatype)


def _npy(file: BinaryIO, recording: OpenRecording) -> Write:
    stored = "<c16" if recording.complex else "<f8"
    header = {"descr": stored, "fortran_order": False, "shape": (len(recording),)}
    np.lib.format.write_array_header_1_0(file, header)
    return lambda values: file.write(values.astype(stored).tobytes())


def _csv(file: BinaryIO, recording: OpenRecording, kind: str) -> Write:
    rate, unit, done = recording.rate, "".join(recording.units[-1:]), 0
    names = [with_unit(kind + part, unit) for part in (("_i", "_q") if recording.complex else ("",))]
    file.write(csv_heading("time (s)" if rate else "sample", *names).encode())

    def write(values: Values) -> None:
        nonlocal done
        samples = np.arange(done, done := done + len(values))
        parts = (values.real, values.imag) if recording.complex else (values,)
        file.write(csv_rows(samples / rate if rate else samples, *parts).encode())

    return write
