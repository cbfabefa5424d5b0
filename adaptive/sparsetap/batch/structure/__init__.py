"""Learning a plant's structure: dead times, baseline, lags, degree, shapes, limits and noise terms."""

from .plant import quick_fit

__all__ = ["quick_fit"]
