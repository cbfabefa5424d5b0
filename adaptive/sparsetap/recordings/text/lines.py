"""A text file's lines, a chunk at a time, in any common encoding and with any line ends."""

import codecs
import re
from collections.abc import Iterator

from ..source import CHUNK, Source, chunks_of
from ..table import PREVIEW, RecordingError

MAX_LINE = 2**24
"""Bytes."""
PROBED = 200
"""Lines from which the separator and the numeric columns are judged."""
FOOTER = 200
"""Last lines, among which totals and closing remarks are looked for, and by which a cut line is known."""
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_EMPTY = b" \t\r\n,;|\0\x1a"


class Lines:
    """Those up to the last that holds more than separators."""

    def __init__(self, source: Source) -> None:
        self.source = source = _in_bytes(source)
        self.start = 0
        while source.read(self.start, 3) == codecs.BOM_UTF8:
            self.start += 3
        end = source.size
        while end > self.start:
            tail = source.read(max(self.start, end - CHUNK), min(CHUNK, end - self.start))
            end -= len(tail) - len(kept := tail.rstrip(_EMPTY))
            if kept:
                break
        if end <= self.start:
            raise RecordingError(f"{source.path} is empty")
        rest = re.match(rb"([^\r\n\0\x1a]*)([\r\n]?)", source.read(end, CHUNK))
        assert rest is not None
        self.end, self.finished = end + len(rest[1]), bool(rest[2])
        """`finished`: whether the last line has its line end."""

    def chunks(self) -> Iterator[list[str]]:
        at, data = self.start, b""
        while at < self.end:
            # The last chunk is never a sliver, so that a footer lies in it whole.
            count = CHUNK if self.end - at > 2 * CHUNK else self.end - at
            data, at = data + self.source.read(at, count), at + count
            if at == self.end:
                yield _split(data)
            elif cut := _last_line_end(data):
                yield _split(data[:cut])[:-1]
                data = data[cut:]
            elif len(data) > MAX_LINE:
                raise RecordingError(f"{self.source.path} has a line of over {MAX_LINE:,} bytes")

    def head(self) -> list[str]:
        """Enough lines for a heading and a preview."""
        lines: list[str] = []
        for count, chunk in enumerate(self.chunks(), 1):
            lines += chunk
            if len(lines) >= 2 * PREVIEW or count * CHUNK >= MAX_LINE:
                break
        return lines

    def later(self, head: list[str]) -> list[str]:
        """Filled lines that are likely to be samples, from all over the file."""
        filled = [line for line in head if line.strip(" \t,;|")]
        later = filled[len(filled) // 2 :]
        if len(later) > PROBED:  # Runs of lines, since a fixed stride could meet only one of several kinds.
            starts = range(0, len(later), -(-20 * len(later) // PROBED))
            later = [line for start in starts for line in later[start : start + 20]]
        if self.end > 2 * CHUNK:
            for at in range(CHUNK, self.end, self.end // 16):
                lines = _split(self.source.read(at, min(2**13, self.end - at)))[1:-1]
                later += [line for line in lines[:12] if line.strip(" \t,;|")]
        return later


def _in_bytes(source: Source) -> Source:
    """UTF-16 and UTF-32 become UTF-8. Any other text has ASCII's digits and line ends as it is."""
    head = source.read(0, min(source.size, 512))
    encoding = next((name for name, marks in _MARKS.items() if head.startswith(marks)), None)
    if encoding is None and (b"\0" in head.rstrip(b"\0") or (b"\0" in head and b"\n" not in head)):
        zeros = head[::2].count(0), head[1::2].count(0)
        if max(zeros) >= 0.4 * len(head) > 4 * min(zeros):
            encoding = "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"
    controls = len(re.findall(rb"[\1-\x08\x0e-\x19]", head))
    if encoding is None:
        if b"\0" in head[: max(len(head.rstrip(b"\0")), head.find(b"\n") % (len(head) + 1))] or controls > 16:
            raise RecordingError(
                f"{source.path} is not text, nor in a binary format that is known: it starts with {head[:8].hex(' ')}"
            )
        return source
    try:
        return source.rewritten(
            text.encode() for text in codecs.iterdecode(chunks_of(source.rewound()), encoding)
        )
    except UnicodeError:
        raise RecordingError(
            f"{source.path} starts as {encoding.upper()} text, but is cut short or damaged"
        ) from None


def _last_line_end(data: bytes) -> int:
    """Where the last whole line ends, outside quotation marks if that is near. 0 if there is none."""
    first = cut = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
    quoted = b'"' in data and data.count(b'"', 0, cut) % 2
    for _ in range(100):
        if not quoted:
            return cut or first
        before = data.rfind(b"\n", 0, max(0, cut - 1)) + 1
        quoted, cut = (quoted + data.count(b'"', before, cut)) % 2, before
    return first


def _split(data: bytes) -> list[str]:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page, so a wrong guess can only misspell a name.
        text = data.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")
