"""Compiled linear algebra that the online filters and the batch solvers share. It knows nothing of signals."""
