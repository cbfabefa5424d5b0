"""Sound files: one column a channel, with the values as they are stored.

PCM and floating-point WAV files are read here, so that the base install takes them in parts, finished or not.
libsndfile decodes the rest.
"""

import struct
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..source import Source
from ..table import BLOCK, Cells, Field, RecordingError, Sound, Table
from .arrays import ArrayTable, strided

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SUBTYPES = {(_PCM, size): f"PCM_{8 * size}" for size in range(2, 9)}
_SUBTYPES |= {(_PCM, 1): "PCM_U8", (_FLOAT, 4): "FLOAT", (_FLOAT, 8): "DOUBLE"}
UNKNOWN = 2**63 - 1
"""A length, in libsndfile."""
MAX_CHUNKS = 1000
"""Before the samples."""


def is_wav(head: bytes) -> bool:
    return head.startswith((b"RIFF", b"RIFX", b"RF64"))


def is_flac(source: Source, head: bytes) -> bool:
    """It may follow an ID3 tag, whose length has seven bits to a byte."""
    if head.startswith(b"ID3"):
        head = source.read(10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])), 4)
    return head.startswith(b"fLaC")


def open_wav(source: Source) -> Table:
    order = ">" if source.read(0, 4) == b"RIFX" else "<"
    try:
        chunks = _chunks(source, order)
        about = source.read(chunks[b"fmt "][0], 26)
        code, channels, rate, _, frame = struct.unpack_from(order + "HHIIH", about)
        code = struct.unpack_from(order + "H", about, 24)[0] if code == _EXTENSIBLE else code
        (start, stated), size = chunks[b"data"], frame // channels
        if b"ds64" in chunks:
            (stated,) = struct.unpack("<Q", source.read(chunks[b"ds64"][0] + 8, 8))
        if code in (_PCM, _FLOAT):
            sound = Sound("WAV", _SUBTYPES[code, size], 8 * size)
    except (KeyError, ZeroDivisionError, struct.error):
        raise RecordingError(f"{source.path} is not a readable WAV file: its header is damaged") from None
    if code not in (_PCM, _FLOAT):
        return open_encoded(source)
    # A recorder that is cut off leaves the length as it was when the header was last written.
    held, after = source.size - start, source.read(min(source.size, start + stated + stated % 2), 8)
    ended = stated <= held and (held - stated < 8 + frame or _is_chunk(after, order, held - stated))
    tagged = (
        after.startswith((b"ID3", b"TAG"))
        or struct.unpack(order + "I", source.read(4, 4))[0] > start + stated
    )
    count = (stated if ended or (0 < stated < held and tagged) else held) // frame
    if not count:
        raise RecordingError(f"{source.path} holds no samples")

    def read(channel: int, first: int, stop: int) -> Cells:
        at = partial(strided, source.file, start + first * frame + channel * size, frame, count=stop - first)
        if size in (1, 2, 4, 8):
            return at(np.dtype(f"{order}{'f' if code == _FLOAT else 'u' if size == 1 else 'i'}{size}"))
        octets, wide = (
            at(np.dtype(f"V{size}")).view(np.uint8).reshape(-1, size),
            np.zeros((stop - first, 8), np.uint8),
        )
        wide[:, 8 - size :] = octets if order == "<" else octets[:, ::-1]
        return np.asarray(wide.view("<i8")[:, 0] >> 8 * (8 - size))

    when = "sooner" if stated > held else "later"
    notices = [f"{source.path} ends {when} than its header says; read {count:,} samples"] * (
        count != stated // frame
    )
    field = Field(rate=float(rate) or None, length=count)
    table = ArrayTable(source, ((field, partial(read, channel)) for channel in range(channels)), notices)
    table.sound = sound
    return table


def _chunks(source: Source, order: str) -> dict[bytes, tuple[int, int]]:
    """Where each chunk's content starts, and its stated length, up to that of the samples."""
    chunks: dict[bytes, tuple[int, int]] = {}
    at = 12
    for _ in range(MAX_CHUNKS if source.read(8, 4) == b"WAVE" else 0):
        name, length = struct.unpack(order + "4sI", source.read(at, 8))
        chunks[name], at = (at + 8, length), at + 8 + length + length % 2
        if name == b"data":
            break
    return chunks


def _is_chunk(head: bytes, order: str, room: int) -> bool:
    return (
        len(head) == 8
        and all(32 <= char < 127 for char in head[:4])
        and struct.unpack(order + "I", head[4:])[0] <= room
    )


def open_encoded(source: Source) -> Table:
    library = source.library("soundfile", "FLAC or a companded WAV file")
    with source.guarded():
        file = source.opened.enter_context(library.SoundFile(source.rewound()))
    bits = {"PCM_S8": 8, "PCM_24": 24, "PCM_32": 32}.get(file.subtype, 16)
    sound = Sound(file.format.removesuffix("EX"), file.subtype, bits)
    if file.frames == UNKNOWN:
        return _decoded(source, file, sound)
    source.check_unpacked(file.frames * file.channels * bits // 8)

    @lru_cache(maxsize=1)
    def frames(start: int, stop: int) -> Any:
        if file.seekable():
            file.seek(start)
        return file.read(stop - start, "int32", always_2d=True) >> 32 - bits

    def read(channel: int, start: int, stop: int) -> Cells:
        return np.asarray(frames(start, stop)[:, channel])

    field = Field(rate=float(file.samplerate), length=file.frames)
    table = ArrayTable(source, ((field, partial(read, channel)) for channel in range(file.channels)))
    table.sound = sound
    return table


def _decoded(source: Source, file: Any, sound: Sound) -> Table:
    """An encoder that wrote to a pipe could not state the length, and such a file can only be read straight through."""
    file.seekable = lambda: False
    blocks = iter(lambda: (file.read(BLOCK, "int32") >> 32 - sound.bits).tobytes(), b"")
    with source.guarded():
        plain, frame = source.rewritten(blocks), 4 * file.channels

    def read(channel: int, start: int, stop: int) -> Cells:
        return strided(plain.file, start * frame + 4 * channel, frame, np.dtype(np.int32), stop - start)

    field = Field(rate=float(file.samplerate), length=plain.size // frame)
    table = ArrayTable(source, ((field, partial(read, channel)) for channel in range(file.channels)))
    table.sound = sound
    return table
