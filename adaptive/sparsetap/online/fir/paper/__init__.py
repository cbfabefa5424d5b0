"""Sparse total least squares with the hand-set penalty of Onose and Dumitrescu."""
