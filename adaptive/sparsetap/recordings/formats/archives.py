"""zip, gzip, bzip2 and xz, unpacked to a temporary file."""

import importlib
import re
import zipfile
from pathlib import PurePosixPath

from ..source import Source, chunks_of
from ..table import RecordingError, folded

ZIP = b"PK\x03\x04"
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_ASIDE = re.compile(r"__macosx/.*|(.*/)?(\.[^/]*|thumbs\.db|(readme|licen[cs]e)[^/]*)|.*/", re.IGNORECASE)


def decompressed(source: Source, head: bytes) -> Source | None:
    """None if it is not compressed."""
    for signature, module in _COMPRESSORS.items():
        if re.match(signature, head):
            with source.guarded(), importlib.import_module(module).open(source.rewound()) as file:
                return source.rewritten(chunks_of(file))
    return None


def open_zip(source: Source) -> zipfile.ZipFile:
    with source.guarded():
        archive = source.opened.enter_context(zipfile.ZipFile(source.rewound()))
    source.check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    return archive


def member(source: Source, archive: zipfile.ZipFile, wanted: str | None) -> Source:
    """The file of that name, or else the only one that could hold samples."""
    names = [name for name in archive.namelist() if not _ASIDE.fullmatch(name)]
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise RecordingError(
            f"{source.path} is an OpenDocument or Office file other than .xlsx; save it as CSV"
        )
    chosen = [
        name for name in names if folded(wanted or "") in (folded(name), folded(PurePosixPath(name).name))
    ]
    if len(chosen := chosen or names) != 1:
        listed = ", ".join(f'"{name}"' for name in names[:12]) or "no table"
        raise RecordingError(f"{source.path} is a zip archive of {listed}; choose one with --sheet")
    with source.guarded(), archive.open(chosen[0]) as file:
        return source.rewritten(chunks_of(file))
