"""Parquet files, a batch of rows at a time."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..source import Source
from ..table import BLOCK, PREVIEW, Block, Cells, Field, RecordingError, Table


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t \r\n"


class ParquetTable(Table):
    place = "sample"

    def __init__(self, source: Source) -> None:
        library = source.library("pyarrow.parquet", "a Parquet file")
        self._source, self._arrow = source, source.library("pyarrow", "a Parquet file")
        types = self._arrow.types
        with source.guarded():
            about = library.read_metadata(source.rewound())
            stated = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            # A run of equal values is stored as one, so each counts for a byte at least.
            source.check_unpacked(max(stated, about.num_rows * about.num_columns))
            schema = about.schema.to_arrow_schema()
            texts = [
                part.name for part in schema if types.is_string(part.type) or types.is_large_string(part.type)
            ]
            self._file = library.ParquetFile(
                source.file, metadata=about, read_dictionary=texts, pre_buffer=False
            )
            fields = [
                Field(
                    part.name,
                    "s" if types.is_duration(part.type) else (part.metadata or {}).get(b"unit", b"").decode(),
                    length=about.num_rows,
                    zoned=bool(getattr(part.type, "tz", None)),
                )
                for part in schema
                if not types.is_nested(part.type) and "binary" not in str(part.type)
            ]
        if not (fields and about.num_rows):
            raise RecordingError(f"{source.path} holds no samples")
        super().__init__(source.path, fields)

    def preview(self, column: int) -> Cells:
        return next(self._batches([column], PREVIEW), {column: np.empty(0)})[column]

    def _blocks(self, columns: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        done = 0
        for cells in self._batches(columns, BLOCK):
            count = len(next(iter(cells.values())))
            yield Block(np.arange(done, done + count) + 1, cells)
            self._source.check_unpacked(done := done + count)

    def _batches(self, columns: Collection[int], size: int) -> Iterator[dict[int, Cells]]:
        names = {column: self.fields[column].name for column in columns}
        with self._source.guarded():
            for batch in self._file.iter_batches(size, columns=list(names.values()), use_threads=False):
                yield {column: self._cells(batch.column(name)) for column, name in names.items()}

    def _cells(self, array: Any) -> Cells:
        arrow, kind = self._arrow, array.type
        if arrow.types.is_dictionary(kind):  # Each text is made once, however often it comes.
            words = ["" if word is None else str(word) for word in array.dictionary.to_pylist()]
            at = array.indices.cast(arrow.int64()).fill_null(len(words)).to_numpy()
            return np.asarray(np.array([*words, ""], object)[at])
        if arrow.types.is_time(kind):
            return np.array([str(moment or "") for moment in array.to_pylist()], object)
        if not arrow.types.is_temporal(kind):
            array = array.cast(arrow.float64(), safe=False)
        cells = np.asarray(array.to_numpy(zero_copy_only=False))
        return np.asarray(cells / np.timedelta64(1, "s")) if cells.dtype.kind == "m" else cells


def open_parquet(source: Source) -> Table:
    return ParquetTable(source)
