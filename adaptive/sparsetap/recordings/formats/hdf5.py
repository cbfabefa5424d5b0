"""HDF5 files, MAT 7.3 and NetCDF-4 among them. Nothing outside the file is ever read."""

import itertools
import posixpath
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..instants import LONGEST
from ..source import Source
from ..table import MAX_COLUMNS, Cells, Field, Table
from .arrays import ArrayTable, Columns, Reader, columns_of, rate_among, size_of
from .structures import DEEPEST, Array, Elements, Object, Workspace

_SIGNATURE, _MATLAB = b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3"
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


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
            if isinstance(item, h5py.Dataset) and item.shape is not None
        }
        outside = [name for name, item in datasets.items() if item.external or item.is_virtual]
        datasets = {name: item for name, item in datasets.items() if name not in outside}
        source.check_unpacked(sum(size_of(item.shape, item.dtype) for item in datasets.values()))
        chunks = (size_of(item.chunks, item.dtype) for item in datasets.values() if item.chunks)
        source.check_unpacked(max(chunks, default=0), in_memory=True)
    notices = [f'{source.path}: "{name}" is kept in another file, and is left out' for name in outside[:12]]
    if from_matlab:
        workspace = Workspace(source)
        workspace.settings |= _attributes(file)
        workspace.notices += notices
        columns = _of_matlab(h5py, file, workspace)
        return ArrayTable(source, columns, workspace.notices, workspace.settings)
    settings: dict[str, Any] = {}

    def of_datasets() -> Columns:
        for name, item in ({"": file} | found).items():
            own = _attributes(item)
            unit = next((str(own[key]) for key in own if key.lower() in ("unit", "units")), "")
            if isinstance(item, h5py.Group):
                settings.update({posixpath.join(name, key): value for key, value in own.items()})
            elif name not in datasets or str(own.get("NAME")).startswith(_DIMENSION):
                continue
            elif item.size == 1 and item.dtype.kind in "iuf":
                settings[f"{name} [{unit}]" if unit else name] = item[()]
            else:
                for field, read in _columns(h5py, Field(name, unit, rate_among(own), array=name), item):
                    yield field, partial(_unpacked, read, own) if own.keys() & _PACKING else read

    return ArrayTable(source, of_datasets(), notices, settings)


def _unpacked(read: Reader, about: dict[str, Any], start: int, stop: int) -> Cells:
    """By the CF conventions."""
    if (stored := read(start, stop)).dtype.kind not in "iuf":
        return stored
    marks = np.array([about[key] for key in ("_FillValue", "missing_value") if key in about]).astype(
        stored.dtype
    )
    if str(about.get("_Unsigned")).lower() == "true":
        stored, marks = (each.astype(each.dtype.str.replace("i", "u")) for each in (stored, marks))
    values = stored.astype(float) * float(about.get("scale_factor", 1)) + float(about.get("add_offset", 0))
    return np.where(np.isin(stored, marks), np.nan, values)


def _of_matlab(h5py: Any, file: Any, workspace: Workspace) -> Columns:
    visits = itertools.count()

    def members(group: Any) -> dict[str, Any]:
        hard = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in hard if not name.startswith("#")}

    def is_references(item: Any) -> bool:
        return bool(isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and is_inside(item))

    def is_inside(dataset: Any) -> bool:
        return not (dataset.external or dataset.is_virtual)

    def referred(dataset: Any, depth: int) -> list[Any]:
        _check_parts(dataset.size, depth)
        return [tree(file[reference], depth + 1) if reference else None for reference in dataset[()].flat]

    def tree(item: Any, depth: int) -> Any:
        _check_parts(next(visits), depth)
        own = _attributes(item)
        kind = own.get("MATLAB_class")
        if "MATLAB_object_decode" in own:
            return Object(str(kind))
        if own.get("MATLAB_empty") or "MATLAB_sparse" in own:
            return None
        if isinstance(item, h5py.Group):
            parts = members(item)
            # In an array of structures, each field lists its elements and has no class of its own.
            if parts and all(
                is_references(each) and "MATLAB_class" not in each.attrs for each in parts.values()
            ):
                rows = zip(*(referred(each, depth) for each in parts.values()), strict=True)
                return Elements([dict(zip(parts, row, strict=True)) for row in rows], "()")
            return {name: tree(each, depth + 1) for name, each in parts.items()}
        if is_references(item):
            return Elements(referred(item, depth), "{}")
        if item.shape is None or item.dtype.hasobject or not is_inside(item):
            return None
        if kind == "char":
            return "".join(map(chr, item[()].flat)) if item.size <= 4 * LONGEST else None
        if item.dtype.names == ("real", "imag"):
            return Array(item.shape, np.dtype(complex), partial(_joined, item))
        return item[()].item() if item.size == 1 else Array(item.shape, item.dtype, item.__getitem__)

    for name, item in members(file).items():
        for field, read in workspace.columns(Field(name), tree(item, 0)):
            # The fields of a structure come by the alphabet too, but the elements of an array in their order.
            yield replace(field, array=re.sub(r"[({]\d+[)}]", "", field.name)), read
    workspace.finish()


def _check_parts(count: int, depth: int) -> None:
    if count > MAX_COLUMNS or depth > DEEPEST:
        raise ValueError(
            f"its cells and structures have over {MAX_COLUMNS:,} parts, or lie over {DEEPEST} deep"
        )


def _joined(dataset: Any, index: tuple[Any, ...]) -> Cells:
    parts = dataset[index]
    return np.asarray(parts["real"] + 1j * parts["imag"])


def _columns(h5py: Any, field: Field, dataset: Any) -> Columns:
    dtype = dataset.dtype
    if h5py.check_string_dtype(dtype) and dtype.hasobject:
        # Strings of any length could all point at one huge one.
        dtype = np.dtype(f"S{4 * LONGEST}")
        yield from columns_of(field, dataset.shape, dtype, dataset.astype(dtype).__getitem__)
    elif dtype.hasobject:
        for part in dtype.names or ():
            if not dtype[part].hasobject and not dtype[part].shape:
                inner = replace(field, name=f"{field.name}.{part}")
                yield from columns_of(inner, dataset.shape, dtype[part], dataset.fields(part).__getitem__)
    else:
        yield from columns_of(field, dataset.shape, dtype, dataset.__getitem__)


def _attributes(item: Any) -> dict[str, Any]:
    """Those that hold one value."""
    names = [name for name in item.attrs if item.attrs.get_id(name).shape in ((), (1,))]
    single = {name: np.ravel(item.attrs[name])[0] for name in names}
    return {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value
        for name, value in single.items()
    }
