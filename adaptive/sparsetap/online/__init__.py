"""Filters that learn sample by sample. Each is a thin class beside its compiled kernels."""
