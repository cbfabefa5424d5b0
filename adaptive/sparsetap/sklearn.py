"""`sparsetap.fit` as a scikit-learn regressor. It needs the extra `sklearn`."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError:
    raise ImportError("sparsetap.sklearn needs the extra sklearn: pip install 'sparsetap[sklearn]'") from None

from .arrays import Values, as_output, as_values
from .batch.fitting import fit
from .frames import is_frame
from .model import Model
from .specs import SpecLike

_NUMBERS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class DynamicRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Learns how `y` follows the columns of `X` and its own past. Rows are samples, in order of time.

    The arguments are those of `sparsetap.fit`, and no `spec` means `{"auto": True}`. The result is `model_`.
    Split the rows with `TimeSeriesSplit`, and never shuffle them. Complex data need a spec that says so.
    """

    def __init__(self, spec: SpecLike | None = None, method: str = "auto", screen: bool = True) -> None:
        self.spec, self.method, self.screen = spec, method, screen

    def fit(self, X: Any, y: Any) -> Self:
        """NaN marks a missing value."""
        spec = {"auto": True} if self.spec is None else self.spec
        if spec.get("complex") if isinstance(spec, Mapping) else getattr(spec, "complex", False):
            inputs, output = self._complex_inputs(X, reset=True), as_output(y, dtype=complex)
        else:
            checks = _NUMBERS, _NUMBERS | {"ensure_2d": False}
            inputs, output = validate_data(self, X, y, validate_separately=checks)
            output = output if is_frame(y) else column_or_1d(output, warn=True)
        if isinstance(spec, Mapping) and spec.get("kind") in ("narmax", "fir"):
            spec = {"inputs": inputs.shape[1], **spec}
        # pandas objects bring their names and their rate.
        signals = X if is_frame(X) else inputs, y if is_frame(y) else output
        self.model_: Model = fit(spec, *signals, self.method, screen=self.screen)
        self.means_: Values = np.append(np.nanmean(inputs, axis=0), np.nanmean(output))
        if self.model_.carrier_offset:
            warnings.warn(
                f"predict does not turn its output. {self.model_.notices['carrier_offset']}", stacklevel=2
            )
        return self

    def predict(self, X: Any) -> Values:
        """A free run, from the steady state of the first row. A missing input keeps its value from the row before."""
        check_is_fitted(self)
        is_complex = self.model_.spec.complex
        given = (
            self._complex_inputs(X, False) if is_complex else validate_data(self, X, reset=False, **_NUMBERS)
        )
        inputs = np.vstack([self.means_[:-1], given])
        newest = np.where(np.isnan(inputs), 0, np.arange(len(inputs))[:, None])
        inputs = np.take_along_axis(inputs, np.maximum.accumulate(newest), axis=0)[1:]
        model, past = self.model_, self.model_.memory
        level = model.steady_state(*inputs[0])
        start = np.full(past, self.means_[-1] if level is None else level)
        return model.simulate(np.pad(inputs, ((past, 0), (0, 0)), "edge"), start)[past:]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the variance of `y` that `predict` explains."""
        check_is_fitted(self)
        if not self.model_.spec.complex:
            return float(super().score(X, y, sample_weight))
        output, predicted = as_output(y, dtype=complex), self.predict(X)
        parts = [np.column_stack([signal.real, signal.imag]) for signal in (output, predicted)]
        return float(r2_score(*parts, sample_weight=sample_weight, multioutput="variance_weighted"))

    def _complex_inputs(self, X: Any, reset: bool) -> Values:
        """scikit-learn refuses complex numbers, so it checks only their names and their shape."""
        inputs = as_values(X, "X", complex)
        check_array(inputs.real, **_NUMBERS)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return inputs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
