"""The options that choose a model, declared once for `run`, `send` and `fit`."""

import functools
import inspect
import json
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .terminal import say

if TYPE_CHECKING:
    from sparsetap import FirSpec, Model, NarmaxSpec

Command = Callable[..., None]


@dataclass(frozen=True)
class ModelOptions:
    """Each field is an option. All but `spec` and `warm_start` set the spec's field of the same name."""

    spec: Annotated[
        str | None, Option("--spec", metavar="JSON", help="The model's spec, or a file holding it.")
    ] = None
    auto: Annotated[
        bool, Option("--auto", help="Learn the settings that are left out. The default, if no size is given.")
    ] = False
    kind: Annotated[str | None, Option("--kind", metavar="KIND", help="fir or narmax.")] = None
    taps: Annotated[int | None, Option(metavar="N", help="An FIR model with this many candidate taps.")] = (
        None
    )
    delay: Annotated[int | None, Option(metavar="N", help="Known bulk delay, in samples.")] = None
    reach: Annotated[
        int | None, Option(metavar="N", help="Lags searched when the taps are learnt. Default: 8192.")
    ] = None
    forgetting: Annotated[
        str | None, Option(metavar="X", help="In (0, 1]: nearer 1 remembers for longer. Or auto.")
    ] = None
    noise_ratio: Annotated[
        str | None,
        Option(metavar="X", help="Output over input noise variance; null if the input is exact. Or auto."),
    ] = None
    least_change: Annotated[
        float | None,
        Option(
            metavar="X", help="The share by which the response must move to raise an alarm. Default: 0.05."
        ),
    ] = None
    y_lags: Annotated[
        str | None, Option(metavar="LAGS", help="A NARMAX model with these output lags: 3, or 1,2,12.")
    ] = None
    u_lags: Annotated[
        str | None, Option(metavar="LAGS", help="The lags of each input, likewise. A list may hold 0.")
    ] = None
    e_lags: Annotated[
        str | None, Option(metavar="LAGS", help="The lags of the residual, for coloured noise.")
    ] = None
    degree: Annotated[int | None, Option(metavar="N", help="The polynomial's degree.")] = None
    warm_start: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this model, as saved by fit --out.")
    ] = None

    def read_warm_start(self) -> "Model | None":
        from sparsetap import Model

        try:
            return Model.from_json(self.warm_start.read_bytes()) if self.warm_start else None
        except ValueError as error:
            raise ValueError(f"{self.warm_start}: {error}") from None

    @property
    def given(self) -> bool:
        return self != ModelOptions()

    def build_spec(
        self, u: list[str] | None, warm: "Model | None" = None, **more: Any
    ) -> "FirSpec | NarmaxSpec":
        """The spec of `--spec` or a warm start, with the other options and `more` laid over it.

        With neither of the two, and no size, it is automatic.
        """
        from sparsetap import FirSpec, NarmaxSpec, parse_spec

        fields = {
            name: _field_value(name, value)
            for name, value in (asdict(self) | more).items()
            if value is not None and name not in ("spec", "warm_start", "auto")
        }
        narmax_sizes, auto = set(NarmaxSpec.STRUCTURE) - {"kind"}, self.auto
        if self.spec is not None:
            fields = _read_spec(self.spec) | fields
        elif warm is not None:
            learnt = FirSpec.LEARNABLE if auto and isinstance(warm.spec, FirSpec) else ()
            fields = warm.spec.model_dump(exclude=set(learnt)) | fields
        else:
            auto |= not fields.keys() & {"taps", *narmax_sizes}
        if "taps" in fields:
            fields.setdefault("kind", "fir")
        elif fields.keys() & narmax_sizes:
            fields.setdefault("kind", "narmax")
        if fields.get("kind") != "narmax":
            return parse_spec(fields | ({"auto": True} if auto else {}))
        spec = parse_spec(({"inputs": len(u)} if u else {}) | fields)
        if auto:
            say(
                "note: a NARMAX model does not learn its settings; those left out have their defaults",
                "yellow",
            )
        return spec


def with_model_options(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command the fields of `ModelOptions` as options, in the place of its parameter `model_options`.

    typer reads options from a function's signature and cannot group them, so the signature is rewritten.
    """
    shared = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(ModelOptions).parameters.items()
        if name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            chosen = {parameter.name: given.pop(parameter.name) for parameter in shared}
            command(model_options=ModelOptions(**chosen), **given)

        parameters: list[inspect.Parameter] = []
        for name, own in inspect.signature(command).parameters.items():
            parameters += shared if name == "model_options" else [own]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate


def _field_value(name: str, value: Any) -> Any:
    if name == "noise_ratio" and value.lower() in ("null", "none"):
        return None
    return value.strip(",").split(",") if name.endswith("_lags") and "," in value else value


def _read_spec(text: str) -> dict[str, Any]:
    example = """--spec '{"kind": "fir", "taps": 200}'"""
    try:
        fields = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except OSError:
        raise ValueError(f"--spec is neither a JSON object nor a readable file; try {example}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"--spec is not valid JSON ({error}); try {example}") from None
    if not isinstance(fields, dict):
        raise ValueError(f"--spec must be a JSON object; try {example}")
    return fields
