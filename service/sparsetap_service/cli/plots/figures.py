"""What all pictures share: their frame, their labels, and how they are saved."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from sparsetap import Model
from sparsetap.specs import signal_names

from ..destinations import replacing
from ..tables import with_unit
from ..terminal import say, visible

WIDTH, ROW_HEIGHT, DPI = 10.0, 2.3, 110
TITLE_LINES, TITLE_WIDTH, TITLE_LINE_HEIGHT = 8, 125, 0.2
LONGEST_LABEL = 40
"""Characters of a name or a unit."""


@contextmanager
def figure(path: Path, mosaic: str, title: Sequence[str]) -> Iterator[dict[str, Axes]]:
    """Yields the axes of `mosaic`, by letter, and saves the picture when they are drawn."""
    lines = [line for text in title for line in textwrap.wrap(visible(text), TITLE_WIDTH)]
    lines = lines if len(lines) <= TITLE_LINES else [*lines[: TITLE_LINES - 1], "..."]
    height = ROW_HEIGHT * (mosaic.count(";") + 1) + TITLE_LINE_HEIGHT * len(lines)
    with matplotlib.rc_context({"text.usetex": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # Drawn as boxes.
        drawing = Figure(figsize=(WIDTH, height), layout="constrained")
        drawing.suptitle(plain("\n".join(lines)), x=0.01, horizontalalignment="left", fontsize=10)
        yield drawing.subplot_mosaic(mosaic)
        for axes in drawing.axes:
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            if axes.get_legend_handles_labels()[1]:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
        with replacing(path) as file:
            drawing.savefig(file, format=path.suffix[1:].lower(), dpi=DPI)
    say(f"wrote {path}", "dim")


def plain(text: str) -> str:
    """matplotlib would take what stands between two dollar signs for a formula."""
    return text.replace("$", r"\$")


def label(quantity: str, unit: str | None = None) -> str:
    name, unit = (
        text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"
        for text in (visible(quantity), visible(unit or ""))
    )
    return plain(with_unit(name, unit))


def label_x(axes: Axes, quantity: str, unit: str, prefixed: bool) -> None:
    """With `prefixed`, seconds and hertz go on the ticks, as in "20 µs"."""
    if prefixed := prefixed and unit in ("s", "Hz"):
        axes.xaxis.set_major_formatter(EngFormatter(unit))
    axes.set_xlabel(label(quantity, None if prefixed else unit))


def name_of(model: Model, signal: int) -> str:
    """Inputs count from 1, and the output is 0."""
    return "".join(model.spec.names[signal - 1 :][:1]) or signal_names(model.spec.inputs)[signal]


def output_label(model: Model, quantity: str | None = None) -> str:
    return label(quantity or name_of(model, 0), "".join(model.spec.units[-1:]))
