"""The parts of `sparsetap demo`."""
