"""Filters that learn sample by sample. Each has an engine: a thin class beside its compiled kernels."""
