"""Turning what devices really publish into samples. Nothing here does I/O or reads a clock."""
