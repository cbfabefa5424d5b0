"""Where state is kept. `base` is the interface, and the only module here that `streams` knows."""
