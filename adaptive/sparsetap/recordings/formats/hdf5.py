"""HDF5 files, MAT 7.3 and NetCDF-4 among them. Nothing outside the file is ever read."""

import posixpath
from dataclasses import replace
from typing import Any

import numpy as np

from ..instants import LONGEST
from ..source import Source
from ..table import Cells, Field, Table
from .arrays import ArrayTable, Columns, columns_of, rate_among, size_of

_SIGNATURE, _MATLAB = b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3"


def is_hdf5(head: bytes) -> bool:
    return head.startswith(_MATLAB) or any(head[at:].startswith(_SIGNATURE) for at in (0, 512, 1024, 2048))


def open_hdf5(source: Source) -> Table:
    from_matlab = source.read(0, len(_MATLAB)) == _MATLAB
    h5py = source.library(
        "h5py", "a MATLAB 7.3 file, not one saved with -v7" if from_matlab else "an HDF5 file"
    )
    found: dict[str, Any] = {}
    with source.guarded("; save it again, perhaps with the option -v7" * from_matlab):
        file = source.opened.enter_context(h5py.File(source.rewound(), "r"))
        file.visititems(found.__setitem__)  # This follows hard links only.
        datasets = {
            name: item
            for name, item in found.items()
            if isinstance(item, h5py.Dataset) and item.shape is not None and not str(name).startswith("#")
        }
        outside = [name for name, item in datasets.items() if item.external or item.is_virtual]
        datasets = {name: item for name, item in datasets.items() if name not in outside}
        source.check_unpacked(sum(size_of(item.shape, item.dtype) for item in datasets.values()))
        chunks = (size_of(item.chunks, item.dtype) for item in datasets.values() if item.chunks)
        source.check_unpacked(max(chunks, default=0), in_memory=True)
        settings = {
            name: item[()] for name, item in datasets.items() if item.size == 1 and item.dtype.kind in "iuf"
        }

    def columns() -> Columns:
        for name, item in datasets.items():
            own = _attributes(item)
            if own.get("MATLAB_class") == "char":
                continue
            around = [_attributes(found.get(posixpath.dirname(name), file)), _attributes(file)]
            field = Field(
                name.replace("/", ".") if from_matlab else name,
                next(
                    (
                        own[key]
                        for key in own
                        if key.lower() in ("unit", "units") and isinstance(own[key], str)
                    ),
                    "",
                ),
                next(filter(None, map(rate_among, [own, *around])), None),
            )
            yield from _columns(h5py, field, item, from_matlab)

    notices = [f'{source.path}: "{name}" is kept in another file, and is left out' for name in outside[:12]]
    return ArrayTable(source, columns(), notices, settings)


def _columns(h5py: Any, field: Field, dataset: Any, from_matlab: bool) -> Columns:
    dtype = dataset.dtype
    if h5py.check_string_dtype(dtype) and dtype.hasobject:
        # Strings of any length could all point at one huge one.
        dtype = np.dtype(f"S{4 * LONGEST}")
        yield from columns_of(field, dataset.shape, dtype, dataset.astype(dtype).__getitem__)
    elif from_matlab and dtype.names == ("real", "imag"):

        def joined(index: tuple[Any, ...]) -> Cells:
            parts = dataset[index]
            return np.asarray(parts["real"] + 1j * parts["imag"])

        yield from columns_of(field, dataset.shape, np.dtype(complex), joined)
    elif dtype.hasobject:
        for part in dtype.names or ():
            if not dtype[part].hasobject and not dtype[part].shape:
                inner = replace(field, name=f"{field.name}.{part}")
                yield from columns_of(inner, dataset.shape, dtype[part], dataset.fields(part).__getitem__)
    else:
        yield from columns_of(field, dataset.shape, dtype, dataset.__getitem__)


def _attributes(item: Any) -> dict[str, Any]:
    """Those that hold one value."""
    single = {name: item.attrs[name] for name in item.attrs if item.attrs.get_id(name).shape in ((), (1,))}
    return {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value
        for name, value in single.items()
    }
