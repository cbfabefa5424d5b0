"""`sparsetap.fit` as a scikit-learn regressor. It needs the extra `sklearn`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError:
    raise ImportError("sparsetap.sklearn needs the extra sklearn: pip install 'sparsetap[sklearn]'") from None

from .arrays import Floats
from .batch.fitting import fit
from .frames import is_frame
from .model import Model
from .specs import SpecLike

_NUMBERS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class DynamicRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Learns how `y` follows the columns of `X` and its own past. Rows are samples, in order of time.

    The arguments are those of `sparsetap.fit`, and no `spec` means `{"auto": True}`. The result is `model_`.
    Split the rows with `TimeSeriesSplit`, and never shuffle them.
    """

    def __init__(self, spec: SpecLike | None = None, method: str = "auto", screen: bool = True) -> None:
        self.spec, self.method, self.screen = spec, method, screen

    def fit(self, X: Any, y: Any) -> Self:
        """NaN marks a missing value."""
        checks = _NUMBERS, _NUMBERS | {"ensure_2d": False}
        inputs, output = validate_data(self, X, y, validate_separately=checks)
        spec = {"auto": True} if self.spec is None else self.spec
        if isinstance(spec, Mapping) and spec.get("kind") == "narmax":
            spec = {"inputs": inputs.shape[1], **spec}
        # pandas objects bring their names and their rate.
        signals = X if is_frame(X) else inputs, y if is_frame(y) else column_or_1d(output, warn=True)
        self.model_: Model = fit(spec, *signals, self.method, screen=self.screen)
        self.means_: Floats = np.append(np.nanmean(inputs, axis=0), np.nanmean(output))
        return self

    def predict(self, X: Any) -> Floats:
        """A free run, from the steady state of the first row. A missing input keeps its value from the row before."""
        check_is_fitted(self)
        inputs = np.vstack([self.means_[:-1], validate_data(self, X, reset=False, **_NUMBERS)])
        newest = np.where(np.isnan(inputs), 0, np.arange(len(inputs))[:, None])
        inputs = np.take_along_axis(inputs, np.maximum.accumulate(newest), axis=0)[1:]
        model, past = self.model_, self.model_.memory
        level = model.steady_state(*inputs[0])
        start = np.full(past, self.means_[-1] if level is None else level)
        return model.simulate(np.pad(inputs, ((past, 0), (0, 0)), "edge"), start)[past:]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
