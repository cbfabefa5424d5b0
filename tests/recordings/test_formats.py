"""Binary formats and archives, written by libraries other than the reader's where there are any."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from contextlib import suppress

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat, wavfile

from sparsetap.recordings import RecordingError, Sound, read_upload
from tests.recordings.plant import COUNT, NAMED, TRUE, U, Y, assert_samples, rows, said, text

CSV = text("time,valve,flow", rows(np.arange(COUNT) / 4))
FRAME = pd.DataFrame(
    {"valve": U, "flow": Y}, pd.date_range("2026-03-10", periods=COUNT, freq="250ms", name="at")
)
PCM = (1000 * TRUE).round().astype(np.int16)


def saved(save, *arguments, **named):
    save(file := io.BytesIO(), *arguments, **named)
    return file.getvalue()


def zipped(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def hdf5(file, fill, **options):
    with h5py.File(file, "w", **options) as root:
        fill(root)


def channels(root):
    root.attrs["sample_rate"] = 4
    root["run/valve"], root["run/flow"] = U[None], Y[None]


def tdms(file):
    with nptdms.TdmsWriter(file) as writer:
        about = {"wf_increment": 0.25, "unit_string": "V"}
        writer.write_segment(
            [nptdms.ChannelObject("rig", name, data, about) for name, data in (("valve", U), ("flow", Y))]
        )


def workbook(file):
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"note": ["about"]}).to_excel(book, sheet_name="Cover")
        FRAME[::-1].to_excel(book, sheet_name="Data", startrow=2)


FORMATS = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: saved(zipped, **{"README.txt": "hello", "run.csv": CSV}),
    "xlsx": lambda: saved(workbook),
    "Parquet": lambda: saved(FRAME[::-1].tz_localize("UTC").to_parquet),
    "HDF5": lambda: saved(hdf5, channels),
    "MAT 7.3": lambda: b"MATLAB 7.3 MAT-file".ljust(512) + saved(hdf5, channels, userblock_size=512)[512:],
    "MAT 4": lambda: saved(savemat, {"valve": U, "flow": Y, "fs": 4.0}, format="4"),
    "NPZ": lambda: saved(np.savez_compressed, t=np.arange(COUNT) / 4, valve=U, flow=Y),
    "NPY": lambda: saved(np.save, FRAME.to_records()),
    "TDMS": lambda: saved(tdms),
}


@pytest.mark.parametrize("make", FORMATS.values(), ids=list(FORMATS))
def test_every_format_gives_the_samples_and_the_rate(make):
    recording = read_upload(make(), **NAMED)
    assert_samples(recording)
    assert recording.rate == 4


@pytest.mark.parametrize(
    ("kind", "subtype", "bits", "endian"),
    [
        ("FLAC", "PCM_16", 16, None),
        ("FLAC", "PCM_24", 24, None),
        ("WAV", "PCM_24", 24, "BIG"),
        ("RF64", "PCM_16", 16, None),
        ("WAVEX", "PCM_32", 32, None),
    ],
)
def test_sound_stays_as_stored(kind, subtype, bits, endian):
    recording = read_upload(saved(soundfile.write, PCM, 8000, subtype, endian, kind))
    assert_samples(recording, PCM * 2.0 ** (bits - 16))
    assert (recording.rate, recording.sound) == (
        8000,
        Sound("FLAC" if kind == "FLAC" else "WAV", subtype, bits),
    )
    assert not recording.notices


@pytest.mark.parametrize("law", ["ULAW", "ALAW"])
def test_companded_sound_is_expanded(law):
    recording = read_upload(saved(soundfile.write, PCM, 8000, law, format="WAV"))
    np.testing.assert_allclose(recording.y, PCM[:, 1], rtol=0.04, atol=16)
    assert recording.sound.subtype == law


@pytest.mark.parametrize("stated", [0, 400, 2**32 - 1])
def test_an_unfinished_wav_is_read_to_its_end(stated):
    data = saved(wavfile.write, 8000, PCM)
    recording = read_upload(data[:4] + bytes(4) + data[8:40] + stated.to_bytes(4, "little") + data[44:])
    assert_samples(recording, PCM)
    assert "than its header says" in said(recording)


def far_cell(file):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(file)


ZEROS = np.zeros(2_000_000, np.int16)
BOMBS = {
    "gzip": lambda: gzip.compress(b"0,0\n" * 300_000),
    "zip": lambda: saved(zipped, a=b"0,0\n" * 300_000),
    "xlsx": lambda: saved(far_cell),
    "Parquet": lambda: saved(pd.DataFrame({"u": ZEROS, "y": ZEROS}).to_parquet),
    "HDF5": lambda: saved(hdf5, lambda root: root.create_dataset("u", (10**9, 2), "f8", chunks=True)),
    "FLAC": lambda: saved(soundfile.write, ZEROS, 8000, format="FLAC"),
    "MAT": lambda: saved(savemat, {"u": ZEROS}, do_compression=True),
}


@pytest.mark.parametrize("make", BOMBS.values(), ids=list(BOMBS))
def test_an_upload_is_limited_unpacked(make):
    with pytest.raises(RecordingError, match=r"unpacks to .* the limit is 1,000,000"):
        read_upload(make(), max_bytes=10**6)


def test_short_variables_are_not_padded():
    short = {f"x{number}": np.zeros(2, np.int8) for number in range(100)}
    data = saved(np.savez_compressed, u=ZEROS[:100_000], y=ZEROS[:100_000], **short)
    assert len(read_upload(data, max_bytes=10**6)) == 100_000


@pytest.mark.parametrize("name", ["linked", "stored", "virtual"])
def test_hdf5_reaches_no_other_file(tmp_path, name):
    hdf5(other := str(tmp_path / "other.h5"), channels)
    U.tofile(tmp_path / "raw")

    def fill(root):
        root["y"], root["linked"] = Y, h5py.ExternalLink(other, "run/valve")
        root.create_dataset("stored", U.shape, "f8", external=[(str(tmp_path / "raw"), 0, U.nbytes)])
        layout = h5py.VirtualLayout((1, COUNT), "f8")
        layout[:] = h5py.VirtualSource(other, "run/valve", (1, COUNT))
        root.create_virtual_dataset("virtual", layout)

    hdf5(tmp_path / "upload", fill)
    with pytest.raises(RecordingError, match=f'no column "{name}"'):
        read_upload((tmp_path / "upload").read_bytes(), u=name)


def test_a_part_of_an_archive_is_chosen():
    data = saved(zipped, a=b"1,2\n", b=CSV)
    with pytest.raises(RecordingError, match='"a", "b"; choose one with --sheet'):
        read_upload(data)
    assert_samples(read_upload(data, sheet="b"))


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1", "xls"),
        (b"\x80\x04\x95", "pickle"),
        (bytes(range(256)), "00 01 02"),
    ],
)
def test_an_unknown_format_is_named(data, named):
    with pytest.raises(RecordingError, match=named):
        read_upload(data)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(RecordingError, match=r"pip install 'sparsetap\[formats\]'"):
        read_upload(b"TDSm")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [FORMATS["NPY"], FORMATS["NPZ"], FORMATS["zip"], lambda: saved(wavfile.write, 8000, PCM)],
    ids=["NPY", "NPZ", "zip", "WAV"],
)
def test_a_damaged_header_is_read_or_refused(make):
    rng, whole = np.random.default_rng(0), np.frombuffer(make(), np.uint8)
    for _ in range(60):
        data = whole.copy()
        data[rng.integers(-60, 100, 2)] = rng.choice([0, 1, 48, 57, 255], 2)
        with suppress(RecordingError):
            assert len(read_upload(data.tobytes(), max_bytes=10**6)) > 0
