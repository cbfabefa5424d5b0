"""zip, gzip, bzip2 and xz, unpacked to a temporary file; and the files of a tar archive, read in place."""

import importlib
import re
import tarfile
import zipfile
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import islice
from pathlib import PurePosixPath
from typing import NamedTuple

from ..source import Source, chunks_of
from ..table import RecordingError, folded

ZIP = b"PK\x03\x04"
COMPRESSED = (".gz", ".bz2", ".xz")
MAX_MEMBERS = 10_000
"""Of a tar archive."""
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_ASIDE = re.compile(r"__macosx/.*|(.*/)?(\.[^/]*|thumbs\.db|(readme|licen[cs]e)[^/]*)|.*/", re.IGNORECASE)


class Members(NamedTuple):
    """The files of an archive, less those that cannot hold samples."""

    names: Collection[str]
    content: Callable[[str], Source]

    def open(self, name: str) -> Source:
        def beside(other: str) -> Source | None:
            path = name.removesuffix(PurePosixPath(name).name) + other
            return self.open(path) if path in self.names else None

        return replace(self.content(name), inner=PurePosixPath(name).name, beside=beside)


def decompressed(source: Source, head: bytes) -> Source | None:
    """None if it is not compressed."""
    for signature, module in _COMPRESSORS.items():
        if re.match(signature, head):
            with source.guarded(), importlib.import_module(module).open(source.rewound()) as file:
                name = PurePosixPath(source.name)
                inner = name.stem if name.suffix.lower() in COMPRESSED else source.name
                return replace(source.rewritten(chunks_of(file)), inner=inner)
    return None


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def tar_members(source: Source) -> Members:
    with source.guarded():
        archive = source.opened.enter_context(tarfile.open(fileobj=source.rewound(), mode="r:"))  # noqa: SIM115
        listed = list(islice(archive, MAX_MEMBERS + 1))
    if len(listed) > MAX_MEMBERS:
        raise RecordingError(f"{source.path} is a tar archive of over {MAX_MEMBERS:,} files; unpack it")
    files = {entry.name: entry for entry in listed if entry.isfile() and not _ASIDE.fullmatch(entry.name)}
    source.check_unpacked(sum(entry.size for entry in files.values()))

    def content(name: str) -> Source:
        file = archive.extractfile(files[name])
        assert file is not None
        return replace(source, file=file)

    return Members(files, content)


def zip_members(source: Source, archive: zipfile.ZipFile) -> Members:
    def content(name: str) -> Source:
        with source.guarded(), archive.open(name) as file:
            return source.rewritten(chunks_of(file))

    return Members(dict.fromkeys(name for name in archive.namelist() if not _ASIDE.fullmatch(name)), content)


def open_zip(source: Source) -> zipfile.ZipFile:
    with source.guarded():
        archive = source.opened.enter_context(zipfile.ZipFile(source.rewound()))
    source.check_unpacked(sum(entry.file_size for entry in archive.infolist()))
    return archive


def member(source: Source, members: Members, wanted: str | None) -> Source:
    """The file of that name, or else the only one that could hold samples."""
    names = list(members.names)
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
    return members.open(chosen[0])
