"""What is to be estimated. One JSON object describes a model in Python, on the command line and over REST."""

import builtins
import json
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    StrictBool,
    Tag,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

MAX_TAPS = 32_768
MAX_ALL_TAPS = 4 * MAX_TAPS
"""Of all an FIR model's inputs together."""
DEFAULT_REACH = 8_192
MAX_DELAY = 1_000_000
MAX_TERMS = 2_500
"""A NARMAX filter keeps the products of all pairs of candidate terms: 50 MB at this size."""
MAX_LAG = 4_096
"""Of a count of lags. A lag that is listed may be as long as `MAX_TAPS`, for the sake of dead times."""
MAX_INPUTS = 64
MAX_DEGREE = 10
MAX_RBF_AXES = 64
MAX_FIELDS = 100
MAX_LISTED = 2 * MAX_TERMS
"""Values in a field's list, or in its lists together. No spec can use that many, and checking more takes long."""
METHODS = ("auto", "lasso-path", "els", "loo-cd", "pofr", "sal", "tls")
"""The ways in which `fit` can choose terms."""

Auto = Literal["auto"]
Forgetting = Annotated[float, Field(gt=0, le=1, description="λ: a sample of age n weighs λⁿ")]
Lags = Annotated[int, Field(ge=0, le=MAX_LAG)] | tuple[Annotated[int, Field(ge=0, le=MAX_TAPS)], ...]
LeastChange = Annotated[
    float,
    Field(ge=0, le=1e3, description="The smallest change that raises an alarm, as a share of the response"),
]
Delay = Annotated[int, Field(ge=0, le=MAX_DELAY)]
NoiseRatio = Annotated[float, Field(ge=1e-100, le=1e100)]
Limits = tuple[float | None, float | None]
Penalty = Literal["auto"] | Annotated[float, Field(ge=0, le=1e100)]
SHAPES = ("abs", "sign", "sqrt", "min", "max")
"""Functions of one lagged signal that may be terms. The last two also take a number, their knee."""
MAX_SHAPES = 32
LABELS = ("rate", "names", "units")
"""Fields that describe the signals, and have no effect on what is learnt."""
FLAGS = ("auto", "complex", "conjugate", "realtime")
OF_COMPLEX = ("nonlinear_lags", "cross", "conjugate")
"""Fields that shape the dictionary of a complex NARMAX model."""
MAX_CROSS = 64
MAX_NAME = 200
Texts = Annotated[tuple[Annotated[str, Field(max_length=MAX_NAME)], ...], Field(max_length=MAX_INPUTS + 1)]
_SHAPE = re.compile(rf"({'|'.join(SHAPES)})\((y|u\d{{0,2}})(?:, *([-+.\deE]{{1,32}}))?\)")


class Shape(NamedTuple):
    function: str
    signal: str
    knee: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Shape":
        with suppress(ValueError):
            if (found := _SHAPE.fullmatch(text)) and (found[1] in ("min", "max")) == bool(found[3]):
                knee = float(found[3]) + 0.0 if found[3] else None
                if math.isfinite(knee or 0.0):
                    return cls(found[1], found[2], knee)
        raise ValueError(
            f'"{text[:40]}" is not a shape, such as "sqrt(y)", "abs(u)", "sign(u2)" or "min(u,3.5)"'
        )

    def __str__(self) -> str:
        return f"{self.function}({self.signal}{'' if self.knee is None else f',{self.knee!r}'.removesuffix('.0')})"


def signal_names(inputs: int) -> list[str]:
    return ["y", *(["u"] if inputs == 1 else [f"u{i + 1}" for i in range(inputs)]), "e"]


def check_field_count(fields: Mapping[Any, Any]) -> None:
    """Each unknown field would otherwise cost an error of its own."""
    if len(fields) > MAX_FIELDS:
        raise ValueError(f"there are {len(fields):,} fields in one object, and the limit is {MAX_FIELDS}")


def _check_length(name: object, value: object) -> None:
    """Before any value is looked at: each that is refused costs an error for every type that it might have had."""
    if not isinstance(value, list | tuple | range):
        return
    most = MAX_TERMS * MAX_RBF_AXES if name == "centres" else MAX_LISTED
    count = len(value)
    if count <= MAX_LISTED:
        count = sum(len(part) if isinstance(part, list | tuple | range) else 1 for part in value)
    else:
        most = MAX_LISTED
    if count > most:
        raise ValueError(f"{name} lists {count:,} values, and the limit is {most:,}")


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """The JSON has these only where they differ from their defaults."""

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return type would replace the fields in the OpenAPI.
        fields = type(self).model_fields
        unset = [name for name in self.OPTIONAL if getattr(self, name) == fields[name].default]
        return {name: value for name, value in dump(self).items() if name not in unset}

    @model_validator(mode="before")
    @classmethod
    def _plain(cls, fields: object) -> object:
        if not isinstance(fields, Mapping):
            return fields
        check_field_count(fields)
        if flags := [
            str(name) for name, value in fields.items() if isinstance(value, bool) and name not in FLAGS
        ]:
            raise ValueError(f"{flags[0]} cannot be true or false")
        numpy_types = np.ndarray | np.generic
        plain = {
            name: value.tolist() if isinstance(value, numpy_types) else value
            for name, value in fields.items()
        }
        for name, value in plain.items():
            _check_length(name, value)
        return plain


class _Labelled(_Fields):
    rate: Annotated[float, Field(ge=1e-100, le=1e100)] | None = Field(None, description="Samples a second")
    names: Texts = Field((), description='Of each input and then of the output; "" for one that has none')
    units: Texts = Field((), description="In the same order as names")
    complex: StrictBool = Field(
        False, description="The signals and coefficients are complex: [re, im] in JSON"
    )

    realtime: StrictBool = Field(
        False, description="Search in the background, so that no call stalls; needs rate"
    )

    @property
    def deadline_rate(self) -> float | None:
        """The rate that a filter must keep up with, if any."""
        return self.rate if self.realtime else None

    def untimed(self) -> Self:
        """Without `realtime`, which says how a filter is run and is no part of a model."""
        return self.model_copy(update={"realtime": False}) if self.realtime else self

    @property
    def dtype(self) -> type[Any]:
        """Of the signals and coefficients."""
        return builtins.complex if self.complex else float

    @model_validator(mode="after")
    def _labels_fit(self) -> Self:
        if self.realtime and self.rate is None:
            raise ValueError("realtime needs rate, the samples a second that the filter must keep up with")
        inputs = getattr(self, "inputs", 1)
        for field, texts in (("names", self.names), ("units", self.units)):
            if texts and len(texts) != inputs + 1:
                raise ValueError(
                    f"{field} has {len(texts)} entries, and needs one for each of {inputs} input(s) and then "
                    "one for the output"
                )
        return self


class PaperPenalty(_Fields):
    """The hand-set penalty of Onose and Dumitrescu's Algorithm 1."""

    weight: float = Field(ge=0, le=1e100, description="μ0: the weight of the l1 penalty")
    low: float = Field(ge=0, le=1, description="τ: a tap with a smaller share of the gain is fully penalised")
    high: float = Field(gt=0, le=1, description="υ: a tap with a larger share is not penalised")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be less than high ({self.high})")
        return self


class FirSpec(_Labelled):
    """A sparse FIR channel: `coef[i]` multiplies `u[k-delay-i]`. With several inputs, `coef` has a row for each.

    A field that is "auto" is learnt. With `auto`, so is each of `LEARNABLE` that is left out.
    """

    STRUCTURE: ClassVar[tuple[str, ...]] = ("kind", "taps", "delay", "reach", "inputs", "complex")
    LEARNABLE: ClassVar[tuple[str, ...]] = ("taps", "delay", "forgetting", "noise_ratio")
    OPTIONAL: ClassVar[tuple[str, ...]] = (
        "auto",
        "reach",
        "least_change",
        "inputs",
        "complex",
        "realtime",
        *LABELS,
    )

    kind: Literal["fir"] = "fir"
    taps: Annotated[int, Field(ge=1, le=MAX_TAPS)] | Auto = Field(
        "auto", description="Number of candidate taps; required unless auto is true"
    )
    delay: Delay | Auto | tuple[Delay, ...] = Field(
        0, description="Known bulk delay in samples, or one for each input"
    )
    forgetting: Forgetting | Auto = 0.999
    noise_ratio: NoiseRatio | Auto | tuple[NoiseRatio | None, ...] | None = Field(
        1.0,
        description="γ: output noise variance over input noise variance, or one for each input; null if it is exact",
    )
    order: Literal["cyclic", "randomized"] = "cyclic"
    steps: Annotated[int, Field(ge=1, le=MAX_TAPS)] | None = Field(
        None, description="R: coordinate steps a sample; chosen from taps and forgetting if null"
    )
    penalty: Literal["auto"] | PaperPenalty = "auto"
    seed: int = Field(0, ge=0, lt=2**63)
    auto: StrictBool = Field(
        False, description="Learn taps, delay, forgetting and noise_ratio where they are left out"
    )
    reach: int = Field(
        DEFAULT_REACH,
        ge=1,
        le=MAX_TAPS,
        description="Lags searched, from any given delay on, when taps is learnt",
    )
    least_change: LeastChange = 0.05
    inputs: int = Field(1, ge=1, le=MAX_INPUTS, description="Each has `taps` candidates")

    @model_validator(mode="before")
    @classmethod
    def _leave_to_learning(cls, fields: object) -> object:
        if not isinstance(fields, Mapping):
            return fields
        if fields.get("auto") is not True:
            if "taps" not in fields:
                raise ValueError('taps is required, unless "auto" is true')
            return fields
        # Taps that are given start at lag 0, unless a delay is given too.
        placed = {} if str(fields.get("taps", "auto")) == "auto" else {"delay": 0}
        return dict.fromkeys(cls.LEARNABLE, "auto") | placed | dict(fields)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.delay == "auto" and self.taps != "auto":
            raise ValueError("delay can be learnt only if taps is learnt too")
        if self.taps != "auto" and self.reach != DEFAULT_REACH:
            raise ValueError("reach bounds the search for taps, so give one or the other")
        if isinstance(self.penalty, PaperPenalty) and self.learnt:
            raise ValueError(f"the paper's penalty is set by hand, so give {' and '.join(self.learnt)} too")
        for name, given in (("delay", self.delay), ("noise_ratio", self.noise_ratio)):
            if isinstance(given, tuple) and (len(given) != self.inputs or self.inputs == 1):
                raise ValueError(f"{name} is one value or, with several inputs, a list of one for each")
        if self.size - 1 > MAX_ALL_TAPS:
            raise ValueError(
                f"{self.inputs} inputs with {self.width:,} lags each make {self.size - 1:,} candidate taps and the "
                f"limit is {MAX_ALL_TAPS:,}; lower {'reach' if self.taps == 'auto' else 'taps'}"
            )
        if isinstance(self.penalty, PaperPenalty) and (self.complex or self.inputs > 1):
            raise ValueError("the paper's penalty is for one real input; leave penalty out")
        return self

    @property
    def learnt(self) -> tuple[str, ...]:
        """The fields that are "auto"."""
        return tuple(name for name in self.LEARNABLE if getattr(self, name) == "auto")

    @property
    def width(self) -> int:
        """The number of each input's candidate taps."""
        return self.reach if self.taps == "auto" else self.taps

    @property
    def delays(self) -> tuple[int, ...]:
        """Each input's first candidate lag."""
        if isinstance(self.delay, tuple):
            return self.delay
        return (0 if self.delay == "auto" else self.delay,) * self.inputs

    @property
    def noise_ratios(self) -> tuple[float | None, ...]:
        """Each input's. One that is yet to be learnt is None."""
        if isinstance(self.noise_ratio, tuple):
            return self.noise_ratio
        return (None if self.noise_ratio == "auto" else self.noise_ratio,) * self.inputs

    @property
    def ranges(self) -> list[range]:
        """Each input's candidate lags."""
        return [range(delay, delay + self.width) for delay in self.delays]

    @property
    def lags(self) -> range:
        """The span of the candidate taps of all inputs."""
        delays = self.delays
        return range(min(delays), max(delays) + self.width)

    @property
    def size(self) -> int:
        """The number of candidate terms, the constant included."""
        return self.inputs * self.width + 1

    def pinned(
        self, used: Sequence[range], forgetting: float, noise_ratios: Sequence[float | None]
    ) -> "FirSpec":
        """This spec with the values chosen for what it leaves to be learnt. `used` spans each input's response."""
        delays = tuple(lags.start for lags in used) if self.delay == "auto" else self.delays
        chosen = {
            "taps": max(1, *(lags.stop - delay for lags, delay in zip(used, delays, strict=True))),
            "delay": delays if len(set(delays)) > 1 else delays[0],
            "forgetting": forgetting,
            "noise_ratio": tuple(noise_ratios) if len(set(noise_ratios)) > 1 else noise_ratios[0],
        }
        update = {name: chosen[name] for name in self.learnt}
        return self.model_copy(update=update | {"auto": False, "reach": DEFAULT_REACH})


Width = Annotated[float, Field(ge=1e-100, le=1e100)]
Point = Annotated[tuple[float, ...], Field(fail_fast=True)]


class Rbf(_Fields):
    """Gaussian terms exp(−½ |(x − centre) / width|²), where x holds the lags of y and then those of each input."""

    centres: (
        Annotated[int, Field(ge=1, le=MAX_TERMS)] | Annotated[tuple[Point, ...], Field(fail_fast=True)]
    ) = Field(description="The points, or how many a batch fit is to place")
    width: Width | tuple[Width, ...] | None = Field(None, description="One for all lags, or one a lag")

    @property
    def count(self) -> int:
        return self.centres if isinstance(self.centres, int) else len(self.centres)

    @property
    def is_placed(self) -> bool:
        return not isinstance(self.centres, int) and self.width is not None


class NarmaxSpec(_Labelled):
    """A polynomial in past outputs `y`, inputs `u` and residuals `e`. A lag count n means the lags 1..n.

    A complex one is linear in `y` and `e`, and has the terms u[k-l] |u[k-m]|^p, with p below `degree`, of Morgan
    et al., "A Generalized Memory Polynomial Model for Digital Predistortion of RF Power Amplifiers". Unless they are
    given, its inputs' lags are 0, 1 and 2, and its output has none.
    """

    STRUCTURE: ClassVar[tuple[str, ...]] = (
        "kind", "y_lags", "u_lags", "e_lags", "inputs", "degree", "rbf", "shapes", "limits", "complex", *OF_COMPLEX,
    )  # fmt: skip
    OPTIONAL: ClassVar[tuple[str, ...]] = (
        "shapes",
        "limits",
        "least_change",
        "complex",
        *OF_COMPLEX,
        "realtime",
        *LABELS,
    )

    kind: Literal["narmax"] = "narmax"
    y_lags: Lags = 2
    u_lags: Lags | tuple[Lags, ...] = Field(
        2, description="Lags of every input, or one list of lags an input"
    )
    e_lags: Lags = 0
    inputs: int = Field(1, ge=0, le=MAX_INPUTS)
    degree: int = Field(1, ge=1, le=MAX_DEGREE)
    forgetting: Forgetting | Auto = 0.999
    penalty: Penalty = Field("auto", description="A fixed lasso penalty is scaled like scikit-learn's alpha")
    rbf: Rbf | None = Field(None, description="Gaussian terms beside the polynomial ones")
    shapes: tuple[str, ...] = Field(
        (),
        max_length=MAX_SHAPES,
        description='Such as "sqrt(y)" or "min(u,3.5)": a term at each lag of that signal',
    )
    limits: Limits = Field(
        (None, None), description="The least and the most that y can be, or null for no limit"
    )
    least_change: LeastChange = 0.05
    nonlinear_lags: Lags | tuple[Lags, ...] | None = Field(
        None, description="Complex only: the lags l of the terms u[k-l]*|u[k-m]|^p; all of u_lags if null"
    )
    cross: int = Field(
        0, ge=0, le=MAX_CROSS, description="Complex only: m is any of the input's lags within this of l"
    )
    conjugate: StrictBool = Field(
        False, description="Complex only: add conj(u[k-l]) and conj(u[k-l])*|u[k-l]|^p, for I/Q imbalance"
    )

    @model_validator(mode="before")
    @classmethod
    def _complex_defaults(cls, fields: object) -> object:
        if isinstance(fields, Mapping) and fields.get("complex") is True and str(fields.get("inputs")) != "0":
            return {"y_lags": 0, "u_lags": (0, 1, 2)} | dict(fields)
        return fields

    @field_validator("shapes")
    @classmethod
    def _spelt_alike(cls, shapes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(str(Shape.parse(shape)) for shape in shapes))

    @property
    def shaped(self) -> list[tuple[Shape, int]]:
        """Each shape, with the number of its signal in `lags`."""
        names = signal_names(self.inputs)
        return [(shape, names.index(shape.signal)) for shape in map(Shape.parse, self.shapes)]

    @property
    def lags(self) -> tuple[tuple[int, ...], ...]:
        """Sorted lags of each signal: the output, every input, then the residual."""
        by_input = self._by_input(self.u_lags)
        if self.nonlinear_lags is not None:
            both = zip(by_input, self._by_input(self.nonlinear_lags), strict=True)
            by_input = [_listed(own + others) for own, others in both]
        return (_listed(self.y_lags), *by_input, _listed(self.e_lags))

    @property
    def carriers(self) -> list[tuple[int, ...]]:
        """For each input of a complex spec, the lags at which envelopes multiply it."""
        return self._by_input(self.u_lags if self.nonlinear_lags is None else self.nonlinear_lags)

    def _by_input(self, given: Any) -> list[tuple[int, ...]]:
        is_nested = isinstance(given, tuple) and any(isinstance(entry, tuple) for entry in given)
        return [*map(_listed, given)] if is_nested else [_listed(given)] * self.inputs

    @property
    def size(self) -> int:
        """The number of candidate terms, the constant included."""
        lags = self.lags
        if self.complex:
            pairs = sum(
                bisect_right(own, lag + self.cross) - bisect_left(own, lag - self.cross) + self.conjugate
                for own, carriers in zip(lags[1:-1], self.carriers, strict=True)
                for lag in carriers
            )
            images = self.conjugate * sum(map(len, lags[1:-1]))
            return 1 + sum(map(len, lags)) + images + pairs * (self.degree - 1)
        others = (self.rbf.count if self.rbf else 0) + sum(len(lags[signal]) for _, signal in self.shaped)
        return math.comb(sum(map(len, lags)) + self.degree, self.degree) + others

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self._check_number_type()
        for name in ("u_lags", "nonlinear_lags"):
            if (count := len(self._by_input(getattr(self, name) or 0))) != self.inputs:
                raise ValueError(f"{name} has {count} lists of lags, but inputs is {self.inputs}")
        lags = self.lags
        if 0 in lags[0] or 0 in lags[-1]:
            raise ValueError("y_lags and e_lags cannot hold lag 0: that is the value being predicted")
        if not any(lags):
            raise ValueError("y_lags, u_lags and e_lags are all empty: there is nothing to predict from")
        if strangers := {Shape.parse(shape).signal for shape in self.shapes} - {*signal_names(self.inputs)}:
            raise ValueError(f"shapes: there is no signal {min(strangers)} with {self.inputs} input(s)")
        if self.limits[0] is not None and self.limits[1] is not None and self.limits[0] >= self.limits[1]:
            raise ValueError("limits: the first must be less than the second")
        if self.size > MAX_TERMS:
            raise ValueError(
                f"these lags at degree {self.degree} make {self.size:,} candidate terms and the limit is "
                f"{MAX_TERMS:,}; lower degree, or list only the lags that matter"
            )
        if self.rbf:
            axes = sum(map(len, lags[:-1]))
            if not 0 < axes <= MAX_RBF_AXES or not self.rbf.count:
                raise ValueError(f"rbf needs some centres, and 1 to {MAX_RBF_AXES} lags of y and u")
            points = self.rbf.centres if isinstance(self.rbf.centres, tuple) else ()
            if any(isinstance(point, tuple) and len(point) != axes for point in (*points, self.rbf.width)):
                raise ValueError(
                    f"rbf: each centre, and a list of widths, needs {axes} values: one a lag of y and u"
                )
        return self

    def _check_number_type(self) -> None:
        fields = NarmaxSpec.model_fields
        for name in ("rbf", "shapes", "limits") if self.complex else OF_COMPLEX:
            if getattr(self, name) != fields[name].default:
                needs = (
                    "real signals; leave it out" if self.complex else 'complex signals; add "complex": true'
                )
                raise ValueError(f"{name} is for {needs}")
        if self.complex and self.penalty not in ("auto", 0):
            raise ValueError('a lasso penalty is for real signals; give "auto", or 0 to keep every term')


def _listed(lags: int | tuple[int, ...]) -> tuple[int, ...]:
    return tuple(range(1, lags + 1)) if isinstance(lags, int) else tuple(sorted(set(lags)))


class AutoSpec(_Labelled):
    """A model whose structure is learnt: its kind, unless that is "narmax", and whatever else is left out.

    The fields that are given mean what they do in a `NarmaxSpec`.
    """

    STRUCTURE: ClassVar[tuple[str, ...]] = (
        "kind", "y_lags", "u_lags", "e_lags", "inputs", "degree", "shapes", "limits", "reach", "complex", *OF_COMPLEX,
    )  # fmt: skip
    OPTIONAL: ClassVar[tuple[str, ...]] = (
        *STRUCTURE,
        "forgetting",
        "penalty",
        "least_change",
        "realtime",
        *LABELS,
    )
    OF_PLANTS: ClassVar[tuple[str, ...]] = (
        "y_lags",
        "u_lags",
        "e_lags",
        "degree",
        "shapes",
        "limits",
        "penalty",
        *OF_COMPLEX,
    )
    """To give one of these is to choose the kind."""

    auto: Literal[True] = Field(description="Learn whatever is left out")
    kind: Literal["narmax"] | None = None
    y_lags: Lags | None = None
    u_lags: Lags | tuple[Lags, ...] | None = None
    e_lags: Lags | None = None
    inputs: int = Field(1, ge=0, le=MAX_INPUTS, description="If this is 1, a fit takes it from the data")
    degree: Annotated[int, Field(ge=1, le=MAX_DEGREE)] | None = None
    shapes: Annotated[tuple[str, ...], Field(max_length=MAX_SHAPES)] | None = None
    limits: Limits | None = None
    forgetting: Forgetting | Auto = "auto"
    penalty: Penalty = "auto"
    reach: int = Field(DEFAULT_REACH, ge=1, le=MAX_TAPS, description="The longest lag that is searched")
    least_change: LeastChange = 0.05
    nonlinear_lags: Lags | tuple[Lags, ...] | None = None
    cross: Annotated[int, Field(ge=0, le=MAX_CROSS)] | None = None
    conjugate: StrictBool | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self.narmax()
        return self

    @property
    def leaves_terms_open(self) -> bool:
        return all(getattr(self, name) == AutoSpec.model_fields[name].default for name in self.OF_PLANTS)

    @property
    def may_be_fir(self) -> bool:
        return self.kind is None and 0 < self.inputs * self.reach <= MAX_ALL_TAPS and self.leaves_terms_open

    def fir(self) -> FirSpec:
        shared = {"forgetting": self.forgetting, "reach": self.reach, "least_change": self.least_change}
        return FirSpec.model_validate(
            {"auto": True} | shared | self.model_dump(include={*LABELS, "inputs", "complex"})
        )

    def narmax(self, **chosen: Any) -> NarmaxSpec:
        """The fields that were given, and otherwise those `chosen`, and otherwise one lag of each signal."""
        given = self.model_dump(exclude={"auto", "kind", "reach"}, exclude_none=True)
        lags = {"y_lags": 0, "u_lags": (0,)} if self.complex and self.inputs else {"y_lags": 1, "u_lags": 1}
        try:
            return NarmaxSpec.model_validate(lags | {"forgetting": "auto"} | chosen | given)
        except ValidationError as error:
            raise ValueError(explain(error)) from None


def _class_of(spec: object) -> str | None:
    if isinstance(spec, AutoSpec | FirSpec | NarmaxSpec):
        return "auto" if isinstance(spec, AutoSpec) else spec.kind
    if not isinstance(spec, Mapping):
        return None
    kind = spec.get("kind")
    if spec.get("auto") is True and kind is None:
        only_fir = spec.keys() & FirSpec.model_fields.keys() - AutoSpec.model_fields.keys()
        return "fir" if only_fir or isinstance(spec.get("penalty"), Mapping) else "auto"
    if kind == "narmax" and spec.get("auto") is True:
        return "auto"
    return kind if kind in ("fir", "narmax") else None


AnySpec = FirSpec | NarmaxSpec | AutoSpec
Spec = Annotated[
    Annotated[FirSpec, Tag("fir")] | Annotated[NarmaxSpec, Tag("narmax")] | Annotated[AutoSpec, Tag("auto")],
    Discriminator(_class_of),
]
SpecLike = AnySpec | Mapping[str, Any] | str
_SPEC: TypeAdapter[AnySpec] = TypeAdapter(Spec)


def parse_spec(spec: SpecLike) -> AnySpec:
    """A checked spec from a mapping or JSON text. Raises `ValueError` naming the fields at fault."""
    if isinstance(spec, AnySpec):
        return spec
    try:
        fields = json.loads(spec) if isinstance(spec, str) else spec
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the spec is not valid JSON: {error}") from None
    if not isinstance(fields, Mapping) or not (name := _class_of(fields)):
        raise ValueError('a spec is an object whose "kind" is "fir" or "narmax", or whose "auto" is true')
    plain = dict(fields)
    if name == "narmax" and plain.get("auto") is False:
        del plain["auto"]
    try:
        return _SPEC.validate_python(plain)
    except ValidationError as error:
        raise ValueError(explain(error, skip=1)) from None


def explain(error: ValidationError, skip: int = 0) -> str:
    """One line naming each field at fault. `skip` leading parts of each field's path are left out."""
    faults: dict[str, list[str]] = {}
    for fault in error.errors()[:20]:
        # pydantic puts the names of a union's types into the path; only field names help a user.
        names = [part for part in map(str, fault["loc"][skip:]) if part.isidentifier() and part.islower()]
        text = (
            "unknown field"
            if fault["type"] == "extra_forbidden"
            else fault["msg"].removeprefix("Value error, ")
        )
        field = str(fault["loc"][-1]) if fault["type"] == "extra_forbidden" else ".".join(names)
        if text not in faults.setdefault(field, []):
            faults[field].append(text)
    return "; ".join(f"{field}: " * bool(field) + " or ".join(texts) for field, texts in faults.items())
