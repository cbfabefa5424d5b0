"""NPY and NPZ files, read in parts."""

import math
import zipfile
from collections.abc import Callable
from functools import lru_cache, partial
from typing import IO, Any

from numpy.lib import format as npy

from ..source import Source
from ..table import Cells, Field, RecordingError, Table
from .arrays import ArrayTable, Columns, columns_of, size_of, strided


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def open_npy(source: Source) -> Table:
    return ArrayTable(source, _columns(source, "", lambda _: source.file, source.size, {}))


def open_npz(source: Source, archive: zipfile.ZipFile) -> Table:
    # A compressed member can only be read forwards, so each column that is being read has its own place in it.
    @lru_cache(maxsize=64)
    def opened(name: str, column: int) -> IO[bytes]:
        return archive.open(name)

    source.opened.callback(opened.cache_clear)
    settings: dict[str, Any] = {}
    columns = (
        column
        for entry in archive.infolist()
        for column in _columns(
            source, entry.filename[:-4], partial(opened, entry.filename), entry.file_size, settings
        )
    )
    return ArrayTable(source, columns, settings=settings)


def _columns(
    source: Source, name: str, opened: Callable[[int], IO[bytes]], size: int, settings: dict[str, Any]
) -> Columns:
    """`opened` gives the file for the column at an offset. A single number goes into `settings`."""
    (file := opened(0)).seek(0)
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, by_column, dtype = header(file)
    if dtype.hasobject:
        raise RecordingError(
            f"{source.path} cannot be read: it holds pickled objects, which are unsafe to open"
        )
    if (start := file.tell()) + size_of(shape, dtype) > size:
        raise RecordingError(f"{source.path} cannot be read: it ends sooner than its header says")
    if math.prod(shape) == 1 and dtype.kind in "iuf":
        settings[name] = strided(file, start, dtype.itemsize, dtype, 1)
    strides = [size_of(shape[:axis] if by_column else shape[axis + 1 :], dtype) for axis in range(len(shape))]

    def take(index: tuple[Any, ...]) -> Cells:
        axis, rows = next((axis, at) for axis, at in enumerate(index) if isinstance(at, slice))
        column = sum(at * stride for at, stride in zip(index, strides, strict=True) if isinstance(at, int))
        offset = start + column + rows.start * strides[axis]
        return strided(opened(column), offset, strides[axis], dtype, rows.stop - rows.start)

    yield from columns_of(Field(name), shape, dtype, take)
