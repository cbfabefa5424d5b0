"""A model as one C99 file that needs only <math.h>, and <complex.h> if it is complex, and allocates nothing.

Users' names and units appear only in the opening comment.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping

from ..arrays import Value
from ..dictionary.curves import FLATTEST, NEWTON_STEPS, Curve, RunningSum
from ..dictionary.terms import (
    CONJUGATE,
    CONSTANT,
    ENVELOPE,
    GAUSSIAN,
    Factor,
    Term,
    gaussians_of,
    limits_of,
    parse_term,
    taps_by_lag,
)
from ..specs import FirSpec, NarmaxSpec, signal_names
from .equation import labels, printable

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_MARKS = re.compile(r"(?<=[*/?\\])(?=[*/?])")
"""Between these, a space keeps a comment from ending, from nesting, and from holding a trigraph."""
_SHAPES = {
    CONJUGATE: "conj({x})",
    ENVELOPE: "cabs({x})",
    "abs": "fabs({x})",
    "sqrt": "copysign(sqrt(fabs({x})), {x})",
    "sign": "({x} > 0.0 ? 1.0 : {x} < 0.0 ? -1.0 : {x})",
    "min": "({x} > {knee!r} ? {knee!r} : {x})",
    "max": "({x} < {knee!r} ? {knee!r} : {x})",
}
_FILE = """\
/* A model from sparsetap, in C99. Include this file, or compile it by itself. Do not use -ffast-math.
 *
{signals}
 *
 *   static {name}_state state;
 *   {name}_reset(&state);
 *   predicted = {name}_predict(&state, u, y);    once a sample, with the measured output
 *   simulated = {name}_simulate(&state, u);      or without it
 */
{headers}

#define {NAME}_INPUTS {inputs}
{constants}
/* Each signal's past is a ring, whose length is a power of two. */
typedef struct {{
{rings}
    unsigned long now, seen;
}} {name}_state;

void {name}_reset({name}_state *s);
{number} {name}_predict({name}_state *s, const {number} *u, {number} y);
{number} {name}_simulate({name}_state *s, const {number} *u);

#define {NAME}_AT(ring, lag) s->ring[(s->now - (lag)) & (sizeof s->ring / sizeof s->ring[0] - 1)]
{tables}
/* Signals count as zero before the first sample. */
void {name}_reset({name}_state *s)
{{
    unsigned long i;
    s->now = s->seen = 0;
{clearing}
}}

/* The prediction of y from the inputs so far and the outputs before it. A y that is NAN is replaced by that. */
{number} {name}_predict({name}_state *s, const {number} *u, {number} y)
{{
    {number} sum = 0.0;
{body}
    s->now++;
    return sum;
}}

/* The next output of a free run. It may follow calls of {name}_predict, and then starts from their outputs. */
{number} {name}_simulate({name}_state *s, const {number} *u)
{{
    return {name}_predict(s, u, NAN);
}}
"""
_GAUSSIAN = """
static double {name}_gaussian(const double *x, const double *centre)
{{
    double distance = 0.0;
    for (int i = 0; i < {axes}; i++) {{
        double offset = (x[i] - centre[i]) * {name}_scales[i];
        distance += offset * offset;
    }}
    return exp(-0.5 * distance);
}}
"""
_MAGNITUDE = """
static double {name}_curve(double inner, double *slope)
{{
    *slope = copysign(1.0, inner - ({centre!r}));
    return {centre!r} + fabs(inner - ({centre!r}));
}}
"""
_CUBIC = """
static double {name}_curve(double inner, double *slope)
{{
    const double w = fmin(fmax(inner - ({centre!r}), -{span!r}), {span!r}), square = {square!r}, cube = {cube!r};
    *slope = 1.0 + (fabs(w) < {span!r}) * w * (2 * square + 3 * cube * w);
    return inner + w * w * (square + cube * w);
}}
"""
_BEHIND = """\
/* The rings hold the signal behind the sensor's curve. */
double slope, inner = {near} ? sum : y;
for (int i = 0; i < {steps}; i++) {{
    const double miss = y - {name}_curve(inner, &slope);
    inner += miss * slope / fmax(slope * slope, {flattest!r});
}}
y = inner;"""
_RUNNING_SUM = """
static double {name}_added(double total)
{{
    const double *x = {name}_knots, *v = {name}_values;
    int i = 1;
    total = fmin(fmax(total, x[0]), x[{last}]);
    while (i < {last} && total > x[i]) i++;
    return v[i - 1] + (v[i] - v[i - 1]) * (total - x[i - 1]) / (x[i] - x[i - 1]);
}}
"""
_START = """\
/* Unless the signals began at rest, the first errors are no noise, and the noise terms must not ring with them. */
if (s->seen < {first}) {{
    int loud = 0;
    if (++s->seen == {first})
        for (unsigned long i = 0; i < {size}; i++) loud |= {size_of}(s->e[i]) > {bar!r};
    for (unsigned long i = 0; loud && i < {size}; i++) s->e[i] = 0.0;
}}"""


def to_c(
    spec: FirSpec | NarmaxSpec,
    coef: Mapping[str, Value],
    loud: float,
    offset: float,
    name: str,
    curve: Curve | None = None,
    running_sum: RunningSum | None = None,
) -> str:
    """First errors above `loud` are kept from the noise terms, unless it is 0. The carrier `offset` is only stated."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ValueError(
            f"name must be a letter and then up to 39 letters, digits or underscores, not {name!r}"
        )
    writer = _Writer(spec, name)
    lines = list(writer.taps(coef) if isinstance(spec, FirSpec) else writer.terms(coef))
    symbols, reach, finite = writer.symbols, writer.reach, writer.finite
    body = [f"{writer.at(n + 1, 0)} = {finite(f'u[{n}]')} ? u[{n}] : NAN;" for n in range(spec.inputs)]
    body += ["(void)u;"] * (not spec.inputs) + lines
    for sign, limit in zip("<>", limits_of(spec).tolist(), strict=True):
        body += [f"if (sum {sign} {limit!r}) sum = {limit!r};"] * math.isfinite(limit)
    body += writer.running_sum(running_sum) if running_sum else []
    body += writer.behind(curve) if curve else []
    body += [
        f"{writer.at(0, 0)} = {finite('y')} ? y : sum;",
        f"{writer.at(len(symbols) - 1, 0)} = {finite('y - sum')} ? y - sum : 0.0;",
    ]
    if reach[-1] and 0 < loud < math.inf and (first := max(reach[:-1])):
        reach[-1] = max(reach[-1], first)
        size_of = "cabs" if spec.complex else "fabs"
        body.append(_START.format(first=first, size=1 << reach[-1].bit_length(), bar=loud, size_of=size_of))
    body += [f"sum = {name}_curve(sum, &slope);"] * bool(curve) + ["sum += added;"] * bool(running_sum)
    rings = [(symbol, 1 << lag.bit_length()) for symbol, lag in zip(symbols, reach, strict=True)]
    rings += [("total", 1)] * bool(running_sum)
    constants = [f"RATE {spec.rate!r} /* samples a second */"] * bool(spec.rate)
    constants += [f"CARRIER_OFFSET ({float(offset)!r}) /* cycles a sample; it is not applied */"] * bool(
        offset
    )
    return _FILE.format(
        headers="#include <complex.h>\n" * spec.complex + "#include <math.h>",
        number=writer.number,
        name=name,
        NAME=name.upper(),
        signals="\n".join(f" * {_MARKS.sub(' ', printable(line))}" for line in _signals(spec)),
        inputs=spec.inputs,
        constants="".join(f"#define {name.upper()}_{constant}\n" for constant in constants),
        rings=_indented(f"{writer.number} {symbol}[{size}];" for symbol, size in rings),
        tables="".join(writer.tables),
        clearing=_indented(f"for (i = 0; i < {size}; i++) s->{symbol}[i] = 0.0;" for symbol, size in rings),
        body=_indented(body),
    )


class _Writer:
    """Writes the statements that add up a prediction, and notes the tables and the lags that they need."""

    def __init__(self, spec: FirSpec | NarmaxSpec, name: str) -> None:
        self.spec, self.name, self.symbols = spec, name, signal_names(spec.inputs)
        self.reach = [0] * len(self.symbols)
        self.tables: list[str] = []
        self.number = "double complex" if spec.complex else "double"

    def finite(self, value: str) -> str:
        if self.spec.complex:
            return f"isfinite(creal({value})) && isfinite(cimag({value}))"
        return f"isfinite({value})"

    def at(self, signal: int, lag: int) -> str:
        self.reach[signal] = max(self.reach[signal], lag)
        return f"{self.name.upper()}_AT({self.symbols[signal]}, {lag})"

    def taps(self, coef: Mapping[str, Value]) -> Iterator[str]:
        yield f"sum += {_literal(coef.get(CONSTANT, 0.0))};"
        for signal, symbol in enumerate(self.symbols[1:-1], 1):
            if not (names := taps_by_lag(coef, self.spec.inputs, signal)):
                continue
            lags, taps = (table + symbol.removeprefix("u") for table in ("lags", "taps"))
            self._table("unsigned long", f"{lags}[]", map(str, names))
            self._table(self.number, f"{taps}[]", (_literal(coef[name]) for name in names.values()))
            self.reach[signal] = max(names)
            yield f"for (unsigned long i = 0; i < {len(names)}; i++)"
            yield f"    sum += {self.name}_{taps}[i] * {self.name.upper()}_AT({symbol}, {self.name}_{lags}[i]);"

    def terms(self, coef: Mapping[str, Value]) -> Iterator[str]:
        terms = {term: parse_term(term, self.spec.inputs) for term in coef}
        if any(term and term[0].signal == GAUSSIAN for term in terms.values()):
            yield self._gaussians()
        for term, value in coef.items():
            yield f"sum += {_literal(value)}{self._product(terms[term])};"

    def running_sum(self, running_sum: RunningSum) -> list[str]:
        """Leaves its part of the output in `added`, and takes that off `y`."""
        self._table("double", "knots[]", map(repr, running_sum.knots))
        self._table("double", "values[]", map(repr, running_sum.values))
        self.tables.append(_RUNNING_SUM.format(name=self.name, last=len(running_sum.knots) - 1))
        u = f"u[{running_sum.input - 1}]"
        return [
            f"const double added = {self.name}_added(s->total[0] += isfinite({u}) ? {u} : 0.0);",
            "y -= added;",
        ]

    def behind(self, curve: Curve) -> list[str]:
        """Turns `y` into the signal behind the curve."""
        self.tables.append(
            (_MAGNITUDE if curve.rectifies else _CUBIC).format(name=self.name, **curve.model_dump())
        )
        near = "isfinite(sum)" if curve.rectifies else f"fabs(sum - y) < {curve.span!r}"
        return [_BEHIND.format(name=self.name, near=near, steps=NEWTON_STEPS, flattest=FLATTEST)]

    def _gaussians(self) -> str:
        signals, lags, scales, centres = (part.tolist() for part in gaussians_of(self.spec))
        self._table("double", "scales[]", map(repr, scales))
        rows = ("{" + ", ".join(map(repr, centre)) + "}" for centre in centres)
        self._table("double", f"centres[][{len(lags)}]", rows)
        self.tables.append(_GAUSSIAN.format(name=self.name, axes=len(lags)))
        return f"const double x[] = {{{', '.join(map(self.at, signals, lags))}}};"

    def _product(self, term: Term) -> str:
        return "".join(f" * {self._factor(factor)}" for factor in term)

    def _factor(self, factor: Factor) -> str:
        if factor.signal == GAUSSIAN:
            return f"{self.name}_gaussian(x, {self.name}_centres[{factor.lag}])"
        return _SHAPES.get(factor.function, "{x}").format(x=self.at(*factor[:2]), knee=factor.knee)

    def _table(self, kind: str, declarator: str, values: Iterable[str]) -> None:
        rows = _indented(textwrap.wrap(", ".join(values), 104, break_on_hyphens=False))
        self.tables.append(f"\nstatic const {kind} {self.name}_{declarator} = {{\n{rows}\n}};\n")


def _literal(value: Value) -> str:
    return f"({value.real!r}{value.imag:+}*I)" if isinstance(value, complex) else repr(value)


def _signals(spec: FirSpec | NarmaxSpec) -> Iterator[str]:
    places = [*(f"u[{number}]" for number in range(spec.inputs)), "y"]
    for place, label, unit in zip(places, labels(spec), spec.units or [""] * len(places), strict=True):
        yield f'{place} is "{label}"' + (f', in "{unit}"' if unit else "")


def _indented(lines: Iterable[str]) -> str:
    return textwrap.indent("\n".join(lines), "    ")
