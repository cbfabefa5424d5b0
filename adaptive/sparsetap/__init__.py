"""Sparse adaptive filters: find the few terms that explain an output by its inputs, and keep them current.

Names are imported on first use, so that reading a spec does not load the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import batch as batch
    from .batch.fitting import fit as fit
    from .dictionary.simulation import DivergenceError as DivergenceError
    from .model import HEALTH_STATES as HEALTH_STATES
    from .model import Change as Change
    from .model import Model as Model
    from .model import Status as Status
    from .models import Models as Models
    from .online.factory import create as create
    from .online.factory import memory_needed as memory_needed
    from .online.factory import restore as restore
    from .online.filters import OnlineFilter as OnlineFilter
    from .online.filters import RecursiveNarmax as RecursiveNarmax
    from .online.filters import SparseTLS as SparseTLS
    from .online.warmup import warm_up as warm_up
    from .specs import AutoSpec as AutoSpec
    from .specs import FirSpec as FirSpec
    from .specs import NarmaxSpec as NarmaxSpec
    from .specs import Spec as Spec
    from .specs import parse_spec as parse_spec

_EXPORTS = {
    "batch.fitting": ("fit",),
    "model": ("HEALTH_STATES", "Change", "Model", "Status"),
    "models": ("Models",),
    "online.factory": ("create", "memory_needed", "restore"),
    "online.filters": ("OnlineFilter", "RecursiveNarmax", "SparseTLS"),
    "dictionary.simulation": ("DivergenceError",),
    "specs": ("AutoSpec", "FirSpec", "NarmaxSpec", "Spec", "parse_spec"),
    "online.warmup": ("warm_up",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_HOMES, "batch"])


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "batch":
            return import_module(".batch", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
