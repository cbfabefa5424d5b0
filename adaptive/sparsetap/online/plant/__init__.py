"""The transfer function of an automatic stream. Its search is the batch fit."""
