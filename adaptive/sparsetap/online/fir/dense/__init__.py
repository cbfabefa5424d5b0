"""The estimator for responses of hundreds or thousands of taps."""

from .filter import DenseFilter

__all__ = ["DenseFilter"]
