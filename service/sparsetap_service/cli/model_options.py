"""The options that choose a model, declared once for `run`, `send` and `fit`."""

import json
import re
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .groups import Command, grouped
from .model_files import read_model

if TYPE_CHECKING:
    from sparsetap import Model
    from sparsetap.specs import AnySpec

SIZES = {"taps", "y_lags", "u_lags", "e_lags", "degree", "rbf"}
"""To give one of these is to turn the learning of the others off, unless `--auto` is given too."""
OF_FIR = {"taps", "delay", "noise_ratio"}
OF_NARMAX = {"y_lags", "u_lags", "e_lags", "degree", "rbf", "shapes", "limits"}


@dataclass(frozen=True)
class ModelOptions:
    """Each field is an option. All but `spec` and `warm_start` set the spec's field of the same name."""

    spec: Annotated[
        str | None, Option("--spec", metavar="JSON", help="The model's spec, or a file holding it.")
    ] = None
    auto: Annotated[
        bool, Option("--auto", help="Learn the settings that are left out. The default, if no size is given.")
    ] = False
    kind: Annotated[
        str | None, Option("--kind", metavar="KIND", help="fir or narmax. Default: whichever does better.")
    ] = None
    taps: Annotated[int | None, Option(metavar="N", help="An FIR model with this many candidate taps.")] = (
        None
    )
    delay: Annotated[
        str | None, Option(metavar="N", help="Known bulk delay, in samples. One for each input: 0,120.")
    ] = None
    reach: Annotated[
        int | None, Option(metavar="N", help="The longest lag that is searched. Default: 8192.")
    ] = None
    forgetting: Annotated[
        str | None, Option(metavar="X", help="In (0, 1]: nearer 1 remembers for longer. Or auto.")
    ] = None
    noise_ratio: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Output over input noise variance; null if the input is exact. Or auto, or one for each: 1,null.",
        ),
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
        str | None,
        Option(
            metavar="LAGS", help="The inputs' lags, likewise; a list may hold 0. One for each input: 1,2/5,6."
        ),
    ] = None
    e_lags: Annotated[
        str | None, Option(metavar="LAGS", help="The lags of the residual, for coloured noise.")
    ] = None
    degree: Annotated[int | None, Option(metavar="N", help="The polynomial's degree.")] = None
    shapes: Annotated[
        list[str] | None,
        Option(
            "--shape", metavar="F", help="Terms such as sqrt(y), abs(u), sign(u2) or min(u,3.5). Repeatable."
        ),
    ] = None
    limits: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The range of the output. Either side may be empty.")
    ] = None
    realtime: Annotated[
        bool,
        Option(
            "--realtime", help="Search in the background, as a live signal needs. It takes the sample rate."
        ),
    ] = False
    warm_start: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this model, as saved by --out.")
    ] = None

    def read_warm_start(self) -> "Model | None":
        return read_model(self.warm_start) if self.warm_start else None

    @property
    def given(self) -> bool:
        return self != ModelOptions()

    def build_spec(self, u: list[str] | None, warm: "Model | None" = None, **more: Any) -> "AnySpec":
        """The spec of `--spec` or a warm start, with the other options and `more` laid over it.

        With neither of the two, and no size, it is automatic.
        """
        from sparsetap.specs import LABELS, parse_spec

        fields = {
            name: _field_value(name, value)
            for name, value in (asdict(self) | more).items()
            if value not in (None, []) and name not in ("spec", "warm_start", "auto", "realtime")
        }
        if self.spec is not None:
            fields = _read_spec(self.spec) | fields
        elif warm is not None:
            # Its labels only fill in what the recording leaves unsaid.
            fields = (
                warm.spec.model_dump(exclude={*LABELS, *(_learnable(warm) if self.auto else ())}) | fields
            )
        if self.auto or (self.spec is None and warm is None and not fields.keys() & SIZES):
            fields["auto"] = True
        if fields.keys() & OF_FIR:
            fields.setdefault("kind", "fir")
        elif fields.keys() & {"inputs", *OF_NARMAX}:
            fields.setdefault("kind", "narmax")
        self._check_together(fields)
        listed = [value for name in OF_FIR if isinstance(value := fields.get(name), list)]
        if each := u or next(iter(listed), None):
            fields.setdefault("inputs", len(each))
        return parse_spec(fields)

    def timed(self, spec: "AnySpec", rate: float | None) -> "AnySpec":
        """With `--realtime`, which has to wait for the recording's `rate`."""
        if not self.realtime:
            return spec
        if not (rate := spec.rate or rate):
            raise ValueError(
                "--realtime needs the sample rate, which the recording lacks; give --sample-rate"
            )
        return spec.model_copy(update={"realtime": True, "rate": rate})

    def _check_together(self, fields: dict[str, Any]) -> None:
        """Options that exclude each other, which the spec would only call unknown fields."""
        if self.kind not in (None, "fir", "narmax"):
            raise ValueError(f'--kind is fir or narmax, not "{self.kind}"')
        kind, automatic = fields.get("kind"), fields.get("auto") is True
        if foreign := fields.keys() & (OF_NARMAX if kind == "fir" else OF_FIR if kind == "narmax" else ()):
            raise ValueError(f"{', '.join(sorted(foreign))}: unknown field in a model of kind {kind}")
        if kind == "narmax" and self.reach is not None and not automatic:
            raise ValueError("--reach bounds the search for lags, so it needs --auto when a size is given")
        if "rbf" in fields and automatic:
            raise ValueError("--centres cannot go with --auto: give the lags, as in --y-lags 2 --u-lags 2")


def with_model_options(without: Collection[str] = ()) -> Callable[[Command], Command]:
    return grouped(ModelOptions, "model_options", without)


def _field_value(name: str, value: Any) -> Any:
    if name in ("delay", "noise_ratio"):
        parts = [part.strip() for part in re.split("[,/]", str(value))]
        each = [None if part.lower() in ("null", "none") else part for part in parts]
        return each if len(each) > 1 else each[0]
    if name == "limits":
        if value.count(",") != 1:
            raise ValueError(f'--limits takes the least and the most, as in "0,10" or ",10", not "{value}"')
        return [side.strip() or None for side in value.split(",")]
    if name == "u_lags" and "/" in value:
        return [_listed(part) for part in value.split("/")]
    return _listed(value) if name.endswith("_lags") and "," in value else value


def _listed(lags: str) -> list[Any]:
    """A count n stands for the lags 1 to n."""
    from sparsetap.specs import MAX_LAG

    if lags.isdecimal():
        if int(lags) > MAX_LAG:
            raise ValueError(f'{lags} lags are more than {MAX_LAG:,}; for that one lag, write "{lags},"')
        return list(range(1, int(lags) + 1))
    return lags.strip(",").split(",")


def _learnable(model: "Model") -> set[str]:
    return {*model.spec.LEARNABLE} if model.spec.kind == "fir" else {"forgetting", *OF_NARMAX}


def _read_spec(text: str) -> dict[str, Any]:
    example = """--spec '{"kind": "fir", "taps": 200}'"""
    try:
        fields = json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes())
    except OSError:
        raise ValueError(f"--spec is neither a JSON object nor a readable file; try {example}") from None
    except UnicodeDecodeError:
        raise ValueError("the file of --spec is not UTF-8; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"--spec is not valid JSON ({error}); try {example}") from None
    if not isinstance(fields, dict):
        raise ValueError(f"--spec must be a JSON object; try {example}")
    return fields
