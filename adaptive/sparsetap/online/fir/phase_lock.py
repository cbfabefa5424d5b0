"""Following a carrier: a phase-locked loop of the second order, which sets its own two gains.

A complex output is taken to be exp(j·phase) times that of the taps, plus a `level` that does not turn: the
receiver's own offset. The estimators see the output with both taken out, so to them the channel stands still.

A loop with the best gains leaves phase errors that are white. So each gain rises while the errors agree with their
own recent mean over its time scale, and falls while they oppose it. Under a steady carrier both fall like 1 / time.
"""

import cmath
import math

from ...arrays import Value, Values
from ...numerics.jit import Record, inline, kernel, records
from ...numerics.vectors import TINY, square
from .history import History, Response

NARROWEST, WIDEST = 1e-4, 0.4
"""Bounds on the share of a phase error that is corrected at once."""
DAMPING = 0.4
"""The frequency follows at most this share as fast as the phase."""
ADAPTATION = 0.1
"""The most by which one sample changes a gain, as a share of it."""
LARGEST_ERROR = 2.0
"""Radians. Noise can give more, and a turn cannot."""
SCATTER_SPAN, LEVEL_SPAN = 128, 4096
"""Samples over which the phase errors' variance and the level are measured."""
SIGNIFICANT = 4.0
"""Standard errors that an offset needs to be reported."""
SLIP_SPAN, SLIP = 128, 4.5
"""The phase is slipping if its mean error over so many samples passes this many standard errors."""


def new_lock() -> Record:
    """`phase` is that of the last sample and `frequency` its step, in radians. `gain` and `pull` are their rates.

    `slipped` asks the engine to look for a carrier, which it does not before `look_at`.
    """
    return records(
        on=0, age=0, phase=0.0, frequency=0.0, turn=1 + 0j, level=0j, last=0j,
        gain=0.0, pull=0.0, recent=0.0, lasting=0.0, scatter=0.0,
        slip=0.0, slipped=0, look_at=0,
    )  # fmt: skip


def engage(lock: Record, frequency: float, phase: float, level: complex, rows: int) -> None:
    """Start from a carrier that is known as well as so many `rows` tell."""
    gain = min(max(4 / rows, NARROWEST), WIDEST)
    lock[["on", "age", "frequency", "level", "gain", "pull"]] = (
        1,
        rows,
        frequency,
        level,
        gain,
        DAMPING * gain,
    )
    lock[["phase", "turn", "recent", "lasting", "scatter", "slip"]] = phase, cmath.exp(1j * phase), 0, 0, 0, 0


def offset_of(lock: Record) -> float:
    """In cycles a sample, or 0 unless it stands out from the loop's own wandering."""
    now = lock[0]
    frequency, error = (
        math.remainder(now["frequency"], math.tau),
        now["gain"] * math.sqrt(now["scatter"] * now["pull"] / 2),
    )
    return frequency / math.tau if abs(frequency) > SIGNIFICANT * error else 0.0


def as_received(response: Response, lock: Record | None) -> Response:
    """The estimators' response as it holds for the output itself, at the last sample."""
    if lock is None or not lock["on"][0]:
        return response
    turn = cmath.exp(1j * lock["phase"][0])
    return Response(response.taps, turn * response.coef, complex(turn * response.constant + lock["level"][0]))


def skip(lock: Record, samples: int | None) -> None:
    """Let `samples` pass unseen, or an unknown number. The phase is then less sure."""
    now = lock[0]
    now["phase"] = math.remainder(now["phase"] + now["frequency"] * min(samples or 0, 2**53), math.tau)
    if samples is None or samples * now["gain"] > 1:
        now["gain"] = max(now["gain"], 0.25 * WIDEST)


@inline
def _advance(now: Record) -> None:
    now.phase += now.frequency
    if abs(now.phase) > math.pi:
        now.phase -= math.tau * math.floor(now.phase / math.tau + 0.5)
    now.turn = complex(math.cos(now.phase), math.sin(now.phase))


@inline
def _lead(now: Record, error: Value, signal: Value, power: float) -> float:
    """The phase error that an `error` shows, beside the `signal` that was predicted, whose `power` is usual."""
    lead = min(max((error * signal.conjugate()).imag / (power + TINY), -LARGEST_ERROR), LARGEST_ERROR)
    now.scatter += (lead * lead + TINY - now.scatter) * (1.0 / SCATTER_SPAN if now.scatter else 1.0)
    now.slip += (lead + TINY - now.slip) * (1.0 / SLIP_SPAN)
    return float(lead)


@inline
def _correct(now: Record, error: Value, lead: float, absorbed: float) -> None:
    """`absorbed` is the share of a phase error that the taps take up in each sample, so that the loop never sees it."""
    now.age += 1
    now.phase += now.gain * lead
    now.frequency += (now.gain + absorbed) * now.pull * lead
    now.level += error * now.turn * (1.0 / min(now.age, LEVEL_SPAN))
    scaled = lead / now.scatter
    gain = now.gain * (1.0 + ADAPTATION * min(max(scaled * now.recent, -1.0), 1.0))
    pull = now.pull * (1.0 + ADAPTATION * min(max(scaled * now.lasting, -1.0), 1.0))
    now.recent += now.gain * (lead + TINY - now.recent)
    now.lasting += now.pull * (lead + TINY - now.lasting)
    now.gain = min(max(gain, NARROWEST), WIDEST)
    now.pull = min(max(pull, DAMPING * NARROWEST), DAMPING * now.gain)


@inline
def enter(now: Record, noise: Record, output: Value, guess: Value) -> tuple[Value, Value]:
    """Move on by a sample. Returns the output as the estimators see it, and their `guess` as the user does."""
    if not now.on:
        return output, guess
    _advance(now)
    still = (output - now.level) * now.turn.conjugate()
    if output == now.last:
        noise.last_output = still  # A sensor that sticks must still be seen to.
    now.last = output
    return still, guess * now.turn + now.level


@inline
def leave(now: Record, noise: Record, history: History, output: Value, guess: Value, window: float) -> None:
    """Learn from the row that was just weighed. `window` is that of the taps, or 0 if there are none."""
    row = history.now[0].rows
    error, weight = history.errors[row], history.weights[row]
    judged = square(error) < math.inf
    history.received[row] = output if judged or weight > 0.0 else math.nan
    # Loud errors count in full: when the carrier slips they are all loud.
    if window and judged and weight > 0.0 and not noise.silent_for:
        lead = _lead(now, error, guess - noise.centre, max(noise.level, noise.usual_level))
        if now.on:
            _correct(now, error, lead, 1.0 / window)
        now.slipped = (
            2 * SLIP_SPAN * now.slip**2 > SLIP**2 * now.scatter and history.now[0].clock >= now.look_at
        )


@kernel
def replay(
    lock: Record, outputs: Values, guesses: Values, centre: complex, power: float, still: Values
) -> None:
    """Run the loop over known rows, and write the outputs into `still` as it leaves them."""
    now = lock[0]
    for k in range(len(outputs)):
        _advance(now)
        still[k] = (outputs[k] - now.level) * now.turn.conjugate()
        error = still[k] - guesses[k]
        if square(error) < math.inf:
            _correct(now, error, _lead(now, error, guesses[k] - centre, power), 0.0)
