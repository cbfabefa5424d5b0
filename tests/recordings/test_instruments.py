"""Structures, clocks and headings as instruments and their programs write them."""

import json
import struct
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
import soundfile
from scipy.io import savemat

from sparsetap.recordings import RecordingError, read_recording, read_upload
from tests.recordings.plant import COUNT, NAMED, TRUE, U, Y, assert_samples, read, rows, said, samples
from tests.recordings.test_formats import PCM, hdf5, saved

TIME = np.arange(COUNT) / 4


def records(*members):
    return np.array([tuple(each.values()) for each in members], [(name, "O") for name in members[0]])


def an_object(name, kind):
    """A variable of the class 17, as the MAT-file format lays it out."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    return element(
        14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle + element(6, bytes(4)))
    )


@pytest.mark.parametrize(
    "chosen", [NAMED, {"u": "scope.signals(1).values", "y": "scope.signals(2).values"}, {}]
)
def test_a_scopes_signals_answer_to_their_paths_and_labels(chosen):
    signals = records({"values": U, "label": "valve"}, {"values": Y, "label": "flow"})
    found = read_upload(saved(savemat, {"scope": {"time": TIME, "signals": signals}}), **chosen)
    assert_samples(found)
    assert found.rate == 4


def test_each_of_dspaces_signals_has_the_axis_that_it_names():
    axes = records({"Data": 10 * TIME}, {"Data": TIME})
    signals = records(
        *({"Name": name, "Data": x, "Unit": "V", "XIndex": 2} for name, x in (("a", U), ("b", Y)))
    )
    found = read_upload(saved(savemat, {"rec": {"X": axes, "Y": signals}}), u="a", y="b")
    assert (found.rate, found.units) == (4, ("V", "V"))


def test_an_object_is_named_and_the_rest_is_read():
    found = read_upload(saved(savemat, {"u": U, "y": Y}) + an_object(b"log", b"timeseries"))
    assert_samples(found)
    assert '"log" is a MATLAB object of the class timeseries' in said(found)
    with pytest.raises(RecordingError, match=r"class table.*writetable"):
        read_upload(saved(savemat, {}) + an_object(b"log", b"table"))


def test_structures_and_cells_of_version_7_3():
    def fill(root):
        def references(*arrays):
            made = [root.create_dataset(f"#refs#/{id(x)}", data=x[None]) for x in arrays]
            for dataset in made:
                dataset.attrs["MATLAB_class"] = np.bytes_("char" if dataset.dtype == np.uint16 else "double")
            return np.array([[dataset.ref] for dataset in made], h5py.ref_dtype)

        root["scope/time"], root["scope/signals/values"] = TIME[None], references(U, Y)
        root["scope/signals/label"] = references(*labels)
        root["cells"] = references(*copies)
        root["cells"].attrs["MATLAB_class"] = np.bytes_("cell")

    labels, copies = [np.array([*name], np.uint16) for name in (b"valve", b"flow")], (U + 0, Y + 0)
    data = b"MATLAB 7.3".ljust(512) + saved(hdf5, fill, userblock_size=512)[512:]
    assert read_upload(data, **NAMED).rate == 4
    assert_samples(read_upload(data, **NAMED))
    assert_samples(read_upload(data, u="cells{1}", y="cells{2}"))


@pytest.mark.parametrize(("times", "rate"), [(TIME, 4), (1000 * TIME / 25, 100), (4 * TIME, 100)])
def test_a_time_vector_beats_a_number_unless_that_gives_its_unit(times, rate):
    assert read_upload(saved(savemat, {"u": U, "y": Y, "tout": times, "Ts": 0.01})).rate == rate


def test_rates_packing_and_units_in_hdf5():
    def fill(root):
        root["a/fs"], root["b/dt"] = 7, 250
        root["b/dt"].attrs["units"] = "ms"
        root["c/when"] = TIME
        root["c/when"].attrs["units"] = "hours since 2020-01-01 00:00:00"
        for group in "abc":
            root[f"{group}/u"], root[f"{group}/y"] = PCM[:, 0], Y
            root[f"{group}/u"].attrs.update(scale_factor=[1e-3], add_offset=2, _FillValue=PCM[5, 0])

    found = [read_upload(saved(hdf5, fill), u=f"{group}/u", y=f"{group}/y") for group in "abc"]
    assert [each.rate for each in found] == pytest.approx([7, 4, 4 / 3600])
    assert_samples(found[0], np.c_[np.where(U[5] == U, np.nan, U + 2), Y])


def test_the_alphabet_does_not_say_which_dataset_is_the_output():
    with pytest.raises(RecordingError, match="choose with --u and --y"):
        read_upload(saved(hdf5, lambda root: root.update(valve=U, flow=Y)))


@pytest.mark.parametrize(
    "later", [{"wf_start_offset": 750.0}, {"wf_start_time": np.datetime64("2026-03-10T08:00:00.750")}]
)
def test_channels_of_tdms_start_when_they_say(later):
    def write(file):
        about = {
            "wf_increment": 250.0,
            "wf_xunit_string": "ms",
            "wf_start_time": np.datetime64("2026-03-10T08"),
        }
        channels = ("valve", U, about), ("flow", Y[3:], about | later)
        with nptdms.TdmsWriter(file) as writer:
            writer.write_segment([nptdms.ChannelObject("rig", *channel) for channel in channels])

    found = read_upload(saved(write), **NAMED)
    assert_samples(found, TRUE[3:])
    assert found.rate == 4


def test_twincats_channels_have_names_units_and_times_of_their_own():
    heading = (
        "Name;Scope",
        "",
        "Name;valve;Name;flow",
        "SampleTime[ms];2;SampleTime[ms];2",
        "Unit;%;Unit;(None)",
        "",
    )
    lines = [f"{2 * k};{U[k]};{2 * k + 6};{Y[k + 3]}" for k in range(COUNT - 3)]
    found = read(heading, lines, "EOF", **NAMED)
    assert_samples(found, TRUE[3:-3])
    assert (found.rate, found.units) == (500, ("%", ""))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        (["t,valve [%](TimeStep),flow [kg/s](Hourly)"], "{t},{u},{y}"),
        (['"t" "valve" "flow"'], '"r{k}" {t} {u} {y}'),
        (["Cycle,Test (Sec),valve,flow,Stamp"], "1,{t},{u},{y},2026-03-10 08:00:00"),
    ],
    ids=["EnergyPlus", "R", "two clocks"],
)
def test_headings(heading, form):
    found = read(heading, rows(TIME, form), **NAMED)
    assert_samples(found)
    assert (found.rate, found.names) == (4, ("valve", "flow"))


@pytest.mark.parametrize(
    ("form", "halves"),
    [
        ("%Y/%m/%d {} %I:%M:%S", ("上午", "下午")),
        ("%Y-%m-%d {} %I:%M", ("오전", "오후")),
        ("%d.%m.%Y %I:%M {}", ("vorm.", "nachm.")),
    ],
)
def test_am_and_pm_in_other_languages(form, halves):
    moments = [datetime(2026, 3, 13) + timedelta(minutes=10 * k) for k in range(COUNT)]
    found = read(
        "time;u;y", rows([m.strftime(form).format(halves[m.hour >= 12]) for m in moments], "{t};{u};{y}")
    )
    assert_samples(found)
    assert (found.rate, found.notices) == (pytest.approx(1 / 600), ())


def test_a_duration_past_a_day_and_a_far_formatted_cell():
    book = openpyxl.Workbook()
    book.active.append(["time", "u", "y"])
    for k, (u, y) in enumerate(TRUE):
        book.active.append([k / 6, u, y])
        book.active.cell(k + 2, 1).number_format = "h:mm:ss"
    book.active["XFD90000"].number_format = "0.0"
    found = read_upload(saved(book.save))
    assert_samples(found)
    assert found.rate == pytest.approx(1 / 14_400)
    spans = [f"{k // 3}.{8 * (k % 3):02}:00:00" for k in range(COUNT)]
    assert read("time,u,y", rows(spans)).rate == pytest.approx(1 / 28_800)


def test_flac_with_a_tag_or_of_unknown_length():
    data = bytearray(saved(soundfile.write, PCM, 8000, format="FLAC"))
    tagged = b"ID3\3\0\0\0\0\1\0" + bytes(128) + data
    data[22:26] = bytes(4)
    for each in (tagged, bytes(data)):
        np.testing.assert_array_equal(samples(read_upload(each)), PCM)


def test_sigmf_past_the_limit_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.sigmf-data").open("wb") as file:
        file.truncate(2**37)
    (tmp_path / "huge.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci8"}}))
    with pytest.raises(RecordingError, match="the limit is"):
        read_recording(tmp_path / "huge.sigmf-meta", inputs=0)


def test_a_very_wide_table():
    lines = [",".join(f"{k}.25" for k in range(row, row + 30_000)) for row in (0, 5, 2)]
    assert samples(read(lines, u=7, y=30_000)).tolist() == [
        [6.25, 29_999.25],
        [11.25, 30_004.25],
        [8.25, 30_001.25],
    ]
