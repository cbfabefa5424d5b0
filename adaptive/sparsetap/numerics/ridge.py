"""A weak prior that keeps coefficients from cancelling each other.

An oversampled signal leaves most of the band empty. Least squares is free to give that any gain, a thousand times the
true one for a trifle less error, and the first glitch in the input then wrecks the prediction. The prior says that a
term carries about as much as the whole output. It fades as rows are added, and as the noise falls.
"""

import numpy as np

from ..arrays import Values


def ridge_share(gram: Values, rss: float, rows: float) -> float:
    """The share of each term's energy that the prior adds, if a model of so many rows leaves `rss`."""
    return min(rss / (gram[-1, -1].real or 1.0), 1.0) / max(rows, 1.0)


def ridged(gram: Values, share: float) -> Values:
    """A Gram matrix with the prior on all but the constant, which is first, and the output, which is last."""
    if not share:
        return gram
    gram, terms = gram.copy(), np.arange(1, len(gram) - 1)
    gram[terms, terms] *= 1 + share
    return gram
