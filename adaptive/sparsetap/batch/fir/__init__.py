"""The batch fit of an FIR channel. `fitting` drives the rest."""
