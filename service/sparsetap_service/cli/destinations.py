"""The files that a command writes: checked before the work begins, and whole or absent after it."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def check_destinations(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse any of `outputs`, by option, that cannot be written, or would replace an input or another output."""
    read = [status for path in inputs if path for file in _files_of(path) if (status := _status(file))]
    taken: dict[str, str] = {}
    for option, path in ((option, file) for option, own in outputs.items() if own for file in _files_of(own)):
        if path.is_dir():
            raise ValueError(f"{option} {path}: that is a folder; give a file")
        if not path.parent.is_dir():
            raise ValueError(f"{option} {path}: there is no folder {path.parent}")
        if path.exists() and any(os.path.samestat(path.stat(), status) for status in read):
            raise ValueError(
                f"{option} {path}: that is one of the recordings or models to be read; give another file"
            )
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{option} {path}: there is no permission to write it")
        if (other := taken.setdefault(os.path.realpath(path), option)) != option:
            raise ValueError(f"{other} and {option} both name {path}; give each a file of its own")


def _files_of(path: Path) -> list[Path]:
    """A name of either file of a SigMF recording stands for both."""
    pair = (".sigmf-meta", ".sigmf-data")
    return [path.with_suffix(suffix) for suffix in pair] if path.suffix.lower() in pair else [path]


def _status(path: Path) -> os.stat_result | None:
    """Standard input may be redirected from a file."""
    with suppress(OSError):
        return os.fstat(0) if str(path) == "-" else path.stat()
    return None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends well. A pipe or device is written directly."""
    if path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f"{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
