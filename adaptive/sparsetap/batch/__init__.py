"""Solvers for whole recordings, one a file. `sparsetap.fit` drives them all."""

from .fitting import identify
from .forward import pofr
from .loo import loo_cd
from .narmax_paths import narmax_path
from .paths import Path, lasso_path
from .reports import Fit, Trial
from .results import ConvergenceWarning
from .splitting import salsa
from .stability import sal

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "Path",
    "Trial",
    "identify",
    "lasso_path",
    "loo_cd",
    "narmax_path",
    "pofr",
    "sal",
    "salsa",
]
