"""Complex signals in arrays, in cells of text, and in pairs of I and Q columns."""

import io
import json

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from sparsetap.recordings import RecordingError, list_columns, read_upload
from sparsetap.recordings.complex_cells import complex_of
from tests.recordings.plant import COUNT, assert_samples, read, said, samples, text

PARTS = np.random.default_rng(0).normal(size=(COUNT, 4)).round(3)
TRUE = PARTS.view(complex)
TX, RX = TRUE.T


def saved(save, *arguments, **named):
    save(file := io.BytesIO(), *arguments, **named)
    return file.getvalue()


def lines(values=PARTS):
    return [",".join(map(str, row)) for row in values]


def in_hdf5(file, values, matlab=False):
    with h5py.File(file, "w", userblock_size=512 * matlab) as root:
        root["tx"], root["rx"] = np.ascontiguousarray(values.T)
    if matlab:
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file")


COMPOUND = PARTS.view([("real", float), ("imag", float)])
FILES = {
    "npy": saved(np.save, TRUE),
    "npy, big-endian": saved(np.save, TRUE.astype(">c16")),
    "npz": saved(np.savez_compressed, rx=RX, tx=TX),
    "mat 4": saved(savemat, {"tx": TX, "rx": RX}, format="4"),
    "mat 5": saved(savemat, {"capture": {"tx": TX, "rx": RX}}, do_compression=True),
    "mat 7.3": saved(in_hdf5, COMPOUND, matlab=True),
    "hdf5": saved(in_hdf5, TRUE),
    "hdf5, compound": saved(in_hdf5, COMPOUND),
    "numpy": saved(np.savetxt, TRUE),
    "numpy, commas": saved(np.savetxt, TRUE, delimiter=",", header="u,y"),
    "pandas": pd.DataFrame({"tx": TX, "rx": RX}).to_csv().encode(),
    "matlab": text([f"{a:g}{b:+g}i,{c:g}{d:+g}i" for a, b, c, d in PARTS]),
    "spaced": text("u\ty", [f"{a} + {b}i\t{c} - {-d}i".replace("- -", "+ ") for a, b, c, d in PARTS]),
    "octave": text([f" ({a},{b}) ({c},{d})" for a, b, c, d in PARTS]),
    "decimal commas": text("u;y", [f"{a}{b:+}i;{c}{d:+}i".replace(".", ",") for a, b, c, d in PARTS]),
    "json": text([json.dumps({"u": {"re": a, "im": b}, "y": {"re": c, "im": d}}) for a, b, c, d in PARTS]),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_complex_file_needs_no_option(kind):
    recording = read_upload(FILES[kind])
    assert recording.complex
    assert recording.u.dtype == complex
    assert not recording.notices
    assert_samples(recording, TRUE)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(1+2j)", 1 + 2j), ("1e-3-2E+2i", 0.001 - 200j), ("-2j", -2j), ("12j", 12j), ("(1+-2j)", 1 - 2j),
     ("1.0 + 2.0im", 1 + 2j), ("1-j2", 1 - 2j), ("1e+5j", 1e5j), ("(-0-1j)", -1j),
     ("1", None), ("i", None), ("j2", None), ("5 J", None), ("1+2", None), ("(1+2j", None), ("1 2j", None)],
)  # fmt: skip
def test_the_spellings_of_a_cell(cell, value):
    assert complex_of(cell) == value


def test_missing_real_and_cut_cells_among_complex_ones():
    rows = [f"{u},{y}" for u, y in TRUE]
    rows[3], rows[5], rows[-1] = "(nan+nanj),", "2,NaN+NaNi", rows[-1][:-6]
    recording = read_upload(text("u,y", rows)[:-1])
    expected = TRUE[:-1].copy()
    expected[3], expected[5] = np.nan, (2, np.nan)
    assert_samples(recording, expected)
    assert "is cut short" in said(recording)


def test_one_complex_cell_among_real_ones_is_an_error():
    rows = lines(PARTS[:, :2])
    rows[7] = "1,2j"
    with pytest.raises(RecordingError, match=r'line 9, column "y": "2j" is complex.*--complex'):
        read("u,y", rows)
    assert read("u,y", rows, complex=True).y[7] == 2j


@pytest.mark.parametrize(
    ("heading", "names", "doubtful"),
    [
        ("tx_i,tx_q,rx_i,rx_q", ("tx", "rx"), True),
        ("I_in,Q_in,I_out,Q_out", ("in", "out"), True),
        ("Iin,Qin,Iout,Qout", ("in", "out"), True),
        ("txI,txQ,rxI,rxQ", ("tx", "rx"), True),
        ("I,Q,I,Q", (), True),
        ("I1 (V),Q1 (V),I2 (V),Q2 (V)", ("1", "2"), True),
        ("ref (I),ref (Q),echo (I),echo (Q)", ("ref", "echo"), True),
        ("u_re,u_im,y_re,y_im", ("u", "y"), False),
        ("real(x),imag(x),real(y),imag(y)", ("x", "y"), False),
        ("TX Real,TX Imaginary,RX Real,RX Imaginary", ("TX", "RX"), False),
    ],
)
def test_pairs_are_found_by_name(heading, names, doubtful):
    recording = read(heading, lines())
    assert_samples(recording, TRUE)
    assert recording.names == names
    assert ("taken as the I and Q" in said(recording)) == doubtful
    assert not read(heading, lines(), complex=True).notices


def test_pairs_in_any_order_beside_a_time_that_skips():
    rows = lines(np.c_[np.arange(COUNT) / 8, PARTS[:, [3, 1, 2, 0]]])
    recording = read("time (s),rx_q,tx_q,rx_i,tx_i", rows[:50], rows[51:])
    expected = TRUE.copy()
    expected[50] = np.nan
    assert_samples(recording, expected)
    assert recording.rate == 8


def test_a_current_and_a_flow_are_not_paired():
    alone = read("I,Q", lines(PARTS[:, :2]))
    assert not alone.complex
    assert_samples(alone, PARTS[:, :2])
    for heading, values in (
        ("I,Q,T", PARTS[:, :3]),
        ("I_in,Q_in,I_out,Q_out", PARTS + 10),
        ("I1 (A),Q1 (l/min),I2 (A),Q2 (l/min)", PARTS),
    ):
        with pytest.raises(RecordingError, match="choose with --u and --y"):
            read(heading, lines(values))
    chosen = read("I_in,Q_in,I_out,Q_out", lines(), u="I_in", y="Q_out")
    assert_samples(chosen, PARTS[:, [0, 3]])
    assert not chosen.complex


@pytest.mark.parametrize(
    "options",
    [{"u": "a+jb", "y": "3+j4"}, {"u": "a,b", "y": "c, d", "complex": True}, {"complex": True}],
)
def test_the_user_can_pair_any_columns(options):
    assert_samples(read("a,b,c,d", lines(), **options), TRUE)


def test_what_cannot_be_a_pair():
    for options, message in (
        ({"u": "a,b", "y": "c"}, 'no column "a,b"'),
        ({"u": "a+ja", "y": "c"}, "needs two real columns"),
        ({"u": "a+jb", "y": "b"}, "both u and y"),
    ):
        with pytest.raises(RecordingError, match=message):
            read("a,b,c,d", lines(), **options)
    with pytest.raises(RecordingError, match="give both files"):
        read("real,imag", lines(PARTS[:, :2]))
    with pytest.raises(RecordingError, match="is complex, where real signals are wanted"):
        read_upload(FILES["npy"], complex=False)


def test_a_bad_cell_in_a_pair_is_named():
    rows = [f"{f'({-a})' if a < 0 else a},{b},{c},{d}" for a, b, c, d in PARTS]
    with pytest.raises(RecordingError, match=r'column "tx_i": "\(.*" is not a number'):
        read("tx_i,tx_q,rx_i,rx_q", rows)


def test_two_files_of_i_and_q():
    tx, rx = text("I,Q", lines(PARTS[:, :2])), text("I,Q", lines(PARTS[:, 2:]))
    assert_samples(read_upload(tx, y_file=("rx.csv", rx)), TRUE)


def test_a_stereo_wav_is_i_and_q_only_when_asked():
    tx, rx = (saved(wavfile.write, 48_000, np.ascontiguousarray(part)) for part in np.hsplit(PARTS, 2))
    with pytest.raises(RecordingError, match="give --complex"):
        read_upload(tx, y_file=("rx.wav", rx))
    recording = read_upload(tx, y_file=("rx.wav", rx), complex=True)
    assert_samples(recording, TRUE)
    assert recording.rate == 48_000


def test_a_real_signal_beside_a_complex_one_is_promoted_with_a_notice():
    recording = read_upload(saved(np.savez, u=TX.real, y=RX))
    assert_samples(recording, np.c_[TX.real, RX])
    assert '"u" is real' in said(recording)


def test_several_complex_inputs():
    recording = read("tx1_i,tx1_q,tx2_i,tx2_q,rx_i,rx_q", lines(np.c_[PARTS, -PARTS[:, :2]]))
    assert_samples(recording, np.c_[TRUE, -TX])


def test_resampling_keeps_a_negative_frequency():
    tone = np.exp(-2j * np.pi * np.arange(2000) / 100)
    recording = read_upload(saved(np.savez, u=tone, y=2j * tone, fs=100), resample=40)
    expected = np.exp(-2j * np.pi * np.arange(len(recording)) / 40)[:, None] * [1, 2j]
    np.testing.assert_allclose(samples(recording)[20:-20], expected[20:-20], atol=0.01)


def test_pairs_are_listed_in_place_of_their_parts():
    listed = list_columns(text("tx_i,tx_q,rx_i,rx_q", lines()))
    assert [column.choice for column in listed if column.role == "signal"] == ["tx", "rx"]
