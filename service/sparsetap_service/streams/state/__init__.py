"""A stream in memory, with its definition and its filter, and the catalog of all streams."""
