"""Writing a signal as raw samples, and the description that makes them a SigMF recording."""

import json
import tarfile
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sparsetap.arrays import Values
from sparsetap.recordings import OpenRecording
from sparsetap.recordings.datatypes import Datatype, parse_datatype
from sparsetap.recordings.formats.sigmf import DATA, META

from .destinations import replacing

ARCHIVE = ".sigmf"


class RawWriter:
    def __init__(self, file: BinaryIO, datatype: Datatype) -> None:
        self._file, self._datatype = file, datatype
        self._clipped = self._zeroed = 0

    def write(self, values: Values) -> None:
        part, known = self._datatype.part, np.isfinite(values)
        values = values.astype(complex if self._datatype.complex else float)
        if part.kind == "f":
            limits = float(np.finfo(part).min), float(np.finfo(part).max)
            parts = values.view(float)
        else:
            limits = np.iinfo(part).min, float(np.floor(np.nextafter(np.iinfo(part).max + 1.0, 0)))
            parts = np.rint(np.where(known, values, 0).view(float) + self._datatype.centre)
            self._zeroed += int((~known).sum())
        self._clipped += int(((parts < limits[0]) | (parts > limits[1])).sum())
        self._file.write(parts.clip(*limits).astype(part).tobytes())

    def notes(self) -> list[str]:
        return [
            *[f"{self._clipped:,} value(s) were clipped to fit {self._datatype.sound}"] * bool(self._clipped),
            *[f"{self._zeroed:,} missing sample(s) were written as zero"] * bool(self._zeroed),
        ]


def description(datatype: str, rate: float | None, text: str) -> bytes:
    about = {"core:datatype": datatype, "core:version": "1.2.0", "core:description": text}
    document = {
        "global": about | ({"core:sample_rate": rate} if rate else {}),
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }
    return json.dumps(document, indent=2).encode() + b"\n"


def sigmf_writer(path: Path, recording: OpenRecording, kind: str, opened: ExitStack) -> RawWriter:
    """Of 32-bit floats: both files of a pair, or an archive of them."""
    name = "cf32_le" if recording.complex else "rf32_le"
    meta, datatype = description(name, recording.rate, f"sparsetap's {kind} signal"), parse_datatype(name)
    if path.suffix.lower() != ARCHIVE:
        opened.enter_context(replacing(path.with_suffix(META))).write(meta)
        return RawWriter(opened.enter_context(replacing(path.with_suffix(DATA))), datatype)
    # The length is known, so the samples can follow their header as they come.
    file, size, stem = opened.enter_context(replacing(path)), len(recording) * datatype.size, path.stem
    file.write(_tar_header(f"{stem}/{stem}{META}", len(meta)) + meta + bytes(-len(meta) % tarfile.BLOCKSIZE))
    file.write(_tar_header(f"{stem}/{stem}{DATA}", size))
    opened.callback(file.write, bytes(-size % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
    return RawWriter(file, datatype)


def _tar_header(name: str, size: int) -> bytes:
    entry = tarfile.TarInfo(name)
    entry.size = size
    return entry.tobuf(tarfile.PAX_FORMAT)
