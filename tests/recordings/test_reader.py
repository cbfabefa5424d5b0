import wave

import numpy as np
import pytest
from scipy.io import wavfile

from sparsetap.recordings import RecordingError, read_recording


@pytest.fixture
def saved(tmp_path):
    def save(content, name="plant.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        "1.0,2\n3,4\n",
        "1,2,\n3,4,",
        "in,out\r\n1,2\r\n3,4\r\n\r\n",
        "in,out\r1,2\r3,4\r",
        '"V1","V2",\n1,2,\n3,4,\n',
        "\ufeffY, U\n2, 1\n4, 3\n",
        "time,u,y\n2024-01-01 10:00,1,2\n2024-01-01 10:01,3,4\n",
        "u,y\n1,2\n3,4\n".encode("utf-16"),
        "°C,µV\n1,2\n3,4\n".encode("cp1252"),
    ],
)
def test_files_as_saved_read_like_a_clean_one(saved, content):
    recording = read_recording(saved(content))
    assert (recording.u.tolist(), recording.y.tolist(), recording.notices) == ([[1], [3]], [2, 4], ())


def test_columns_by_name_or_number(saved):
    recording = read_recording(saved("a,b,c,d\n1,2,3,4\n"), u=["C", "1"], y=2)
    assert (recording.u.tolist(), recording.y.tolist()) == ([[3, 1]], [2])


def test_the_other_of_two_columns_need_not_be_chosen(saved):
    assert read_recording(saved("a,b\n1,2\n"), y="a").u.tolist() == [[2]]
    assert read_recording(saved("a,b\n1,2\n"), u="b").y.tolist() == [1]


def test_a_date_does_not_turn_the_first_sample_into_names(saved):
    assert read_recording(saved("10:00,1,2\n10:01,3,4\n"), u=2, y=3).y.tolist() == [2, 4]


def test_empty_cells_keep_their_place_in_time(saved):
    recording = read_recording(saved("1\n\n3\n\n", "u.csv"), saved("4\n5\nNA\n", "y.csv"))
    np.testing.assert_array_equal(np.c_[recording.u, recording.y], [[1, 4], [np.nan, 5], [3, np.nan]])
    assert "1 of 3 values are missing" in recording.notices[0]


def test_a_series_without_inputs(saved):
    assert read_recording(saved("1\n2\n"), inputs=0).u.shape == (2, 0)


@pytest.mark.parametrize(
    ("content", "choice", "message"),
    [
        ("u,flow\n1,2\n3,n/a?\n", {}, r'line 3, column "flow": "n/a\?" is not a number'),
        ("a,b,c\n1,2,3\n", {}, '1 "a", 2 "b", 3 "c"; choose with --u and --y'),
        ("1,2\n", {"u": 0}, "counted from 1"),
        ("a,a,b\n1,2,3\n", {"u": "a"}, "names columns 1 and 2"),
        ("a,b\n1,2\n", {"u": "a", "y": 1}, "both u and y"),
        ("u,y\n1,5,2,5\n", {}, "line 2 has 4 cells"),
        ("u,y\n1,2\n3\n", {}, "line 3 has 1 cells"),
        ("u,y\n1,\n", {}, "every value is missing"),
        ("1\n2\n", {}, "give both files"),
        ("u,y\n", {}, "no samples"),
        ("", {}, "is empty"),
        (b"PK\0\0", {}, "is not text"),
        (b"RIFF\4\0\0\0WAVE", {}, "not a readable"),
    ],
)
def test_errors_name_the_cause(saved, content, choice, message):
    with pytest.raises(RecordingError, match=message):
        read_recording(saved(content), **choice)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_wav_values_stay_as_stored(tmp_path, size):
    with wave.open(str(tmp_path / "pair.wav"), "wb") as file:
        file.setparams((2, size, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(v.to_bytes(size, "little", signed=True) for v in (1, -2, 300, -32768)))
    recording = read_recording(tmp_path / "pair.wav")
    assert (recording.u.tolist(), recording.y.tolist(), recording.rate) == ([[1], [300]], [-2, -32768], 8000)


def test_two_files_are_cut_to_the_shorter_and_must_share_a_rate(tmp_path):
    for name, rate, length in (("u", 8000, 5), ("y", 8000, 3), ("fast", 16000, 5)):
        wavfile.write(tmp_path / name, rate, np.arange(length, dtype=np.int16))
    recording = read_recording(tmp_path / "u", tmp_path / "y")
    assert recording.u[:, 0].tolist() == recording.y.tolist() == [0, 1, 2]
    assert "using the first 3" in recording.notices[0]
    with pytest.raises(RecordingError, match="resample"):
        read_recording(tmp_path / "u", tmp_path / "fast")
