"""The recent samples, kept so that a tap can be judged in hindsight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...arrays import Floats, Ints
from ...dictionary.terms import CONSTANT, lag_name
from ...numerics.jit import Record, kernel, records
from ...numerics.vectors import TINY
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
MOST_GATHERED = 48
"""More taps than this are applied by transforms."""


class Response(NamedTuple):
    """Taps, counted from the first candidate lag, and the constant that goes with them."""

    taps: Ints
    coef: Floats
    constant: float

    def terms(self, lags: range) -> dict[str, float]:
        order = np.argsort(self.taps)
        names = map(lag_name, (self.taps[order] + lags.start).tolist())
        return dict(zip(names, self.coef[order].tolist(), strict=True)) | {CONSTANT: self.constant}


class Copy(NamedTuple):
    """A response as it stood, in a form that a checkpoint can hold."""

    coef: Floats
    """The constant, then every candidate tap."""

    def keep(self, response: Response) -> None:
        self.coef[:] = 0.0
        self.coef[0], self.coef[1 + response.taps] = response.constant, response.coef

    def distance(self, response: Response, centre: float, power: float) -> tuple[float, float]:
        """For an input of this mean and variance: the most by which their taps' outputs differ, and their baselines."""
        apart = self.coef[1:].copy()
        apart[response.taps] -= response.coef
        return float(np.abs(apart).sum() * power**0.5), float(
            abs(self.coef[0] - response.constant + centre * apart.sum())
        )

    def response(self) -> Response:
        taps = np.flatnonzero(self.coef[1:] != 0)
        return Response(taps, self.coef[1 + taps], float(self.coef[0]))


class History(NamedTuple):
    """Oldest first. A row is one sample; `now.rows` are in use, and the input of row r is at `now.past + r`."""

    now: Record
    inputs: Floats
    """A missing one is replaced by the running mean."""
    known: NDArray[np.uint8]
    doubted: Floats
    """The last run of inputs that the screen refused, in case the output answers them."""
    outputs: Floats
    """A missing one is replaced by its prediction."""
    errors: Floats
    """Of the predictions. NaN where the output, or an input that the prediction needed, is missing."""
    weights: NDArray[np.float32]
    rates: NDArray[np.float32]
    """The share of the past that was forgotten at each row."""


class Rows(NamedTuple):
    """What screening may change, for every row. An input that is missing is NaN."""

    inputs: Floats
    weights: NDArray[np.float32]
    errors: Floats


def rows_kept(spec: FirSpec) -> int:
    if spec.forgetting == "auto" or spec.learnt:
        return MOST_KEPT
    window = window_of(spec.forgetting)
    return int(
        min(max(2 * window, min(4 * window, 32 * len(spec.lags)), 3 * len(spec.lags), FEWEST_KEPT), MOST_KEPT)
    )


def room_of(spec: FirSpec) -> int:
    """Rows beyond those kept spare the work of making room, which a small filter would rather do than pay for."""
    return rows_kept(spec) + min(max(20 * len(spec.lags), 640), 4096)


def memory_needed(spec: FirSpec) -> int:
    return 9 * (spec.lags.stop + MARGIN) + 33 * room_of(spec)


def new_history(spec: FirSpec) -> History:
    """`clock` counts every row there has been, and `whole_from` is the time since which no input is missing."""
    past, room = spec.lags.stop + MARGIN, room_of(spec)
    now = records(past=past, kept=rows_kept(spec), rows=0, clock=0, whole_from=0, doubted_at=0, doubted=0)
    inputs, known = np.zeros(past + room), np.zeros(past + room, np.uint8)
    weights, rates = np.zeros(room, np.float32), np.zeros(room, np.float32)
    return History(now, inputs, known, np.zeros(MOST_DOUBTED), np.zeros(room), np.zeros(room), weights, rates)


def carry_over(source: History, target: History, keep: int) -> None:
    """Make the newest `keep` rows of `source` the only ones of `target`, which may be the same history."""
    past, rows = int(source.now["past"][0]), int(source.now["rows"][0])
    for name, extra in (
        ("inputs", past),
        ("known", past),
        ("outputs", 0),
        ("errors", 0),
        ("weights", 0),
        ("rates", 0),
    ):
        array = getattr(target, name)
        array[: extra + keep] = getattr(source, name)[rows - keep : extra + rows]
        array[extra + keep :] = 0
    if target is not source:
        target.now[:], target.doubted[:] = source.now, source.doubted
    target.now["rows"] = keep


def past_inputs(history: History, count: int) -> Floats:
    """The newest inputs, with NaN for those missing."""
    end = history.now["past"][0] + history.now["rows"][0]
    return np.where(history.known[end - count : end], history.inputs[end - count : end], np.nan)


def set_inputs(history: History, inputs: Floats) -> None:
    """Overwrite the newest inputs, and replace all that are missing by the mean of the rest."""
    end = history.now["past"][0] + history.now["rows"][0]
    history.inputs[end - len(inputs) : end], history.known[end - len(inputs) : end] = (
        inputs,
        np.isfinite(inputs),
    )
    known = history.known[:end].view(bool)
    history.inputs[:end][~known] = history.inputs[:end][known].mean() if known.any() else 0.0
    holes = np.flatnonzero(~known)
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


@dataclass
class Stretch:
    """Consecutive rows as a regression on taps, which are counted from the first candidate lag."""

    u: Floats
    """All that the rows' taps reach, measured from `centre`. Missing inputs are guessed."""
    holes: Floats | None
    """1 where `u` is missing, if it ever is."""
    centre: float
    power: float
    y: Floats
    errors: Floats
    weights: Floats
    rates: NDArray[np.float32]

    def ages(self) -> Floats:
        """The share of each row's weight that is not forgotten at the last. First comes that of all before."""
        ages = np.ones(len(self.y) + 1)
        age_rows(self.rates, ages)
        return ages

    def columns(self, taps: Ints, signal: Floats | None = None) -> Floats:
        """One row a tap: its values in `u`, or in another signal that is aligned with it."""
        line = self.u if signal is None else signal
        reach = len(line) - len(self.y) + 1
        columns = np.empty((len(taps), len(self.y)))
        for column, start in zip(columns, (reach - 1 - taps).tolist(), strict=True):
            column[:] = line[start : start + len(column)]
        return columns

    def filtered(self, taps: Ints, coef: Floats, signal: Floats | None = None) -> Floats:
        """`coef @ columns(taps, signal)`, however many taps there are."""
        if len(taps) <= MOST_GATHERED:
            return coef @ self.columns(taps, signal)
        line, first, last = self.u if signal is None else signal, int(taps.min()), int(taps.max())
        line, response = line[len(line) - len(self.y) - last : len(line) - first], np.zeros(last - first + 1)
        response[taps - first], size = coef, fft.next_fast_len(len(line), real=True)
        whole: Floats = fft.irfft(fft.rfft(line, size) * fft.rfft(response, size), size)
        return whole[last - first : len(line)]

    def residual(self, response: Response) -> Floats:
        offset = response.constant + self.centre * response.coef.sum()
        return self.y - float(offset) - self.filtered(response.taps, response.coef)

    def blindness(self, response: Response) -> Floats | None:
        """For each row, the power gain of the taps whose input is missing."""
        return None if self.holes is None else self.filtered(response.taps, response.coef**2, self.holes)

    def tail(self, count: int) -> "Stretch":
        """The newest rows."""
        cut = max(len(self.y) - count, 0)
        holes = None if self.holes is None else self.holes[cut:]
        rows = (self.y[cut:], self.errors[cut:], self.weights[cut:], self.rates[cut:])
        return Stretch(self.u[cut:], holes, self.centre, self.power, *rows)


def stretch_of(history: History, lags: range, start: int, stop: int) -> Stretch:
    past = history.now["past"][0]
    reached = slice(past + start - lags.stop + 1, past + stop - lags.start)
    u, known = history.inputs[reached], history.known[reached]
    count = int(np.count_nonzero(known))
    holes = None if count == len(u) else (1 - known).astype(np.float64)
    centre = float(u.sum() if holes is None else u @ known) / max(count, 1)
    u = u - centre if holes is None else (u - centre) * known
    power = float(u @ u) / max(count, 1)
    if count and not known[0]:
        # Before its first readings the input is taken to have been like them. A jump there could pass for a step.
        first = int(known.argmax())
        u[:first] = u[first : first + FIRST_READINGS].mean()
    rows = (
        history.outputs[start:stop],
        history.errors[start:stop],
        history.weights[start:stop].astype(np.float64),
    )
    return Stretch(u, holes, centre, power, *rows, history.rates[start:stop])


def newest(history: History, lags: range, rows: int | None = None) -> Stretch:
    """The newest rows, or all."""
    stop = int(history.now["rows"][0])
    return stretch_of(history, lags, 0 if rows is None else max(stop - rows, 0), stop)
