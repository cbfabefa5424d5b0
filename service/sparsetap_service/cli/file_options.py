"""The options that say how to read a recording, declared once for `run`, `send` and `fit`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .groups import grouped
from .terminal import say

if TYPE_CHECKING:
    from sparsetap.recordings import OpenRecording
    from sparsetap.specs import AnySpec


@dataclass(frozen=True)
class FileOptions:
    """Each field is an option, and the reader's argument of the same name."""

    u: Annotated[
        list[str] | None,
        Option(
            "--u", metavar="COL", help="An input column or series: a name, or a number from 1. Repeatable."
        ),
    ] = None
    y: Annotated[str | None, Option("--y", metavar="COL", help="The output column or series.")] = None
    time: Annotated[
        str | None,
        Option("--time", metavar="COL", help="The time column, or none to take rows as they come."),
    ] = None
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of times that are numbers: ns, us, ms, s, min, h or d.")
    ] = None
    dates: Annotated[
        str | None, Option(metavar="ORDER", help="Of dates such as 01/02/03: dmy, mdy or ymd.")
    ] = None
    resample: Annotated[float | None, Option(metavar="HZ", help="Bring every signal to this rate.")] = None
    missing: Annotated[
        list[str] | None,
        Option(metavar="WORD", help="A word or number that stands for no value. Repeatable."),
    ] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: a point or a comma.")] = (
        None
    )
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet, or a file in a zip.")] = (
        None
    )

    def open(self, file: Path, y_file: Path | None, inputs: int | None) -> "OpenRecording":
        """Read a recording, and tell the user how it was read."""
        from sparsetap.recordings import open_recording

        given = {name: value for name, value in asdict(self).items() if value is not None}
        recording = open_recording(file, y_file, inputs=inputs, **given)
        say(f"{len(recording):,} samples: {recording.origin}", "dim")
        for notice in recording.notices:
            say(f"note: {notice}", "yellow")
        return recording

    def open_for(self, spec: "AnySpec", file: Path, y_file: Path | None) -> tuple["AnySpec", "OpenRecording"]:
        """A recording, and the spec with as many inputs as it has if that was left open."""
        from ..fits.inputs import fixed_inputs, with_inputs

        recording = self.open(file, y_file, fixed_inputs(spec))
        return with_inputs(spec, recording.inputs), recording


with_file_options = grouped(FileOptions, "file_options")
