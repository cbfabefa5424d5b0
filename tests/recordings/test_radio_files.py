"""Raw I/Q samples and SigMF. The sigmf package is the independent writer."""

import gzip
import json
import tarfile
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import sigmf

from sparsetap.recordings import RecordingError, open_recording, read_recording, read_upload
from tests.recordings.plant import assert_samples, said, samples

COUNT = 300
PARTS = np.random.default_rng(0).integers(0, 100, (COUNT, 4)).astype(float)
TRUE = PARTS.view(complex)
TX, RX = TRUE.T
WIDE = [f"{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(values, kind):
    letter, bits, order = kind[0], kind[1:].partition("_")[0], ">" if kind.endswith("be") else "<"
    return np.ascontiguousarray(values).view(float).astype(f"{order}{letter}{int(bits) // 8}")


def recorded(name, values, datatype="cf32_le", captures=({},), **about):
    stored(values, datatype[1:]).tofile(f"{name}.sigmf-data")
    about = {"datatype": datatype, "sample_rate": 1e6, "num_channels": values[0].size} | about
    meta = sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=core(about))
    for capture in captures:
        meta.add_capture(capture.get("sample_start", 0), core(capture))
    meta.tofile(f"{name}.sigmf-meta")
    return meta


def core(fields):
    return {f"core:{name}": value for name, value in fields.items()}


def described(name, captures=(), **about):
    with open(name, "w") as file:
        json.dump({"global": core(about), "captures": [*map(core, captures)], "annotations": []}, file)


@pytest.mark.parametrize("kind", [*WIDE, "i8", "u8"])
def test_every_datatype(kind):
    recorded("c", TRUE, f"c{kind}")
    recorded("r", PARTS[:, :2], f"r{kind}")
    centre = (2 ** int(kind[1:].partition("_")[0]) - 1) / 2 * (kind[0] == "u")
    assert_samples(found := read_recording("c.sigmf-meta"), TRUE - centre * (1 + 1j))
    assert (found.rate, found.notices) == (1e6, ())
    assert_samples(found := read_recording("r.sigmf-meta"), PARTS[:, :2])
    assert not found.complex


def test_either_file_or_both_name_a_recording():
    recorded("both", TRUE)
    assert_samples(read_recording("both.sigmf-data"), TRUE)
    assert_samples(read_recording("both.sigmf-data", "both.sigmf-meta"), TRUE)
    assert_samples(read_recording("both.sigmf-meta", u=2, y=1), TRUE[:, ::-1])


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_an_archive(tmp_path, suffix):
    recorded("both", TRUE).archive(f"packed.sigmf{suffix}")
    assert_samples(read_upload((tmp_path / f"packed.sigmf{suffix}").read_bytes()), TRUE)


def test_two_recordings_apart_collected_or_in_one_archive():
    recorded("rx", RX, "ci16_le")
    recorded("tx", TX)
    assert_samples(apart := read_recording("tx.sigmf-meta", "rx.sigmf-data"), TRUE)
    assert "difference in scale" in said(apart)
    sigmf.SigMFCollection(["rx.sigmf-meta", "tx.sigmf-meta"]).tofile("link.sigmf-collection")
    assert_samples(read_recording("link.sigmf-collection"), TRUE)
    with tarfile.open("link.sigmf", "w") as archive:
        for name in ("rx.sigmf-data", "rx.sigmf-meta", "tx.sigmf-data", "tx.sigmf-meta"):
            archive.add(name, f"link/{name}")
    assert_samples(read_recording("link.sigmf"), TRUE)


def test_other_rates_are_refused():
    recorded("tx", TX)
    recorded("rx", RX, sample_rate=2e6)
    with pytest.raises(RecordingError, match="--resample"):
        read_recording("tx.sigmf-meta", "rx.sigmf-meta")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"global_index": 130}),
        ({"global_index": 5000}, {"global_index": 5130}),
        ({"datetime": "2026-03-10T08:00:00.999900Z"}, {"datetime": "2026-03-10T08:00:01.000030Z"}),
    ],
)
def test_dropped_samples_are_missing_and_the_rest_keep_step(first, second):
    recorded("tx", TX)
    recorded("rx", np.delete(RX, slice(100, 130)), captures=[first, second | {"sample_start": 100}])
    recording, expected = read_recording("tx.sigmf-meta", "rx.sigmf-meta"), TRUE.copy()
    expected[100:130, 1] = np.nan
    assert_samples(recording, expected)
    assert "30 sample(s) as lost" in said(recording)


def test_a_pause_of_unknown_length_and_a_retuning_get_notices():
    first = {"datetime": "2026-03-10T08:00:00Z", "frequency": 915e6}
    second = {"sample_start": 100, "datetime": "2026-03-10T08:00:05Z", "frequency": 868e6}
    recorded("both", TRUE, captures=[first, second])
    assert_samples(recording := read_recording("both.sigmf-meta"), TRUE)
    assert "do not follow on" in said(recording)
    assert "retuned from 915000000 Hz" in said(recording)


def test_a_small_file_cannot_stand_for_a_huge_recording():
    captures = [{}, {"sample_start": 100, "global_index": 10**15}]
    recorded("both", TRUE, captures=captures)
    assert len(read_recording("both.sigmf-meta")) == COUNT + 10_000
    recorded("one", TX, captures=captures)
    with pytest.raises(RecordingError, match="save one capture alone"):
        read_recording("one.sigmf-meta", "one.sigmf-meta")


@pytest.mark.parametrize("given", ["log.sigmf-meta", "log.dat"])
def test_header_and_trailing_bytes_of_a_file_that_is_split(tmp_path, given):
    data = stored(TRUE, "i16")
    (tmp_path / "log.dat").write_bytes(
        b"HEAD!" + data[:70].tobytes() + b"hdr" + data[70:].tobytes() + b"the end.."
    )
    captures = [{"sample_start": 1000, "header_bytes": 5}, {"sample_start": 1070, "header_bytes": 3}]
    about = {"dataset": "log.dat", "trailing_bytes": 9, "offset": 1000, "num_channels": 2}
    described("log.sigmf-meta", captures, datatype="ci16_le", **about)
    assert_samples(recording := read_recording(given), TRUE)
    assert not recording.notices


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({}, "core:datatype: field required"),
        ({"datatype": "cf16_le"}, "is no datatype"),
        ({"datatype": "cf32_le", "num_channels": 0}, "core:num_channels"),
        ({"datatype": "cf32_le", "dataset": "absent.bin"}, "is not beside it"),
        ({"datatype": "cf32_le", "dataset": "../both.sigmf-data"}, "is not beside it"),
    ],
)
def test_a_faulty_description(tmp_path, about, message):
    recorded("both", TRUE)
    (tmp_path / "inner").mkdir()
    described("inner/bad.sigmf-meta", **about)
    with pytest.raises(RecordingError, match=message):
        read_recording("inner/bad.sigmf-meta")


def test_an_upload_has_only_the_files_that_came_with_it(tmp_path):
    recorded("both", TRUE)
    meta, data = ((name, (tmp_path / name).read_bytes()) for name in ("both.sigmf-meta", "both.sigmf-data"))
    for name, content in (meta, data):
        with pytest.raises(RecordingError, match=r"\.sigmf archive"):
            read_upload(content, name)
    assert_samples(read_upload(meta[1], meta[0], y_file=data), TRUE)


def test_a_damaged_archive_gives_only_the_readers_error(tmp_path):
    recorded("both", TRUE).archive("packed.sigmf")
    whole, rng = (tmp_path / "packed.sigmf").read_bytes(), np.random.default_rng(0)
    with pytest.raises(RecordingError):
        read_upload(whole[:4000])
    for _ in range(100):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.choice(np.flatnonzero(damaged), 4)] = rng.integers(256, size=4)
        with suppress(RecordingError):
            assert len(read_upload(damaged.tobytes()))


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [("cf32", "f32"), ("cfile", "f32"), ("FC32", "f32"), ("cf64", "f64"), ("sc16", "i16"), ("cs16", "i16"),
     ("cs8", "i8"), ("cu8", "u8")],
)  # fmt: skip
def test_a_suffix_states_the_type(suffix, kind):
    stored(TX, kind).tofile(f"tx.{suffix}")
    with gzip.open(f"rx.{suffix}.gz", "wb") as file:
        file.write(stored(RX, kind).tobytes())
    assert_samples(
        read_recording(f"tx.{suffix}", f"rx.{suffix}.gz"), TRUE - (127.5 + 127.5j) * (kind == "u8")
    )


@pytest.mark.parametrize("name", ["rx.iq", "rx.bin", "rx"])
@pytest.mark.parametrize("kind", ["f32", "i16", "u8"])
def test_an_unknown_type_is_asked_for(name, kind):
    stored(TX, "f32").tofile("tx.cf32")
    stored(RX + 90 + 90j, kind).tofile(name)
    with pytest.raises(RecordingError, match="--datatype"):
        read_recording("tx.cf32", name)
    for option in (f"c{kind}", f"cf32,c{kind}"):
        recording = read_recording("tx.cf32", name, datatype=option)
        assert_samples(recording, np.c_[TX, RX + (90 - 127.5 * (kind == "u8")) * (1 + 1j)])


@pytest.mark.parametrize("start", [b"\x1f\x8b", b"\xff\xfb", b"\x80\x02"])
def test_raw_samples_may_begin_like_another_format(start):
    data = start + stored(TX, "i16").tobytes()
    recording = read_upload(data, "tx.cs16", y_file=("rx.cs16", data))
    np.testing.assert_array_equal(recording.y, np.frombuffer(data[:-2], "<i2").astype(float).view(complex))
    assert "ends within a sample" in said(recording)


def test_a_file_with_a_header_ignores_the_datatype():
    np.save("tx.npy", TX)
    stored(RX, "i16").tofile("rx.iq")
    np.testing.assert_array_equal(samples(read_recording("tx.npy", "rx.iq", datatype="sc16")), TRUE)


def test_a_long_raw_file_is_read_in_bounded_memory():
    np.resize(stored(TX, "i8"), 6_000_000).tofile("long.cs8")
    tracemalloc.start()
    try:
        with open_recording("long.cs8", "long.cs8") as recording:
            np.testing.assert_array_equal(recording.read(3_000_000 - COUNT, 3_000_000)[1], TX)
        assert tracemalloc.get_traced_memory()[1] < 32e6  # The samples take 96 MB.
    finally:
        tracemalloc.stop()
