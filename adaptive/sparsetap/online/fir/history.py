"""The recent samples, kept so that a tap can be judged in hindsight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, Value, Values, energy_of, squared
from ...dictionary.terms import CONSTANT, tap_names
from ...numerics.fourier import fast_length, signal_of, spectrum_of
from ...numerics.jit import Record, kernel, records
from ...numerics.vectors import TINY, add_scaled, assign
from ...specs import FirSpec
from ..engine import window_of

FEWEST_KEPT, MOST_KEPT = 2_048, 12_288
"""Rows. What leaves the history is remembered only for the taps that were active."""
MARGIN = 512
"""Inputs kept beyond the longest lag, for the dense estimator's transforms."""
MOST_DOUBTED = 32
"""Refused inputs in a row that can still be acquitted."""
FIRST_READINGS = 16
"""From which the input before them is guessed."""
MOST_GATHERED = 128
"""More taps than this are applied by transforms."""


class Response(NamedTuple):
    """Taps, numbered through each input's candidates in turn, and the constant that goes with them."""

    taps: Ints
    coef: Values
    constant: Value

    def terms(self, spec: FirSpec) -> dict[str, Value]:
        order = np.argsort(self.taps, kind="stable")
        names = tap_names(spec, self.taps[order])
        return dict(zip([*names, CONSTANT], [*self.coef[order].tolist(), self.constant], strict=True))

    def by_input(self, inputs: int, width: int) -> list["Response"]:
        """Each input's part, with its taps counted from its own first candidate."""
        if inputs == 1:
            return [self]
        sources, taps = np.divmod(self.taps, width)
        return [Response(taps[sources == i], self.coef[sources == i], 0.0) for i in range(inputs)]


class Copy(NamedTuple):
    """A response as it stood, in a form that a checkpoint can hold."""

    coef: Values
    """The constant, then every candidate tap."""

    def keep(self, response: Response) -> None:
        self.coef[:] = 0.0
        self.coef[0], self.coef[1 + response.taps] = response.constant, response.coef

    def distance(self, response: Response, centres: Values, powers: Floats) -> tuple[float, float]:
        """For inputs of these means and variances: the most by which their taps' outputs and baselines differ."""
        apart = self.coef[1:].copy()
        apart[response.taps] -= response.coef
        apart = apart.reshape(len(centres), -1)
        baseline = self.coef[0] - response.constant + centres @ apart.sum(axis=1)
        return float(np.abs(apart).sum(axis=1) @ np.sqrt(powers)), float(abs(baseline))

    def response(self) -> Response:
        taps = np.flatnonzero(self.coef[1:] != 0)
        return Response(taps, self.coef[1 + taps], self.coef[0].item())


class History(NamedTuple):
    """Oldest first. A row is one sample; `now.rows` are in use, and the input of row r is at `now.past + r`."""

    now: Record
    lines: Record
    """One for each input: its first candidate lag, and where its doubted run lies."""
    inputs: Values
    """One row for each. A missing value is replaced by the running mean."""
    known: NDArray[np.uint8]
    doubted: Values
    """The last run of inputs that the screen refused, in case the output answers them."""
    outputs: Values
    """A missing one is replaced by its prediction. Any carrier offset that is being followed has been taken out."""
    received: Values
    """Complex outputs as they came, with NaN for those missing. It is empty for real ones."""
    errors: Values
    """Of the predictions. NaN where the output, or an input that the prediction needed, is missing."""
    weights: NDArray[np.float32]
    rates: NDArray[np.float32]
    """The share of the past that was forgotten at each row."""


class Rows(NamedTuple):
    """What screening may change, for every row. An input that is missing is NaN."""

    inputs: Values
    weights: NDArray[np.float32]
    errors: Values


def rows_kept(spec: FirSpec) -> int:
    if spec.forgetting == "auto" or spec.learnt:
        return MOST_KEPT
    window = window_of(spec.forgetting)
    return int(
        min(max(2 * window, min(4 * window, 32 * (spec.size - 1)), 3 * spec.width, FEWEST_KEPT), MOST_KEPT)
    )


def room_of(spec: FirSpec) -> int:
    """Rows beyond those kept spare the work of making room, which a small filter would rather do than pay for."""
    return rows_kept(spec) + min(max(20 * (spec.size - 1), 640), 4096)


def memory_needed(spec: FirSpec) -> int:
    size, room = np.dtype(spec.dtype).itemsize, room_of(spec)
    line = (size + 1) * (spec.lags.stop + MARGIN + room) + size * MOST_DOUBTED
    return spec.inputs * line + (size * (2 + spec.complex) + 8) * room


def new_history(spec: FirSpec) -> History:
    """`clock` counts every row there has been, and `whole_from` is the time since which no input is missing."""
    past, room, dtype = spec.lags.stop + MARGIN, room_of(spec), spec.dtype
    now = records(past=past, kept=rows_kept(spec), width=spec.width, rows=0, clock=0, whole_from=0)
    lines, shape = records(spec.inputs, delay=0, doubted_at=0, doubted=0), (spec.inputs, past + room)
    lines["delay"] = spec.delays
    inputs = np.zeros(shape, dtype), np.zeros(shape, np.uint8), np.zeros((spec.inputs, MOST_DOUBTED), dtype)
    outputs = np.zeros(room, dtype), np.zeros(room * spec.complex, dtype), np.zeros(room, dtype)
    return History(now, lines, *inputs, *outputs, np.zeros(room, np.float32), np.zeros(room, np.float32))


def carry_over(source: History, target: History, keep: int) -> None:
    """Make the newest `keep` rows of `source` the only ones of `target`, which may be the same history."""
    past, rows, kept = int(source.now["past"][0]), int(source.now["rows"][0]), target.now["kept"][0]
    for name in ("inputs", "known", "outputs", "received", "errors", "weights", "rates"):
        array = getattr(target, name)
        extra = past if array.ndim == 2 else 0
        array[..., : extra + keep] = getattr(source, name)[..., rows - keep : extra + rows]
        array[..., extra + keep :] = 0
    if target is not source:
        target.now[:], target.lines[:], target.doubted[:] = source.now, source.lines, source.doubted
    target.now["rows"], target.now["kept"] = keep, kept


def past_inputs(history: History, count: int) -> Values:
    """The newest inputs, one row a sample, with NaN for those missing."""
    end = history.now["past"][0] + history.now["rows"][0]
    return np.where(history.known[:, end - count : end], history.inputs[:, end - count : end], np.nan).T


def missing_inputs(history: History, rows: int) -> list[int]:
    """Those that had no reading in the newest `rows`, in which another had one."""
    past, used, clock = history.now[["past", "rows", "clock"]].item()
    heard = history.known[:, past + used - rows : past + used].any(axis=1)
    return np.flatnonzero(~heard).tolist() if clock >= rows and heard.any() else []


def set_inputs(history: History, inputs: Values) -> None:
    """Overwrite the newest inputs, given one row a sample, and replace all that are missing by the mean of the rest."""
    end = history.now["past"][0] + history.now["rows"][0]
    newest, known = slice(end - len(inputs), end), history.known[:, :end].view(bool)
    history.inputs[:, newest], history.known[:, newest] = inputs.T, np.isfinite(inputs.T)
    for line, present in zip(history.inputs[:, :end], known, strict=True):
        line[~present] = line[present].mean() if present.any() else 0.0
    holes = np.flatnonzero(~known.all(axis=0))
    history.now["whole_from"] = history.now["clock"] - (end - 1 - holes[-1] if len(holes) else end)


def set_rows(history: History, rows: Rows) -> None:
    set_inputs(history, rows.inputs)
    history.weights[: len(rows.inputs)], history.errors[: len(rows.inputs)] = rows.weights, rows.errors


def forget(history: History, kept: float, since: int = 1) -> None:
    """Note that only the share `kept` of what came before the last `since` rows is remembered."""
    if rows := history.now["rows"][0]:
        row = max(rows - since, 0)
        history.rates[row] = 1 - (1 - history.rates[row]) * kept


@kernel
def age_rows(rates: NDArray[np.float32], ages: Floats) -> None:
    age = 1.0
    for row in range(len(rates) - 1, -1, -1):
        age = ages[row] = age * (1.0 - rates[row]) * (age > TINY)


@kernel
def gather(line: Values, starts: Ints, columns: Values) -> None:
    for i in range(len(starts)):
        assign(columns[i], 1.0, line[starts[i] :], columns.shape[1])


@kernel
def add_taps(line: Values, starts: Ints, coef: Values, output: Values) -> None:
    for i in range(len(starts)):
        add_scaled(output, coef[i], line[starts[i] :], len(output))


@dataclass
class Stretch:
    """Consecutive rows as a regression on taps."""

    u: Values
    """For each input, all that the rows' taps reach, measured from its centre. Missing values are guessed."""
    holes: Floats | None
    """1 where `u` is missing, if it ever is."""
    centres: Values
    powers: Floats
    y: Values
    errors: Values
    weights: Floats
    rates: NDArray[np.float32]

    @property
    def width(self) -> int:
        """The number of each input's candidate taps."""
        return int(self.u.shape[1]) - len(self.y) + 1

    @property
    def power(self) -> float:
        """Of the loudest input."""
        return float(max(self.powers.tolist()))

    @property
    def loudness(self) -> Floats:
        """Each input's power over the loudest one's. A tap's power gain is counted as if it were that one's."""
        return self.powers / power if (power := self.power) > 0 else np.ones(len(self.powers))

    def gains(self, taps: Ints, coef: Values) -> Floats:
        """Each tap's power gain."""
        return squared(coef) * self.loudness[taps // self.width] if len(self.u) > 1 else squared(coef)

    def starts(self, taps: Ints) -> Ints:
        """Where each tap's values begin in `u`, with its rows laid end to end."""
        width = self.width
        return width - 1 - taps + (len(self.u) > 1 and taps // width * (self.u.shape[1] + width))

    def ages(self) -> Floats:
        """The share of each row's weight that is not forgotten at the last. First comes that of all before."""
        ages = np.ones(len(self.y) + 1)
        age_rows(self.rates, ages)
        return ages

    def columns(self, taps: Ints, signal: Values | None = None) -> Values:
        """One row a tap: its values in `u`, or in another signal that is aligned with it."""
        lines = self.u if signal is None else signal
        columns = np.empty((len(taps), len(self.y)), lines.dtype)
        gather(lines.ravel(), self.starts(taps), columns)
        return columns

    def filtered(self, taps: Ints, coef: Values, signal: Values | None = None) -> Values:
        """`coef @ columns(taps, signal)`, however many taps there are."""
        lines = self.u if signal is None else signal
        output = np.zeros(len(self.y), lines.dtype)
        if len(taps) <= MOST_GATHERED:
            add_taps(lines.ravel(), self.starts(taps), np.ascontiguousarray(coef, lines.dtype), output)
            return output
        for line, (lags, own, _) in zip(
            lines, Response(taps, coef, 0.0).by_input(len(lines), self.width), strict=True
        ):
            if len(lags):
                first, last = int(lags.min()), int(lags.max())
                used, response = (
                    line[len(line) - len(output) - last : len(line) - first],
                    np.zeros(last - first + 1, line.dtype),
                )
                response[lags - first], size = own, fast_length(len(used), line)
                whole = signal_of(spectrum_of(used, size) * spectrum_of(response, size), size, line)
                output += whole[last - first : len(used)]
        return output

    def baseline(self, response: Response) -> Value:
        """What the taps give while each input stands at its centre."""
        if len(self.u) == 1:
            return self.centres[0] * response.coef.sum()
        return response.coef @ self.centres[response.taps // self.width]

    def residual(self, response: Response) -> Values:
        offset = response.constant + self.baseline(response)
        return np.asarray(self.y - offset - self.filtered(response.taps, response.coef))

    def blindness(self, response: Response) -> Floats | None:
        """For each row, the power gain of the taps whose input is missing."""
        if self.holes is None:
            return None
        return self.filtered(response.taps, self.gains(response.taps, response.coef), self.holes)

    def tail(self, count: int) -> "Stretch":
        """The newest rows."""
        cut = max(len(self.y) - count, 0)
        holes = None if self.holes is None else self.holes[:, cut:]
        rows = (self.y[cut:], self.errors[cut:], self.weights[cut:], self.rates[cut:])
        return Stretch(self.u[:, cut:], holes, self.centres, self.powers, *rows)


def stretch_of(history: History, start: int, stop: int) -> Stretch:
    past, width, dtype = history.now["past"].item(), history.now["width"].item(), history.inputs.dtype
    u = np.empty((len(history.lines), stop - start + width - 1), dtype)
    centres, powers, holes = np.zeros(len(u), dtype), np.zeros(len(u)), None
    for i, delay in enumerate(history.lines["delay"].tolist()):
        reached = slice(past + start - delay - width + 1, past + stop - delay)
        line, values, known = u[i], history.inputs[i, reached], history.known[i, reached]
        count = int(np.count_nonzero(known))
        centres[i] = (values.sum() if count == len(line) else values @ known) / max(count, 1)
        np.subtract(values, centres[i], out=line)
        if count < len(line):
            holes = np.zeros(u.shape) if holes is None else holes
            holes[i] = 1 - known
            line *= known
        powers[i] = energy_of(line) / max(count, 1)
        if count and not known[0]:
            # Before its first readings the input is taken to have been like them. A jump there could pass for a step.
            first = int(known.argmax())
            line[:first] = line[first : first + FIRST_READINGS].mean()
    rows = (
        history.outputs[start:stop],
        history.errors[start:stop],
        history.weights[start:stop].astype(np.float64),
    )
    return Stretch(u, holes, centres, powers, *rows, history.rates[start:stop])


def newest(history: History, rows: int | None = None) -> Stretch:
    """The newest rows, or all."""
    stop = int(history.now["rows"][0])
    return stretch_of(history, 0 if rows is None else max(stop - rows, 0), stop)
