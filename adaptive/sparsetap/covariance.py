"""What a model carries beside its standard errors, so that the figures derived from it can have errors too."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, model_validator

from .arrays import Floats, Value, Values
from .dictionary.terms import CONSTANT, Factor, Term, name_of
from .pairs import Number
from .specs import MAX_INPUTS, FirSpec, NarmaxSpec

MOST_TERMS, MOST_PUBLISHED = 256, 64
"""Terms whose covariance is kept: by a batch fit, and by an online filter, whose models are sent often."""
DIGITS, FINE_DIGITS = 6, 12
"""Of a root. The coefficients of slow poles cancel to many digits, and so do their errors."""
FREQUENCIES = 0.5 * np.linspace(0, 1, 64) ** 2
"""Of a `spectrum`, in cycles a sample. They crowd near zero, where steps have their power."""
TWO_SIDED = np.concatenate([-FREQUENCIES[:0:-1], FREQUENCIES])
"""The same for complex signals, from -0.5 to 0.5."""
DEEPEST = 120
"""The range of a spectrum in dB."""
Levels = Annotated[tuple[Annotated[int, Field(ge=-3000, le=3000)], ...], Field(max_length=len(TWO_SIDED))]


def frequencies_of(like: Values) -> Floats:
    """Of a spectrum of signals as real or complex as `like`."""
    return TWO_SIDED if like.dtype.kind == "c" else FREQUENCIES


class PathErrors(BaseModel):
    """What a fit knows of one input's path from the likelihood of other structures, which no covariance shows."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    dead_time: NonNegativeFloat
    """In samples, as is its error."""
    dead_time_error: NonNegativeFloat
    gain_error: NonNegativeFloat = 0.0
    """The least that it has, as a share of the gain."""
    time_constant_error: NonNegativeFloat = 0.0
    """The same for the slowest time constant."""


class Covariance(BaseModel):
    """How the errors of a model's coefficients go together.

    Either `root` is the lower triangular root of the covariance of `terms`, with the signals measured from `origins`.
    Or, for taps, which may be thousands, `spectrum` is the variance of their frequency response at `FREQUENCIES`, in
    dB, as it would be if they stood side by side. That of complex taps is at `TWO_SIDED`. With several inputs,
    `spectra` holds one for each instead, which is empty where it is unknown.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    terms: tuple[str, ...] = Field((), max_length=MOST_TERMS)
    origins: tuple[Number, ...] = Field((), max_length=MAX_INPUTS + 2)
    root: tuple[Annotated[tuple[Number, ...], Field(max_length=MOST_TERMS)], ...] = Field(
        (), max_length=MOST_TERMS
    )
    spectrum: Levels = ()
    spectra: tuple[Levels, ...] = Field((), max_length=MAX_INPUTS)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if [len(row) for row in self.root] != list(range(1, len(self.terms) + 1)):
            raise ValueError("root must be a triangle with a row for each of the terms")
        lengths = {len(levels) for levels in (self.spectrum, *self.spectra) if levels}
        if lengths not in ([set()] if self.terms else [{len(FREQUENCIES)}, {len(TWO_SIDED)}]):
            raise ValueError(
                f"it needs either terms, or a spectrum of {len(FREQUENCIES)} values ({len(TWO_SIDED)} if complex)"
            )
        return self

    @classmethod
    def of_terms(
        cls, terms: Sequence[Term], matrix: Values, origins: Values, most: int = MOST_TERMS
    ) -> Self | None:
        """`matrix[i, j]` is E[δᵢ conj(δⱼ)]. None if the terms are too many, or their covariance is unknown."""
        if len(terms) > most or not np.isfinite(matrix).all() or not matrix.any():
            return None
        scales = np.sqrt(np.abs(matrix.diagonal()))
        scales[scales == 0] = np.inf
        # Unlike Cholesky's method, this bears a matrix that is singular. Rounding a root leaves it a covariance.
        values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        return cls.of_root(terms, root * np.sqrt(np.abs(matrix.diagonal()))[:, None], origins, DIGITS)

    @classmethod
    def of_root(
        cls, terms: Sequence[Term], root: Values, origins: Values, digits: int = FINE_DIGITS
    ) -> Self | None:
        """From any `root` of their covariance. None if that is unknown."""
        if len(terms) > MOST_TERMS or not np.isfinite(root).all():
            return None
        wide = np.pad(root, ((0, 0), (0, max(len(root) - root.shape[1], 0))))
        rows = np.transpose(np.linalg.qr(wide.T, "r")).tolist()
        return cls(
            terms=tuple(name_of(term, len(origins) - 2) for term in terms),
            origins=origins.tolist(),
            root=tuple(
                tuple(_rounded(value, digits) for value in row[:count]) for count, row in enumerate(rows, 1)
            ),
        )

    @classmethod
    def of_spectrum(cls, variances: Floats) -> Self | None:
        """From the variance of the response by frequency, with a row for each input. None if that is unknown."""
        spectra = tuple(map(_levels, np.atleast_2d(variances)))
        if not any(spectra):
            return None
        return cls(spectra=spectra) if len(spectra) > 1 else cls(spectrum=spectra[0])

    def spectrum_for(self, input: int) -> tuple[int, ...]:
        """Of an input, counted from 0. Empty if it is unknown."""
        spectra = self.spectra or (self.spectrum,)
        return spectra[input] if input < len(spectra) else ()

    def square_root(self) -> Values:
        """The covariance is `root @ root.conj().T`."""
        values = np.array([value for row in self.root for value in row])
        root = np.zeros((len(self.root),) * 2, values.dtype)
        root[np.tril_indices(len(root))] = values
        return root


def _rounded(value: Value, digits: int) -> Value:
    return type(value)(f"{value:.{digits}g}")


def _levels(variances: Floats) -> tuple[int, ...]:
    with np.errstate(all="ignore"):
        levels = np.rint(10 * np.log10(variances))
    if not abs(levels.min()) < 3000 - DEEPEST:
        return ()
    return tuple(np.minimum(levels, levels.min() + DEEPEST).astype(int).tolist())


def means_of(
    spec: FirSpec | NarmaxSpec, terms: Iterable[str], sums: Iterable[float], origins: Iterable[float]
) -> tuple[float, ...]:
    """Of each input and then of the output, or nothing if the spec is linear or complex, and needs no operating point.

    `sums` is the constant's row in the Gram matrix of `terms`. A signal that is not among them stays at its origin.
    """
    if isinstance(spec, FirSpec) or spec.complex or (spec.degree == 1 and not (spec.rbf or spec.shapes)):
        return ()
    by_name, means = dict(zip(terms, sums, strict=False)), list(origins)
    for signal, lags in enumerate(spec.lags if by_name.get(CONSTANT, 0.0) > 0 else ()):
        names = (name_of((Factor(signal, lag),), spec.inputs) for lag in lags)
        means[signal] += next((by_name[name] for name in names if name in by_name), 0.0) / by_name[CONSTANT]
    return tuple(np.nan_to_num([*means[1:-1], means[0]]).tolist())
