"""Transfer functions for scipy and python-control. Both count powers of z downwards, where `lfilter` counts delays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import signal

from ..arrays import Values
from ..specs import FirSpec, NarmaxSpec
from .equation import labels, printable

Polynomials = tuple[Values, Values]


def _in_z(b: Values, a: Values) -> Polynomials:
    """Padded to one length they mean the same in z, and a delay becomes poles at the origin."""
    b, a = (np.pad(part, (0, max(len(b), len(a)) - len(part))) for part in (b, a))
    return b[np.argmax(b != 0) :] if b.any() else b[:1], a


def _real_form(b: Values, a: Values) -> list[list[Polynomials]]:
    """From the I and Q of the input, by column, to those of the output, by row."""
    b, a = np.convolve(b, a.conj()), np.convolve(a, a.conj()).real
    return [[(b.real, a), (-b.imag, a)], [(b.imag, a), (b.real, a)]]


def to_dlti(spec: FirSpec | NarmaxSpec, polynomials: Polynomials) -> Any:
    if spec.complex:
        raise ValueError(
            "scipy simulates a dlti without the imaginary parts of its coefficients; "
            "use to_scipy with lfilter and freqz, or to_control for a real system of I and Q"
        )
    system = signal.dlti([1.0], [1.0], dt=1 / spec.rate if spec.rate else True)
    # The constructor would drop leading coefficients that are small only because of their units.
    system.num, system.den = _in_z(*polynomials)
    return system


def to_control(spec: FirSpec | NarmaxSpec, by_input: dict[int, Polynomials]) -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs the extra control: pip install 'sparsetap[control]'") from None
    names, units = labels(spec), spec.units or [""] * (spec.inputs + 1)
    # python-control keeps the full stop for naming a system's signals.
    names = [name.replace(".", "_") for name in names]
    titles = [
        f"{name} ({printable(unit)})" if unit else name for name, unit in zip(names, units, strict=True)
    ]

    def sources(texts: Sequence[str]) -> list[str]:
        return [texts[number - 1] for number in by_input] if spec.inputs else ["e"]

    def ports(texts: Sequence[str]) -> list[str]:
        return [text + part for text in texts for part in ((" I", " Q") if spec.complex else ("",))]

    blocks = [_real_form(*pair) if spec.complex else [[pair]] for pair in by_input.values()]
    rows = [[_in_z(*pair) for part in parts for pair in part] for parts in zip(*blocks, strict=True)]
    return control.tf(
        [[b for b, _ in row] for row in rows],
        [[a for _, a in row] for row in rows],
        1 / spec.rate if spec.rate else True,
        inputs=ports(sources(names)),
        outputs=ports(names[-1:]),
        name=f"{titles[-1]} from {', '.join(sources(titles))}".replace(".", "_"),
    )
