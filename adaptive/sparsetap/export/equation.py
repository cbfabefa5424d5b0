"""A model's equation as text, in symbols or in the signals' names."""

import re
from collections.abc import Mapping

import numpy as np

from ..arrays import Value
from ..dictionary.curves import Curve, RunningSum
from ..dictionary.terms import CONSTANT, limits_of
from ..specs import FirSpec, NarmaxSpec, signal_names

_SIGNAL = re.compile(r"\b(y|u\d*)(?=\[k)")
_PLAIN = re.compile(r"[^\W\d][\w.]*")


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def labels(spec: FirSpec | NarmaxSpec) -> list[str]:
    """Of each input and then of the output: its name, or its symbol. Names that would be mistaken get both."""
    output, *inputs, noise = signal_names(spec.inputs)
    symbols = [*inputs, output]
    names = [printable(name).strip() for name in spec.names] or symbols
    names = [name or symbol for name, symbol in zip(names, symbols, strict=True)]
    return [
        name if name == symbol or [*names, noise].count(name) == 1 else f"{name} ({symbol})"
        for name, symbol in zip(names, symbols, strict=True)
    ]


def _signed(value: Value) -> str:
    if isinstance(value, complex):
        return f"+ ({value + 0j:.6g})"
    return f"{'-' if value < 0 else '+'} {abs(value):.6g}"


def in_symbols(spec: FirSpec | NarmaxSpec, terms: Mapping[str, Value]) -> str:
    parts = [
        _signed(value) + (f"*{name}" if name != CONSTANT else "")
        for name, value in sorted(terms.items(), key=lambda item: item[0] == CONSTANT)
    ]
    right = " ".join(parts).removeprefix("+ ") or "0"
    right = "-" + right[2:] if right.startswith("- ") else right
    for function, limit in zip(("max", "min"), limits_of(spec), strict=True):
        right = f"{function}({right}, {limit:.6g})" if np.isfinite(limit) else right
    return f"y[k] = {right}"


def _with_curves(
    spec: FirSpec | NarmaxSpec, equation: str, curve: Curve | None, running_sum: RunningSum | None
) -> str:
    """The terms then describe an inner signal."""
    if not (curve or running_sum):
        return equation
    output = "z[k]"
    if curve:
        apart = f"z[k] {_signed(-curve.centre)}"
        powers = (
            f" {_signed(value)}*({apart})^{power}"
            for power, value in ((2, curve.square), (3, curve.cube))
            if value
        )
        output = f"{curve.centre:.6g} + abs({apart})" if curve.rectifies else output + "".join(powers)
    if running_sum:
        output += f" + curve(sum of {signal_names(spec.inputs)[running_sum.input]}[k])"
    return f"y[k] = {output}, where {equation.replace('y[k', 'z[k')}"


def in_names(
    spec: FirSpec | NarmaxSpec,
    terms: Mapping[str, Value],
    curve: Curve | None = None,
    running_sum: RunningSum | None = None,
) -> str:
    """A name that is not one word is put in quotes, lest it be read as part of the arithmetic."""
    output, *inputs, _ = signal_names(spec.inputs)
    names = {
        symbol: name if _PLAIN.fullmatch(name) else '"{}"'.format(name.replace('"', "'"))
        for symbol, name in zip([*inputs, output], labels(spec), strict=True)
    }
    return _SIGNAL.sub(
        lambda found: names[found[0]], _with_curves(spec, in_symbols(spec, terms), curve, running_sum)
    )
