"""How the samples of a headerless radio recording are stored, in SigMF's words and in those of other programs."""

import re
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from .table import RecordingError, Sound

EXAMPLES = "cf32, cf64, cs16, cs8 or cu8"
_SPELLING = re.compile(r"(c[fisu]|r[fisu]|[fsu]c)(8|16|32|64)(?:_?([lb])e)?")
_SUFFIXES = {
    "cfile": "cf32",
    "complex": "cf32",
    "complex16u": "cu8",
    "complex16s": "cs8",
    "complex32s": "cs16",
}
"""Those of GNU Radio and of Universal Radio Hacker."""


class Datatype(NamedTuple):
    part: np.dtype[Any]
    """Of a real sample, or of each of I and Q."""
    complex: bool

    @property
    def size(self) -> int:
        return self.part.itemsize * (1 + self.complex)

    @property
    def centre(self) -> float:
        """What stands for zero. The envelope of an I/Q signal means nothing until that is taken off."""
        return np.iinfo(self.part).max / 2 if self.complex and self.part.kind == "u" else 0.0

    @property
    def sound(self) -> Sound:
        bits = 8 * self.part.itemsize
        if self.part.kind == "f":
            return Sound("RAW", "FLOAT" if bits == 32 else "DOUBLE", bits)
        return Sound("RAW", f"PCM_{'U' * (self.part.kind == 'u' and not self.complex)}{bits}", bits)


def parse_datatype(text: str) -> Datatype:
    """Such as cf32_le, ri16_be, cs16 or sc16. Without a byte order it is little-endian."""
    if found := _parsed(text.strip().lower()):
        return found
    raise RecordingError(
        f'"{text[:40]}" is no datatype: give {EXAMPLES}, or one of SigMF\'s, such as ri16_be'
    )


def datatype_named(name: str) -> Datatype | None:
    """The one that a file's suffix states."""
    suffix = PurePath(name).suffix[1:].lower()
    return _parsed(_SUFFIXES.get(suffix, suffix))


def _parsed(text: str) -> Datatype | None:
    if not (match := _SPELLING.fullmatch(text)):
        return None
    letters, bits, order = match.groups()
    kind = letters.strip("cr").replace("s", "i")
    if kind == "f" and int(bits) < 32:
        return None
    return Datatype(np.dtype(f"{'>' if order == 'b' else '<'}{kind}{int(bits) // 8}"), "c" in letters)
