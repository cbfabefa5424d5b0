"""A table gives the same samples however it was saved, or a message that says why not."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy.io import savemat

from sparsetap.recordings import RecordingError, read_recording, read_upload

U, Y = [1.5, -0.25, 1200.0, 3.0, 0.125, 7.5], [2.0, np.nan, -0.5, 1e-05, 4.75, 6.5]
BODY = "".join(f"{u},{'' if np.isnan(y) else y}\n" for u, y in zip(U, Y, strict=True))
CLEAN = "heat,temp\n" + BODY


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def timed(stamps):
    return "Time,heat,temp\n" + "".join(f"{t},{line}\n" for t, line in zip(stamps, BODY.split(), strict=True))


FORMS = {
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "semicolons and decimal commas": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("1200", "1.200")
    .encode(),
    "quoted decimal commas": (
        '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1]
    ).encode(),
    "Excel's hint": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "title and units": ("Prüfstand 4, Halle B\n\nRate,10\n" + CLEAN.replace("\n", "\nV,°C\n", 1)).encode(
        "cp1252"
    ),
    "units in the names": CLEAN.replace("heat,temp", "HEAT (V), Temp [°C]").encode(),
    "commented names, spaces": ("# " + CLEAN.replace(",\n", ",nan\n").replace(",", "   ")).encode(),
    "trailing commas, CR, footer": (CLEAN.replace("\n", ",\r") + ",,\rEnd of log\r").encode(),
    "a spreadsheet error in the time": timed([0, "#DIV/0!", 2, 3, 4, 5]).encode(),
    "newest first": "\n".join(["Time,heat,temp", *timed(range(6)).split()[:0:-1]]).encode(),
    "typeset minus": CLEAN.replace("-", "−").encode(),
    "dates": timed(f"2026-01-01T00:00:0{k}" for k in range(6)).encode(),
    "NPZ": saved(np.savez_compressed, heat=U, temp=Y, rate=10),
    "MAT": saved(savemat, {"heat": U, "temp": np.c_[Y], "note": "x"}, do_compression=True),
    "MAT structure": saved(savemat, {"run": {"heat": U, "temp": Y}}),
}


@pytest.mark.parametrize("data", FORMS.values(), ids=list(FORMS))
@pytest.mark.parametrize("choice", [{"u": "heat", "y": "temp"}, {}], ids=["named", "unnamed"])
def test_every_form_gives_the_clean_samples(data, choice):
    recording = read_upload(data, **choice)
    np.testing.assert_array_equal(np.c_[recording.u, recording.y], np.c_[U, Y])


@pytest.mark.parametrize("table", [np.c_[U, Y], np.array([U, Y])])
def test_time_runs_along_the_longer_side_of_a_matrix(table):
    np.testing.assert_array_equal(read_upload(saved(np.save, table)).y, Y)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (CLEAN.replace("1.5", "1.5x").encode(), 'line 2, column "heat": "1.5x" is not a number'),
        (b"u;y\n1,234;5\n2,500;6\n", "could be 1234 or 1.234"),
        (CLEAN.replace(".", ",").encode(), "line 2 has 4 cells"),
        (saved(np.save, np.array([{}])), "cannot be read"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
    ],
    ids=["typo", "ambiguous", "commas twice over", "objects", "HDF5"],
)
def test_what_cannot_be_read_says_why(data, said):
    with pytest.raises(RecordingError, match=said):
        read_upload(data)


def test_uneven_time_is_pointed_out():
    assert any("line 5" in notice for notice in read_upload(timed([0, 1, 2, 7, 8, 9]).encode()).notices)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    some.sampled_from(list(FORMS.values())), some.integers(0, 300), some.binary(max_size=4), some.booleans()
)
def test_a_damaged_file_is_read_or_refused(data, at, noise, cut):
    try:
        recording = read_upload(data[:at] + noise + (b"" if cut else data[at + 1 :]))
    except RecordingError:
        return
    assert len(recording.u) == len(recording.y) > 0


PUBLIC = {
    "dryer.dat": 1000,
    "gas-furnace.csv": 296,
    "housing.data": 506,
    "pHdata.dat": 2001,
    "tanks.csv": 1024,
}


@pytest.mark.parametrize(("name", "rows"), (PUBLIC | {"silverbox.csv": 131_072, "g168-d2.txt": 64}).items())
def test_public_recordings_load(name, rows):
    path = Path(os.environ.get("SPARSETAP_RECORDINGS", ""), name)
    if not path.is_file():
        pytest.skip(f"SPARSETAP_RECORDINGS does not hold {name}")
    recording = read_recording(path, y=1, inputs=0)
    assert len(recording) == rows
    assert np.isfinite(recording.y).all()
