"""How kernels are compiled: cached on disk, without the GIL, and unable to allocate."""

import functools
import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

Record = Any
"""A numpy record, or an array of them: named scalars that a kernel can change in place."""

# Sums may be reordered and fused, so that they vectorise. The flags that let the compiler assume away
# NaN and infinity stay off, because those mark missing samples.
_FAST_SUMS = {"reassoc", "contract", "nsz"}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def _compiled_sources(path: Path) -> frozenset[Path]:
    """`path` and the modules that its kernels can reach. Those are the ones that import this one, or another such."""
    found: set[Path] = {path} if path == Path(__file__) else set()
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for stem in (place, *(place / name for name in re.findall(r"\w+", names))):
            if (source := stem.with_name(f"{stem.name}.py")).is_file():
                found |= _compiled_sources(source)
    return frozenset({path, *found} if found else ())


@functools.cache
def _fingerprint(path: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(_compiled_sources(path))))).hexdigest()


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("sparsetap").warning(
        "sparsetap has no folder in which to keep compiled code, so it compiles at every start. "
        "Set NUMBA_CACHE_DIR to a folder that it may write to."
    )


def is_caching() -> bool:
    """Whether the kernels imported so far can be kept on disk."""
    return _say_uncached.cache_info().currsize == 0


def _save_alone(save: Callable[..., None], folder: str, *entry: object) -> None:
    """Two processes that add different signatures of a kernel at once would give them the same file."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        save(*entry)
    finally:
        os.close(descriptor)


def _load_if_readable(load: Callable[[], dict[Any, Any]]) -> dict[Any, Any]:
    """An index left by another version may name state classes that have since moved. It then holds nothing of use."""
    try:
        return load()
    except (ImportError, AttributeError):
        return {}


def _compile(function: F, **options: Any) -> F:
    # Private functions get no entry from Python, whose unpacking of the state is slow to compile.
    private = function.__name__.startswith("_")
    compiled = numba.njit(
        nogil=True,
        no_cpython_wrapper=private,
        no_cfunc_wrapper=True,
        fastmath=_FAST_SUMS,
        error_model="numpy",
        _nrt=False,  # Without the runtime, an allocation does not compile and arrays need no reference counts.
        **options,
    )(function)
    if not private and not numba.config.DISABLE_JIT:
        try:
            compiled.enable_caching()
        except RuntimeError:  # numba found no folder that it can write to.
            _say_uncached()
    # numba renews a cached kernel only when its own file changes, and would keep stale callees from others.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = (index._source_stamp, _fingerprint(Path(function.__code__.co_filename)))
        index._load_index = functools.partial(_load_if_readable, index._load_index)
        if sys.platform != "win32":
            index.save = functools.partial(_save_alone, index.save, index._cache_path)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function. Python can call it unless its name is private."""
    return _compile(function)


def inline(function: F) -> F:
    """Compile a small function into its callers."""
    return _compile(function, forceinline=True)


def section(function: F) -> F:
    """Compile a long function as part of its one caller, which saves compiling all that it calls twice."""
    return _compile(function, inline="always")


def records(count: int = 1, /, **fields: complex) -> Record:
    """An array of records with the given starting values. Each field has the type of its value."""
    layout = [
        (name, np.int64 if isinstance(value, int) else np.result_type(value, np.float64))
        for name, value in fields.items()
    ]
    return np.array([tuple(fields.values())] * count, dtype=np.dtype(layout, align=True))


class EntryPoints:
    """A kernel's compiled forms, to be called directly. numba takes longer to find the types of a nested state than
    a short block takes to filter.

    Nothing checks the types then, so a key must stand for one set of them, the arrays' layouts included.
    """

    def __init__(self, compiled: Any) -> None:
        self._kernel = compiled
        self._found: dict[object, Callable[..., Any]] = {}

    def call(self, key: object, *arguments: object) -> Any:
        if (entry := self._found.get(key)) is None:
            entry = self._kernel
            if not numba.config.DISABLE_JIT:
                entry = self._kernel.compile(tuple(map(numba.typeof, arguments)))
            self._found[key] = entry
        return entry(*arguments)
