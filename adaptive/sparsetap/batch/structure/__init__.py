"""Learning a plant's structure: dead times, baseline, lags, degree, shapes, limits and noise terms; or a radio's."""

from .memory_polynomial import quick_memory_fit
from .plant import quick_fit

__all__ = ["quick_fit", "quick_memory_fit"]
