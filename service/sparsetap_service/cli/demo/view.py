"""The demo's screen: true against estimated taps, and the error over time."""

from collections import deque

import numpy as np
from rich.console import Console, ConsoleOptions, Group, RenderResult
from rich.panel import Panel
from rich.text import Text

from sparsetap import Model
from sparsetap.arrays import Floats

from .channel import RATE, TAPS, Channel

TRUE, ESTIMATE = "bold yellow", "cyan"
MARGIN = 6
"""Columns for the scale, left of the chart."""
OTHER_LINES = 12
"""Lines of the screen that are not bars, the prompt included."""
MAX_HALF = 10
"""Lines for each sign, at most."""
SPARKS = "▁▂▃▄▅▆▇█"
FLOOR_DB = -40
"""The error that the lowest spark stands for. The highest is 0 dB, as wrong as no model."""
SPARK_EVERY = RATE // 4


class View:
    def __init__(self, url: str) -> None:
        self._url = url
        self._true = self._estimate = np.zeros(TAPS)
        self._history: deque[float] = deque(maxlen=2 * TAPS)
        self._next_spark = 0
        self._state = self._last_change = self._arrivals = ""
        self._error = 0.0

    def update(self, channel: Channel, model: Model) -> None:
        self._true, self._estimate, self._last_change = channel.taps, model.coef, channel.last_change
        self._error = float(10 * np.log10(np.sum((self._estimate - self._true) ** 2) / np.sum(self._true**2)))
        if model.samples >= self._next_spark:
            self._history.append(self._error)
            self._next_spark += SPARK_EVERY
            delays = [f"{1000 * arrival['delay']:.0f}" for arrival in model.summary()["arrivals"]]
            self._arrivals = f"echoes at {', '.join(delays)} ms" * bool(delays)
        found = np.count_nonzero(self._estimate * self._true)
        self._state = (
            f"{model.health.replace('_', ' ')}, {model.samples:,} samples, "
            f"{found} of {np.count_nonzero(self._true)} taps found, "
            f"{np.count_nonzero(self._estimate) - found} extra, error {self._error:.0f} dB"
        )

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        half = min(MAX_HALF, max(2, (console.height - OTHER_LINES) // 2))
        wide = 2 if options.max_width >= 2 * TAPS + MARGIN + 4 else 1
        levels = np.interp(list(self._history)[-wide * TAPS :], (FLOOR_DB, 0), (0, len(SPARKS) - 1))
        indent = " " * MARGIN
        lines = [
            Text.assemble(
                indent, ("o", TRUE), " true   ", ("█", ESTIMATE), " estimated   ", (self._last_change, "dim")
            ),
            Text(),
            *_chart(self._true, self._estimate, half, wide),
            Text("tap".ljust(MARGIN) + "".join(str(tap).ljust(8 * wide) for tap in range(0, TAPS, 8)), "dim"),
            Text(),
            Text.assemble(
                ("error".ljust(MARGIN), "dim"), ("".join(SPARKS[round(x)] for x in levels), "magenta")
            ),
            Text(indent + self._arrivals, "bold"),
            Text(indent + self._state, "bold"),
        ]
        for line in lines:
            line.no_wrap, line.overflow = True, "crop"
        yield Panel(
            Group(*lines),
            title="sparsetap: a sparse channel, learnt from noisy input and output",
            subtitle=f"{self._url}/docs   Ctrl-C stops",
            border_style="blue",
            expand=False,
        )


def _chart(true: Floats, estimate: Floats, half: int, wide: int) -> list[Text]:
    """Bars from -1 to 1, `half` lines each way, with a mark where each should end."""
    lines = []
    for row in range(half, -half - 1, -1):
        line = Text(f"{row / half:+.0f} ┤".rjust(MARGIN) if abs(row) == half else "│".rjust(MARGIN), "dim")
        if row == 0:
            line = Text("0 ┼".rjust(MARGIN), "dim")
        line = Text.assemble(line)
        for target, value in zip(true, estimate, strict=True):
            line.append(*_cell(row, target * half, value * half))
            line.append((" " if row else "─") * (wide - 1), "dim")
        lines.append(line)
    return lines


def _cell(row: int, target: float, value: float) -> tuple[str, str]:
    """One character of the chart. `target` and `value` are heights in lines."""
    if row == 0:
        return ("┼", ESTIMATE) if value else ("─", "dim")
    if target and row == np.sign(target) * np.ceil(abs(target)):
        return "o", TRUE
    filled = value * np.sign(row) - abs(row) + 1
    if filled >= 0.75:
        return "█", ESTIMATE
    return ("▄" if row > 0 else "▀", ESTIMATE) if filled >= 0.25 else (" ", "")
