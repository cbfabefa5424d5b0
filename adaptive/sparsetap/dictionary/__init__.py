"""The candidate terms of a spec: their names, their values on signals, and running a model made of them."""
