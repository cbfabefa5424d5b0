"""The options that say how to read a recording, declared once for every command that reads one."""

import functools
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .groups import grouped
from .label_options import LabelOptions, Labels, disagreements, labels_in, merged, rates_differ
from .terminal import say

if TYPE_CHECKING:
    from sparsetap import Model
    from sparsetap.recordings import OpenRecording
    from sparsetap.specs import AnySpec

GUESSED_SECONDS = ", time is taken to be in seconds"
"""What a recording's `origin` says if its time column has no unit."""


@dataclass(frozen=True)
class FileOptions(LabelOptions):
    """Each field is an option. Those declared here are also the reader's arguments of the same names."""

    u: Annotated[
        list[str] | None,
        Option(
            "--u",
            metavar="COL",
            help="An input column or series: a name, a number from 1, or I+jQ. Repeatable.",
        ),
    ] = None
    y: Annotated[
        list[str] | None,
        Option("--y", metavar="COL", help="The output column or series. In fit, repeatable."),
    ] = None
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
    datatype: Annotated[
        str | None, Option(metavar="TYPE", help="Of raw I/Q samples: cf32, cf64, cs16, cs8, cu8 and so on.")
    ] = None
    complex: Annotated[
        bool | None,
        Option(
            "--complex/--real",
            show_default=False,
            help="Whether columns or channels pair up as I and Q. Default: as the file shows.",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sample_rate and self.resample:
            raise ValueError("--sample-rate says what the rate is, and --resample changes it; give only one")

    def open(
        self,
        file: Path,
        y_file: Path | None,
        inputs: int | None,
        *,
        stated: Labels | None = None,
        like: Labels | None = None,
        whose: str = "the model",
        complex: bool | None = None,
    ) -> "OpenRecording":
        """Read a recording, and tell the user how it was read.

        Its labels are those of the options, or else `stated`, or else the file's. It is to be used with something
        whose labels are `like`: those choose the columns, fill in what is still unknown, and are held against it.
        `complex` says whether that thing is complex, if that is settled.
        """
        from sparsetap.recordings import open_recording
        from sparsetap.specs import signal_names

        if {complex, self.complex} == {True, False}:
            flag, kind = ("complex", "real") if self.complex else ("real", "complex")
            raise ValueError(f"--{flag} is given, and {whose} is {kind}")
        settled = self if complex is None else replace(self, complex=complex)
        stated, like, reading = stated or {}, like or {}, settled._reading()
        if len(self.y or ()) > 1:
            raise ValueError(
                "a live filter and a saved model each have one output; give --y once, and run it for each"
            )
        columns = {"u": self.u, "y": self.y[0] if self.y else None}
        columns |= settled._columns_named(like.get("names", ()), file, y_file or file)
        given: dict[str, Any] = {role: choice for role, choice in columns.items() if choice is not None}
        recording = open_recording(file, y_file, inputs=inputs, **given, **reading)
        own = labels_in(recording)
        if recording.names == (*signal_names(recording.inputs)[1:-1], "y"):
            del own["names"]  # They say nothing.
        told = merged(self.labels(recording.inputs), stated)
        labels = merged(told, own, like)
        notes = disagreements(labels, like, whose)
        if rates_differ(told, own) and GUESSED_SECONDS not in recording.origin:
            notes.insert(
                0, f"the file says {own['rate']:g} Hz, and is taken to be at the given {told['rate']:g} Hz"
            )
        recording = replace(
            recording,
            rate=labels.get("rate"),
            names=labels.get("names", ()),
            units=labels.get("units", ()),
            origin=recording.origin.replace(GUESSED_SECONDS, "") if "rate" in told else recording.origin,
            notices=(*recording.notices, *notes),
        )
        say(f"{len(recording):,} samples: {recording.origin}", "dim")
        for notice in recording.notices:
            say(f"note: {notice}", "yellow")
        return recording

    def open_for(
        self, spec: "AnySpec", file: Path, y_file: Path | None, warm: "Model | None" = None
    ) -> tuple["AnySpec", "OpenRecording"]:
        """A recording, and the spec with its number of inputs and its type, where those were left open."""
        from ..fits.inputs import fixed_inputs, with_inputs, with_type

        inputs, like = fixed_inputs(spec), {}
        if warm and warm.spec.inputs == spec.inputs:
            inputs, like = spec.inputs, labels_in(warm.spec)
        elif spec.names or spec.units:
            inputs = spec.inputs
        recording = self.open(
            file,
            y_file,
            inputs,
            stated=labels_in(spec),
            like=like,
            whose="the warm start" if warm else "the spec",
            complex=spec.complex if warm or "complex" in spec.model_fields_set else None,
        )
        return with_type(with_inputs(spec, recording.inputs), recording), recording

    def _reading(self) -> dict[str, Any]:
        names = {field.name for field in fields(self)} - {field.name for field in fields(LabelOptions)}
        return {name: value for name in names - {"u", "y"} if (value := getattr(self, name)) is not None}

    def _columns_named(self, names: tuple[str, ...], u_file: Path, y_file: Path) -> dict[str, Any]:
        """The choices of `u` and `y` that the options leave open, if the files have all of them under `names`."""
        from sparsetap.recordings import list_columns
        from sparsetap.recordings.table import folded

        wanted = {"u": (u_file, names[:-1], self.u), "y": (y_file, names[-1:], self.y)}
        found, listed = {}, functools.cache(lambda path: list_columns(path, **self._reading()))
        for role, (path, own, chosen) in wanted.items():
            if chosen or not own or not all(own):
                continue
            if str(path) == "-" or not path.is_file():  # A pipe can be read only once.
                return {}
            matches = [[c.choice for c in listed(path) if folded(c.name) == folded(name)] for name in own]
            if any(len(match) != 1 for match in matches):
                return {}
            found[role] = [match[0] for match in matches] if role == "u" else matches[0][0]
        return found


with_file_options = grouped(FileOptions, "file_options")


def rate_caveats(recording: "OpenRecording") -> list[str]:
    """What a report must say of the unit of its times."""
    if not recording.rate:
        return ["The recording states no rate; --sample-rate gives these figures in seconds and hertz."]
    if GUESSED_SECONDS in recording.origin:
        return [
            f"The time column has no unit and is taken to be in seconds, which makes {recording.rate:g} Hz; "
            "if it is not, give --time-unit."
        ]
    return []
