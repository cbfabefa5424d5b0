"""From one or two files to the signals `u` and `y`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from ..specs import MAX_NAME, signal_names
from .cells import Numbers
from .columns.catalogue import Catalogue, Signal
from .columns.choice import choose, named_inputs
from .columns.extraction import common_start, extract
from .datatypes import datatype_named
from .formats import open_table, sigmf
from .options import Column, Options, check
from .recording import ColumnInfo, OpenRecording, Recording
from .source import MAX_BYTES, Source, open_source, uploaded
from .spool import Spool
from .table import RecordingError, name_and_unit
from .timing.alignment import align
from .timing.tracks import Track


def read_recording(
    path: str | PathLike[str],
    y_path: str | PathLike[str] | None = None,
    *,
    u: Column | Sequence[Column] = (),
    y: Column | None = None,
    inputs: int | None = None,
    **options: Unpack[Options],
) -> Recording:
    """Read `u` from `path`, and `y` from `y_path` or else the same file. The path "-" is standard input.

    Columns are chosen by name, or by number counted from 1. Without a choice, columns named u (or u1, u2...)
    and y are taken; failing that, a file with just enough columns is read as `u..., y`. `inputs` is how many
    input columns the model takes: by default as many as are chosen or so named, or one. Raises `RecordingError`.
    """
    with open_recording(path, y_path, u=u, y=y, inputs=inputs, **options) as recording:
        return recording.whole()


def open_recording(
    path: str | PathLike[str],
    y_path: str | PathLike[str] | None = None,
    *,
    u: Column | Sequence[Column] = (),
    y: Column | None = None,
    inputs: int | None = None,
    **options: Unpack[Options],
) -> OpenRecording:
    """`read_recording` in bounded memory, for use in `with`. Any fault is raised here, before a sample is given."""
    paths = [Path(path)] if y_path is None or str(path) == str(y_path) == "-" else [Path(path), Path(y_path)]
    with _reading(options, *paths) as opened:
        return _assemble([open_source(each, opened) for each in paths], u, y, inputs, options)


def read_upload(
    data: bytes,
    name: str = "upload",
    *,
    u: Column | Sequence[Column] = (),
    y: Column | None = None,
    inputs: int | None = None,
    y_file: tuple[str, bytes] | None = None,
    max_bytes: int = MAX_BYTES,
    **options: Unpack[Options],
) -> Recording:
    """`read_recording` for the bytes of a file. `name` appears in messages, and may state a type of raw samples.

    `y_file` is the name and the bytes of the output's own file. `max_bytes` limits each, as it is and unpacked.
    """
    with _reading(options, Path(name)) as opened:
        sources = uploaded([(name, data), *([y_file] if y_file else [])], max_bytes, opened)
        return opened.enter_context(_assemble(sources, u, y, inputs, options)).whole()


def list_columns(
    file: str | PathLike[str] | bytes,
    name: str = "upload",
    *,
    max_bytes: int = MAX_BYTES,
    **options: Unpack[Options],
) -> list[ColumnInfo]:
    """What can be chosen from a file, or from an upload's bytes, for which `name` and `max_bytes` are.

    Only the first rows are read, except to find the series of a long table or to confirm an unnamed time column.
    """
    path = Path(name if isinstance(file, bytes) else file)
    with _reading(options, path) as opened:
        source = (
            uploaded([(name, file)], max_bytes, opened)[0]
            if isinstance(file, bytes)
            else open_source(path, opened)
        )
        options["datatype"] = _datatypes([source] * 2, options)[0]
        catalogue = Catalogue(table := open_table(source, options), options)
        if catalogue.long:
            return [ColumnInfo(each.name, each.name, each.unit, "signal") for each in catalogue.signals]
        found, uses = [], Counter(signal.name for signal in catalogue.signals)
        parts = {at for pair in catalogue.pairs for at in pair.columns}
        for at, signal in enumerate(catalogue.signals):
            role, reader = catalogue.survey.role(at), Numbers(table, at, options, strict=False)
            if (
                role == "signal"
                and catalogue.survey.examined(at)
                and catalogue.survey.content(at) == "worded"
            ):
                reader.read(catalogue.survey.preview(at))
            choice = signal.name if signal.name and uses[signal.name] == 1 else str(at + 1 - table.added)
            found.append(
                ColumnInfo(choice, _name(signal), reader.unit or signal.unit, "part" if at in parts else role)
            )
        return found + [
            ColumnInfo(catalogue.choice(pair), pair.name, pair.unit, "signal") for pair in catalogue.pairs
        ]


@contextmanager
def _reading(options: Options, *paths: Path) -> Iterator[ExitStack]:
    check(options)
    try:
        # Files hold infinities and NaN, and arithmetic on them is no cause for a warning.
        with ExitStack() as opened, np.errstate(all="ignore"):
            yield opened
    except OSError as error:
        raise RecordingError(f"cannot read {error.filename or paths[0]}: {error.strerror or error}") from None


def _assemble(
    sources: list[Source],
    u: Column | Sequence[Column],
    y: Column | None,
    inputs: int | None,
    options: Options,
) -> OpenRecording:
    u_asked, y_asked = [u] if isinstance(u, str | int) else list(u), [] if y is None else [y]
    if len(sources) == 2 and sigmf.is_pair(*(str(each.path) for each in sources)):
        sources = sources[:1]
    asked = [u_asked, y_asked] if len(sources) == 2 else [u_asked + y_asked]
    catalogues = [
        Catalogue(open_table(each, options | {"datatype": datatype}), options, own, alone=len(sources) == 1)
        for each, own, datatype in zip(sources, asked, _datatypes(sources, options), strict=True)
    ]
    source, target = catalogues[0], catalogues[-1]
    if inputs is None:
        inputs = len(u_asked) or named_inputs(source)
    if u_asked and len(u_asked) != inputs:
        raise RecordingError(f"the model takes {inputs} input column(s), but u is given {len(u_asked)}")
    u_signals, y_signal = choose(source, target, u_asked, y, inputs)
    picked = [*((source, signal) for signal in u_signals), (target, y_signal)]
    tracks, units = list[Track](), dict[int, str]()
    origin_of_time = common_start([home.table.fields[signal.column] for home, signal in picked])
    for catalogue in catalogues:
        if own := {place: signal for place, (home, signal) in enumerate(picked) if home is catalogue}:
            found, found_units = extract(catalogue, own, paired=len(catalogues) == 2, origin=origin_of_time)
            tracks, units = tracks + found, units | found_units
            catalogue.notices += catalogue.doubts(own.values())
    for track in tracks:
        if not len(track.rows):
            raise RecordingError(
                f"{track.path} holds no samples" + " with a time that can be read" * bool(track.clock)
            )
    origin = ", ".join(
        f"{name} is {home.path.name}" + f" {home.label(signal)}" * (len(home.signals) > 1)
        for name, (home, signal) in zip([*signal_names(inputs)[1:-1], "y"], picked, strict=True)
    )
    origin += ", time is taken to be in seconds" * any(
        t.clock and t.clock.assumed and not t.rate for t in tracks
    )
    samples = align(tracks, options, sources[0].limit // (inputs + 1))
    notices = [text for each in catalogues for text in (*each.table.notices, *each.notices)] + samples.notices
    stored, other = source.table.sound, target.table.sound
    if stored and other and str(stored) != str(other) and not (stored.floating and other.floating):
        notices.append(
            f"{source.path.name} holds {stored} and {target.path.name} {other}; "
            "values are used as stored, so the coefficients include the difference in scale"
        )
    if samples.rows.rows(0, 0).dtype.kind == "c":
        notices += [
            f"{home.path}, {home.label(signal)} is real, and is taken as complex with no imaginary part"
            for home, signal in picked
            if not home.is_complex(signal)
        ]
    notices += _missing(samples.rows, [f"{home.path}, {home.label(signal)}" for home, signal in picked])
    names = _for_a_spec([_name(signal) for _, signal in picked])
    ordered = _for_a_spec([units[place] for place in range(len(picked))])
    return OpenRecording(
        samples.rows, inputs, samples.rate, origin, tuple(notices), names, ordered, target.table.sound
    )


def _datatypes(sources: list[Source], options: Options) -> Sequence[str | None]:
    """What the option says of each file. One type for two files leaves out the one whose name states its own."""
    if not (option := options.get("datatype")):
        return [None] * len(sources)
    if len(given := option.split(",")) > len(sources):
        raise RecordingError(f"--datatype gives {len(given)} types for {len(sources)} file(s)")
    if len(given) == len(sources):
        return given
    stated = [datatype_named(each.name) is not None for each in sources]
    return [None if own and not all(stated) else option for own in stated]


def _missing(rows: Spool, labels: list[str]) -> list[str]:
    counts = np.zeros(len(labels), np.int64)
    for block in rows.blocks():
        if not (finite := np.isfinite(block)).all():
            counts += len(block) - finite.sum(axis=0)
    for label, count in zip(labels, counts, strict=True):
        if count == len(rows):
            raise RecordingError(f"{label}: every value is missing")
    return [
        f"{label}: {count:,} of {len(rows):,} values are missing"
        for label, count in zip(labels, counts, strict=True)
        if count
    ]


def _name(signal: Signal) -> str:
    name, unit = name_and_unit(signal.name)
    return name if unit == signal.unit and name else signal.name


def _for_a_spec(texts: list[str]) -> tuple[str, ...]:
    texts = [text if len(text) <= MAX_NAME and text.isprintable() else "" for text in texts]
    return tuple(texts) if any(texts) else ()
