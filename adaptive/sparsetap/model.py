"""The result: a few named terms with their coefficients."""

import functools
import itertools
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn, Self, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    BaseModel,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)

from . import frames, pairs
from .arrays import Value, Values, as_inputs, as_output, as_signals
from .covariance import Covariance, PathErrors, means_of
from .dictionary import terms as naming
from .dictionary.curves import Curve, RunningSum
from .export import equation, tables
from .labels import labels_of, matched
from .specs import LABELS, AutoSpec, FirSpec, NarmaxSpec, explain, parse_spec

if TYPE_CHECKING:
    from .analysis.linearisation import Parts
    from .analysis.responses import FrequencyResponse, TimeResponse

FORMAT, CURVED_FORMAT = 1, 2
"""A model with a curve or a running sum has the second, since a reader of the first would leave those out."""
Health = Literal["warming_up", "tracking", "not_excited", "poor_fit"]
HEALTH_STATES: tuple[Health, ...] = get_args(Health)
POOR_FIT = 0.5
"""A model that explains less than this share of the output's variance has the health `poor_fit`."""

MISLEADING = ("no_effect", "poor_simulation", "relearning", "y_leads_u", "dead_time", "response_too_long")
"""Notices beside which the figures are not the plant's."""
LEAP = 20.0
"""Times the noise."""


class Status(NamedTuple):
    """How a filter is doing."""

    health: Health
    residual: float
    """Root mean square of recent prediction errors, in the units of y."""
    fit: float
    """The share of y's recent variance that was predicted, from 0 to 1."""
    active: int
    """The number of terms in use, not counting the constant."""


class _ChangedTerms(NamedTuple):
    sample: int
    appeared: dict[str, Value]
    vanished: dict[str, Value]
    """With their old values."""
    shifted: dict[str, tuple[Value, Value]]
    before: dict[str, Value]
    """All terms, shortly before."""


class Change(_ChangedTerms):
    """The system has moved. Values are those at `sample`, where it was noticed, and are still on their way."""

    size: float = 0.0
    """How far the response has moved, as a share of itself: root mean squares, under the recent input.

    It is not one of the five values that a change unpacks into.
    """

    def noticed_at(self, sample: int) -> "Change":
        later = self._replace(sample=sample)
        later.size = self.size
        return later


V = TypeVar("V")


class _ReadOnly(dict[str, V]):
    """Prints, compares and serialises as a dict, but cannot be changed."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a model cannot be changed; copy its terms with dict(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Confidence(BaseModel):
    """The evidence behind a fitted model, from which a filter can carry on.

    `information` is the Gram matrix of `terms` over `samples` rows. Those terms and `coef` are of the signals
    measured from `origins`, where it is well conditioned. An FIR model needs only `samples`.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    samples: PositiveInt
    origins: tuple[pairs.Number, ...] = ()
    terms: tuple[str, ...] = ()
    coef: tuple[pairs.Number, ...] = ()
    information: tuple[tuple[pairs.Number, ...], ...] = ()

    @model_validator(mode="after")
    def _square(self) -> Self:
        if {len(self.coef), len(self.information), *map(len, self.information)} != {len(set(self.terms))}:
            raise ValueError("terms, coef and the rows and columns of information must be equally many")
        return self


class _Stored(BaseModel):
    """A model's JSON. Keys that it does not know are ignored, so that a message may carry more."""

    model_config = ConfigDict(allow_inf_nan=False)

    spec: dict[str, Any]
    terms: dict[str, pairs.Number]
    errors: dict[str, NonNegativeFloat] = {}
    samples: NonNegativeInt = 0
    health: Health = "tracking"
    residual: NonNegativeFloat = 0.0
    fit: float = 0.0
    confidence: Confidence | None = None
    notices: dict[str, str] = {}
    clock_drift: float = 0.0
    covariance: Covariance | None = None
    means: tuple[pairs.Number, ...] = ()
    carrier_offset: float = 0.0
    paths: tuple[PathErrors | None, ...] = ()
    curve: Curve | None = None
    running_sum: RunningSum | None = None


@dataclass(frozen=True)
class Model:
    """An immutable sparse model. `terms` holds the non-zero coefficients and `errors` their standard errors."""

    spec: FirSpec | NarmaxSpec
    terms: Mapping[str, Value]
    errors: Mapping[str, float] = field(default_factory=dict)
    samples: int = 0
    health: Health = "tracking"
    residual: float = 0.0
    fit: float = 0.0
    confidence: Confidence | None = field(default=None, repr=False)
    notices: Mapping[str, str] = field(default_factory=dict)
    """By code, one sentence on what was seen and what to do. Empty when all is well."""
    clock_drift: float = 0.0
    """Samples by which the delay of `y` grows in each sample. 0 unless a drift has been found."""
    covariance: Covariance | None = field(default=None, repr=False)
    """From which the summary and the responses get their errors."""
    means: tuple[Value, ...] = field(default=(), repr=False)
    """Of each input and then of the output, where a nonlinear model was fitted. It is linearised near them."""
    carrier_offset: float = 0.0
    """Cycles by which a complex `y` turns against `u` in each sample. The terms hold at the last sample."""
    paths: tuple[PathErrors | None, ...] = field(default=(), repr=False)
    """Of a fitted transfer function: for each input that has an effect, its dead time and the doubt about
    its figures."""
    curve: Curve | None = None
    """Between the signal that the terms describe and the output."""
    running_sum: RunningSum | None = None
    """A curve of an input's sum over all samples so far, which is added to the output."""

    def __post_init__(self) -> None:
        if isinstance(spec := parse_spec(self.spec), AutoSpec):
            raise ValueError("a model's spec must give its kind and its lags")
        kinds = {*map(type, self.terms.values()), *map(type, self.means)}
        if not spec.complex and any(issubclass(kind, complex) for kind in kinds):
            raise ValueError('the model has complex values, and its spec lacks "complex": true')
        number = spec.dtype
        # A filter's own thousands of terms are clean already, and a loop over them would be most of its work.
        clean = kinds <= {number} and all(self.terms.values())
        terms = _ReadOnly(self.terms if clean else {name: number(v) for name, v in self.terms.items() if v})
        spreads = np.array([*map(self.errors.get, terms)], float)
        known = ((spreads >= 0) & (spreads < np.inf)).tolist()
        errors = _ReadOnly(itertools.compress(zip(terms, spreads.tolist(), strict=True), known))
        checked = {
            "spec": spec,
            "terms": terms,
            "errors": errors,
            "notices": _ReadOnly(self.notices),
            "means": tuple(map(number, self.means)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if foreign := naming.foreign_terms(self.spec, terms):
            raise ValueError(f"the model's spec has no term {', '.join(foreign[:10])}")
        if self.means and (len(self.means) != spec.inputs + 1 or not np.isfinite(self.means).all()):
            raise ValueError(f"means must be finite numbers, for {spec.inputs} input(s) and then the output")
        if len(self.paths) not in (0, spec.inputs) or (
            self.running_sum and self.running_sum.input > spec.inputs
        ):
            raise ValueError(f"paths and running_sum must be for the model's {spec.inputs} input(s)")
        if (self.curve or self.running_sum) and (spec.complex or isinstance(spec, FirSpec)):
            raise ValueError("only a real NARMAX model can have a curve or a running sum")

    @property
    def coef(self) -> Values:
        """Dense coefficients: the whole NARMAX dictionary with the constant first, or an FIR model's taps.

        With several inputs, the taps have a row for each.
        """
        spec = self.spec
        if isinstance(spec, NarmaxSpec):
            return np.array([self.terms.get(name, 0.0) for name in naming.dictionary(spec)], spec.dtype)
        coef: Values = np.zeros((spec.inputs, spec.width), spec.dtype)
        taps = naming.taps_of(spec, self.terms)
        coef.flat[list(taps.values())] = [self.terms[name] for name in taps]
        return coef if spec.inputs > 1 else coef[0]

    @functools.cached_property
    def _compiled(self) -> tuple[naming.Table, Values, int]:
        terms = [naming.parse_term(name, self.spec.inputs) for name in self.terms]
        table = naming.tabulate(terms, self.spec)
        return table, np.array(list(self.terms.values()), self.spec.dtype), table.memory

    @property
    def memory(self) -> int:
        """The longest lag among the model's terms."""
        return self._compiled[2]

    def predict(self, u: ArrayLike | None, y: ArrayLike | None = None, steps: int = 1) -> Values:
        """Predict each sample from the inputs so far and the outputs measured `steps` or more samples before.

        Signals count as zero before the first sample; errors far above `residual` that come of this are kept from
        the noise terms. A missing output is replaced by its prediction; a prediction that needs a missing input
        is NaN. An FIR model needs no `y`.
        """
        from .dictionary import simulation

        if not isinstance(steps, int | np.integer) or steps < 1:
            raise ValueError(f"steps must be a whole number from 1 up, not {steps!r}")
        if y is None and isinstance(self.spec, NarmaxSpec):
            raise ValueError("predict needs the measured y for a NARMAX model; simulate runs without it")
        u = matched(labels_of(self.spec), u, y)
        if y is None:
            frames.check_indexes(u, None)
            inputs, output = as_inputs(u, self.spec.inputs, None, self.spec.dtype), np.empty(0)
        else:
            inputs, output = as_signals(u, y, self.spec.inputs, self.spec.dtype)
        table, coef, past = self._compiled
        added = self.running_sum.along(inputs) if self.running_sum else 0.0
        signals = simulation.stack(inputs, output - added, past)
        predicted = simulation.predict(table, coef, signals, past, self.residual, self.curve)
        if steps > 1:
            simulation.many_steps(table, coef, signals, past, int(steps), signals.copy(), predicted)
        return simulation.sensed(predicted[past:], self.curve) + added

    def simulate(self, u: ArrayLike, y0: ArrayLike = ()) -> Values:
        """Run the model on its own outputs, without noise: as long as `u`, and beginning with `y0`.

        Signals count as zero before the first sample, so give `memory` outputs or more to start exactly. The
        noise terms read the one-step errors on `y0`, from its first sample that has all its lags. A model without
        inputs takes `u` of shape (n, 0). Raises `DivergenceError` naming the sample.
        """
        from .dictionary import simulation

        frames.check_indexes(u, y0, "y0", prefix=True)
        u = matched(labels_of(self.spec), u, y0 if frames.is_frame(y0) else None)
        inputs = as_inputs(u, self.spec.inputs, None, self.spec.dtype)
        first = as_output(y0, "y0", self.spec.dtype)
        if len(first) > len(inputs):
            raise ValueError(f"y0 has {len(first)} samples, more than the {len(inputs)} of u")
        for name, known in (("u", np.isfinite(inputs).all(axis=1)), ("y0", np.isfinite(first))):
            if not known.all():
                raise ValueError(
                    f"{name} is missing at sample {known.argmin()}; a simulation needs every value"
                )
        table, coef, past = self._compiled
        if 0 < len(first) < min(past, len(inputs)) and self._would_leap(first):
            warnings.warn(
                f"y0 has {len(first)} samples and the model reads {past} back. Before them the signals count as zero, "
                "so the run begins with a leap; give more outputs, with their inputs.",
                stacklevel=2,
            )
        added = self.running_sum.along(inputs) if self.running_sum else np.zeros(len(inputs))
        signals = simulation.stack(inputs, first - added[: len(first)], past)
        if self.curve:
            simulation.look_behind(table, coef, signals[: past + len(first)], past, self.curve)
        simulation.recall_residuals(table, coef, signals[: past + len(first)], past)
        if (row := simulation.free_run(table, coef, signals, past + len(first), len(signals))) >= 0:
            raise simulation.DivergenceError(row - past)
        run = simulation.sensed(signals[past:, 0], self.curve) + added
        run[: len(first)] = first
        return run

    def _would_leap(self, first: Values) -> bool:
        """Whether these outputs stand far from zero, beside the noise."""
        return bool(
            self.spec.kind == "narmax" and abs(first.mean()) > LEAP * max(self.residual, first.std()) > 0
        )

    def labelled(self, **labels: Any) -> Self:
        """This model with another `rate`, other `names` or other `units` in its spec."""
        if others := labels.keys() - set(LABELS):
            raise ValueError(f"{min(others)} is not one of {', '.join(LABELS)}")
        spec: Any = self.spec.model_dump() | labels
        return replace(self, spec=spec) if labels else self

    def at(self, *inputs: Value) -> Self:
        """This model, with its summary and responses taken where the inputs stand at these levels."""
        if len(inputs) != self.spec.inputs or not np.isfinite(inputs).all():
            raise ValueError(f"give a finite level for each of the model's {self.spec.inputs} input(s)")
        return replace(self, means=(*inputs, *(self._parts().means[-1:] or [0.0])))

    def steady_state(self, *inputs: Value) -> Value | None:
        """The output that stays as it is while the inputs stand at these levels, or None if none is found."""
        from .analysis.linearisation import steady_output

        return steady_output(self.at(*inputs)._parts())

    def summary(self, input: int | None = None) -> dict[str, Any]:
        """Gain, dead time, time constants, resonances and arrivals, each with its standard error.

        They are in seconds and hertz, or in samples without a rate. `input` counts from 1, and is the first if left
        out. A figure that does not exist, or an error that cannot be known, is None. A complex model's gains are
        magnitudes, with phases in radians; it also has a carrier offset, a delay spread and an image rejection.
        """
        from .analysis.summary import summarise

        return summarise(self._parts(), input)

    def compare(self, old: "Model", input: int | None = None) -> dict[str, dict[str, float | None]]:
        """How `gain`, `delay`, `time_constant`, `resonance` and the whole `response` have moved from an older model's.

        Each has `before`, `after`, the relative `change` and its standard `error`, or None for what cannot be told.
        """
        from .analysis.comparison import compare

        return compare(self._parts(), old._parts(), input)

    def process(self, input: int | None = None) -> dict[str, Any]:
        """The nearest process model: a `gain` or a `ramp`, up to two `time_constants`, and a `delay`.

        `miss` is how far its step response is from the model's, and `stands_in` whether that is near enough.
        """
        from .analysis.process import process

        return process(self._parts(), input)

    def tune(self, kind: str = "pi", speed: str = "normal", input: int | None = None) -> dict[str, Any]:
        """`kp`, `ti` and `td` of kp (1 + 1/(ti s) + td s), with the margins that they have on the whole model.

        `kind` is "pi" or "pid", and `speed` is "fast", "normal" or "slow". Raises `ValueError` if the model is not to
        be trusted.
        """
        from .analysis.tuning import tune

        reasons = [text for code, text in self.notices.items() if code in MISLEADING]
        if reasons or self.health in ("warming_up", "poor_fit"):
            raise ValueError(
                f"the model is not to be tuned on. {' '.join(reasons) or f'Its health is {self.health}.'}"
            )
        return tune(self._parts(), input, kind, speed)

    def describe(self) -> list[str]:
        """The summary of every input in words, a line for each figure."""
        from .analysis.words import describe

        return describe(self._parts())

    def step_response(self, input: int | None = None, samples: int | None = None) -> "TimeResponse":
        """The output's change after a unit step at time 0, with a 95% band: until it settles, or for `samples`."""
        from .analysis.responses import time_response

        return time_response(self._parts(), input, samples, step=True)

    def impulse_response(self, input: int | None = None, samples: int | None = None) -> "TimeResponse":
        """The same after a unit pulse that lasts one sample."""
        from .analysis.responses import time_response

        return time_response(self._parts(), input, samples, step=False)

    def frequency_response(
        self, input: int | None = None, frequencies: ArrayLike | None = None
    ) -> "FrequencyResponse":
        """Magnitude, and phase in radians, with 95% bands: at some 500 frequencies above 0, or at those given.

        A complex model has as many again below 0.
        """
        from .analysis.responses import frequency_response

        return frequency_response(self._parts(), input, frequencies)

    def _parts(self) -> "Parts":
        from .analysis.linearisation import Parts

        spec, means, known = self.spec, self.means, self.confidence
        # A fit that was stored without its means shows them in its Gram matrix.
        if not means and known and known.terms and len(known.origins) == spec.inputs + 2:
            means = means_of(spec, known.terms, known.information[0], known.origins)
        return Parts(
            spec,
            self.terms,
            self.errors,
            self.covariance,
            means,
            self.samples,
            self.carrier_offset,
            self.paths,
            self.curve,
            self.running_sum,
        )

    def equation(self) -> str:
        """The equation, with the signals' names where they have any."""
        return equation.in_names(self.spec, self.terms, self.curve, self.running_sum)

    def __str__(self) -> str:
        return self.equation()

    def to_dict(self) -> dict[str, Any]:
        optional = {
            "confidence": self.confidence and self.confidence.model_dump(mode="json"),
            "clock_drift": self.clock_drift,
            "covariance": self.covariance and self.covariance.model_dump(mode="json", exclude_defaults=True),
            "means": pairs.to_json(self.means),
            "carrier_offset": self.carrier_offset,
            "paths": [path and path.model_dump() for path in self.paths],
            "curve": self.curve and self.curve.model_dump(),
            "running_sum": self.running_sum and self.running_sum.model_dump(mode="json"),
        }
        return {
            "format": CURVED_FORMAT if self.curve or self.running_sum else FORMAT,
            "spec": self.spec.model_dump(mode="json"),
            "samples": self.samples,
            "terms": pairs.to_json(self.terms) if self.spec.complex else dict(self.terms),
            "errors": dict(self.errors),
            "health": self.health,
            "residual": self.residual,
            "fit": self.fit,
            "notices": dict(self.notices),
        } | {name: value for name, value in optional.items() if value}

    def to_csv(self) -> str:
        """One row a term, with its coefficient and standard error. A complex coefficient takes two columns."""
        return tables.to_csv(self.terms, self.errors, self.spec.dtype)

    def to_scipy(self, input: int | None = None) -> tuple[Values, Values]:
        """`b` and `a` of a linear model for `scipy.signal.lfilter`, with any delay as leading zeros of `b`.

        The constant, the noise terms and any limits are left out. With several inputs, `input` chooses one, from 1.
        """
        if self.curve or self.running_sum:
            raise ValueError(
                f"the model is not linear: it has a {'curve at its output' if self.curve else 'running sum'}"
            )
        return tables.to_scipy(self.terms, self.spec.inputs, input, self.spec.dtype)

    def to_dlti(self, input: int | None = None, *, linearise: bool = False) -> Any:
        """The system of `to_scipy` as a `scipy.signal.dlti`, with the model's rate and the right delay.

        With `linearise`, a nonlinear model gives the system that holds near its operating point. A complex model is
        refused, since scipy would simulate it wrongly.
        """
        from .export import systems

        return systems.to_dlti(self.spec, self._polynomials(input, linearise))

    def to_control(self, input: int | None = None, *, linearise: bool = False) -> Any:
        """The same as a `control.TransferFunction` with the signals' names: of all inputs, unless one is chosen.

        A complex signal becomes two real ones, its I and its Q.
        """
        from .export import systems

        numbers = range(1, self.spec.inputs + 1) if input is None else [input]
        chosen = {number: self._polynomials(number, linearise) for number in numbers}
        return systems.to_control(self.spec, chosen or {0: self._polynomials(None, linearise)})

    def _polynomials(self, input: int | None, linearised: bool) -> tuple[Values, Values]:
        from .analysis.linearisation import linearise

        if not linearised:
            return self.to_scipy(input)
        transfer = linearise(self._parts(), input).transfer
        return np.pad(transfer.numerator, (transfer.first, 0)), transfer.denominator

    def to_c(self, name: str = "model") -> str:
        """A C99 file that predicts and simulates as this model does. Its identifiers begin with `name`."""
        from .dictionary.simulation import AT_REST
        from .export.c import to_c

        return to_c(
            self.spec,
            self.terms,
            AT_REST * self.residual,
            self.carrier_offset,
            name,
            self.curve,
            self.running_sum,
        )

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        if not isinstance(fields, Mapping) or "format" not in fields:
            raise ValueError('this is not a sparsetap model: it is not an object with a "format"')
        if fields["format"] not in (FORMAT, CURVED_FORMAT):
            raise ValueError(
                f"the model has format {fields['format']!r}, and this release reads formats {FORMAT} and "
                f"{CURVED_FORMAT}"
            )
        try:
            return cls(**dict(_Stored.model_validate(fields)))
        except ValidationError as error:
            raise ValueError(f"the model is damaged: {explain(error)}") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            fields = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"the model is not valid JSON: {error}") from None
        return cls.from_dict(fields)
