"""What particular instruments, loggers and libraries do with times, names and qualities."""

import json

import numpy as np
import pytest

from sparsetap.recordings import RecordingError, read_recording, read_upload
from tests.recordings.plant import (
    COUNT,
    NAMED,
    TRUE,
    U,
    Y,
    assert_samples,
    moments,
    read,
    rows,
    said,
    text,
    without,
)

LOST = [30, 31, 100]


def reversed_and_holed(lines):
    return [line for at, line in enumerate(lines) if at not in LOST][::-1]


@pytest.mark.parametrize(
    "form",
    [
        "%Y年%m月%d日 %H时%M分%S秒",
        "%d.%m.%Y klo %H.%M",
        "%d.%m.%Y %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%Y-%m-%d-%H-%M-%S",
        "%Y%m%d%H%M",
        "%b %d, %Y @ %H:%M:%S.000",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%Y-%m-%d %H:%M:%S +0100 CET",
        "DT#%Y-%m-%d-%H:%M:%S",
        "%b %d %H:%M:%S",
        "%m/%d %H:%M",
    ],
)
def test_times_are_found_by_their_spelling_alone(form):
    recording = read("Messung;valve;flow", reversed_and_holed(rows(moments(form), "{t};{u};{y}")))
    assert_samples(recording, without(LOST))
    assert recording.rate == pytest.approx(1 / 60)


@pytest.mark.parametrize("name", ["time", "Messung"])
def test_times_that_cannot_be_read_get_a_notice(name):
    recording = read(f"{name},valve,flow", rows(moments("%y%m%d %H%M%S")))
    assert_samples(recording)
    assert '"260310 220000" cannot be read as a time' in said(recording)


def test_labels_are_not_taken_for_unread_times():
    labels = [f"{at}-{at % 7}-{at % 3}x" for at in np.random.default_rng(0).permutation(COUNT)]
    assert not read("batch,valve,flow", rows(labels)).notices


@pytest.mark.parametrize(
    ("heading", "times", "rate"),
    [
        ("Date,Time,Millitm", [t[:-3] for t in moments("%m/%d/%Y,%H:%M:%S,%f", step=0.25)], 4),
        ("stamp.sec,stamp.nanosec", [t + "000" for t in moments("17731800%S,%f", step=0.02)], 50),
        ("Date,Hour", moments("%Y-%m-%d,%H", step=3600), 1 / 3600),
        ("DATE,TIME", moments("%Y%m%d,%H%M%S"), 1 / 60),
        ("Year,DOY,Hour", moments("%Y,%j,%H", step=3600), 1 / 3600),
        ("YY,MM,DD,hh,mm", moments("%Y,%m,%d,%H,%M"), 1 / 60),
        ("hour,minute,second", moments("%H,%M,%S", "2026-03-10 23:58", step=2), 0.5),
        ("index", moments(), 1 / 60),
        ("Timestamp", [639_087_768_000_000_000 + at * 10**7 for at in range(COUNT)], 1),
        ("TimeUS", range(0, 4000 * COUNT, 4000), 250),
        ("TMSTAMP,RECNBR", [f"{t},{at}" for at, t in enumerate(moments())], 1 / 60),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_times_in_several_columns_and_other_units(heading, times, rate):
    recording = read(f"{heading},valve,flow", reversed_and_holed(rows(times)))
    assert_samples(recording, without(LOST))
    assert recording.rate == pytest.approx(rate)


def test_a_duration_beside_the_time_is_not_added_to_it():
    lines = [f"{line},{at * 37 % 900}" for at, line in enumerate(rows(moments(step=1), "{t}"))]
    recording = read("time,latency_ms,valve,flow", rows(lines), **NAMED)
    assert_samples(recording)
    assert not recording.notices


@pytest.mark.parametrize(
    ("step", "doubted"), [(20, True), (1000, True), (0.5, False), (1, False), (60, False)]
)
def test_bare_times_that_may_be_milliseconds_get_a_notice(step, doubted):
    lines = ["time,valve,flow", *rows(step * np.arange(COUNT))]
    assert ("--time-unit" in said(read(lines))) == doubted
    assert not read(lines, time_unit="ms").notices


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_a_time_of_day_is_aligned_across_midnight(tmp_path, form):
    start = "2026-03-10 23:59:58"
    (tmp_path / "u").write_bytes(text("time,v", rows(moments("%H:%M:%S", start, 1), "{t},{u}")))
    (tmp_path / "y").write_bytes(text("time,v", rows(moments(form, start, 1), "{t},{y}")[4:]))
    assert_samples(read_recording(tmp_path / "u", tmp_path / "y"), TRUE[4:])


HOBO = '"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 1)","RH, % (LGR S/N: 1)","Stopped (LGR S/N: 1)"'
MARGIN = [
    "Model,DLM",
    "BlockNumber,1,1",
    "TraceName,CH1,CH2",
    "BlockSize,240,240",
    "Date,2026/03/10,2026/03/10",
]
MARGIN += ["VUnit,V,A", "SampleRate,125.0,125.0", "HUnit,s,s", "HOffset,0.5,0.5"]
SECONDS = np.arange(COUNT) / 4
HEADINGS = {
    "numbers under #": (
        ["Plot Title: 1", HOBO, *rows(moments("%m/%d/%y %I:%M:%S %p"), "{k},{t},{u},{y},")],
        {"u": "Temp", "y": "RH"},
        ("Temp", "RH"),
        ("°F", "%"),
    ),
    "a comment sign": (["# t a b", *rows(SECONDS, "{t} {u} {y}")], {}, ("a", "b"), ()),
    "in a unit": (["in s,C1 in V,C2 in A", *rows(SECONDS)], {"u": "C1", "y": "C2"}, ("C1", "C2"), ("V", "A")),
    "nodes": (["time,V(n1),V(n2)", *rows(SECONDS)], {}, ("V(n1)", "V(n2)"), ()),
    "units among spaces": (
        ["t (s)  a (V)  b (A)", *rows(SECONDS, "{t}  {u}  {y}")],
        {},
        ("a", "b"),
        ("V", "A"),
    ),
    "one name for two": (["stamp valve flow", *rows(moments(), "{t} {u} {y}")], NAMED, ("valve", "flow"), ()),
    "a time each": (["X(CH1),CH1,X(CH2),CH2", *rows(SECONDS, "{t},{u},{t},{y}")], {}, ("CH1", "CH2"), ()),
    "settings in a margin": ([*MARGIN, *rows(form=",{u},{y}")], {}, ("CH1", "CH2"), ("V", "A")),
    "events in a margin": (
        ["event,a,b", *rows(["warm"] * 5 + [""] * COUNT)],
        {"u": "a", "y": "b"},
        ("a", "b"),
        (),
    ),
    "unknown units": (["valve,flow", "notches,buckets", *rows(form="{u},{y}")], NAMED, ("valve", "flow"), ()),
    "no tags": (["name,tags,time,a,b", *rows(moments(), "rig,,{t},{u},{y}")], {}, ("a", "b"), ()),
}


@pytest.mark.parametrize(("lines", "choice", "names", "units"), HEADINGS.values(), ids=list(HEADINGS))
def test_names_and_units_stand_over_their_own_columns(lines, choice, names, units):
    recording = read(lines, **choice)
    assert_samples(recording)
    assert (recording.names, recording.units) == (names, units)


def test_a_period_after_a_colon_and_for_each_channel():
    assert read("Time interval :,2.0uS,2.0uS", "index,CH1,CH2", rows()).rate == pytest.approx(5e5)


@pytest.mark.parametrize(
    ("heading", "form", "good", "bad", "columns"),
    [
        ("valve,valve Quality,flow,flow Quality", "{u},Good,{y},{t}", "Good", "Bad", [1]),
        ("valve,Quality,flow,Quality", "{u},{t},{y},192", "192", "0", [0]),
        ("valve,flow,Status", "{u},{y},{t}", "OK", "BAD", [0, 1]),
        ("valve,flow,Status", "{u},{y},{t}", "running", "fault", []),
        ("valve,flow,pump status", "{u},{y},{t}", "Good", "Bad", []),
    ],
)
def test_qualities_beside_the_signals_are_honoured(heading, form, good, bad, columns):
    recording = read(heading, rows([bad if at == 50 else good for at in range(COUNT)], form), **NAMED)
    assert_samples(recording, without(50, columns))
    assert ("marked as bad" in said(recording)) == bool(columns)


@pytest.mark.parametrize(
    ("heading", "form", "stamp"),
    [
        ("tagid,intvalue,floatvalue,dataintegrity,t_stamp", "{tag},NULL,{value},192,{t}", "%Y-%m-%d %H:%M"),
        ("path,value,quality,timestamp", "[default]rig/{tag},{value},Good,{t}", "%a %b %d %H:%M:%S PST %Y"),
        ("Data Source,Time,Value", r"\\SERVER\{tag},{t},{value}", "%m/%d/%Y %I:%M:%S %p"),
        ("name,tags,time,mean", "rig,entity_id={tag},{t},{value}", "%Y-%m-%dT%H:%M:%SZ"),
    ],
)
def test_series_answer_to_their_own_part_of_a_tag(heading, form, stamp):
    lines = [
        form.format(tag=tag, t=t, value=value)
        for t, pair in zip(moments(stamp), TRUE, strict=True)
        for tag, value in zip(("valve", "flow"), pair, strict=True)
    ]
    assert_samples(read(heading, lines, **NAMED))


@pytest.mark.parametrize(
    ("form", "choice"), [("{t} > {u},{y}", {}), ("{t},000 INFO valve={u} flow={y}", NAMED)]
)
def test_stamps_before_the_lines_of_a_log(form, choice):
    assert_samples(read(reversed_and_holed(rows(moments(), form)), **choice), without(LOST))


@pytest.mark.parametrize("form", ["{u},{y}", "valve:{u} flow:{y}", "{u} V,{y} l/min", "{u:.4e},{y:.4e},,"])
def test_a_last_value_that_is_cut_is_left_out(form):
    lines = rows(form=form)
    assert len(read_upload(text(lines).rstrip())) == COUNT
    stub = lines[-1][: lines[-1].rindex(".")] if "V" not in form else lines[-1][:-3]
    recording = read_upload(text(lines[:-1]) + stub.encode())
    assert_samples(recording, TRUE[:-1])
    assert "cut short" in said(recording)


def test_a_pause_between_labview_segments_keeps_its_length():
    def segment(start, stop):
        clock = f"10:00:{start / 100:05.2f}"
        header = ["Date\t2026/03/10", f"Time\t{clock}", "Y_Unit_Label\tN\tg", "X0\t0", "Delta_X\t0.010000"]
        return [*header, "X_Value\tF (Trigger)\ta (Trigger)\tComment", *rows(form="\t{u}\t{y}")[start:stop]]

    recording = read("LabVIEW Measurement\t", segment(0, 80), segment(80, 150), segment(157, COUNT))
    assert_samples(recording, without(slice(150, 157)))
    assert (recording.rate, recording.units) == (100, ("N", "g"))


STAMPS = [1_773_180_000_000 + 500 * at for at in range(COUNT)]
PAIRS = dict(zip(STAMPS, TRUE.tolist(), strict=True))
DOCUMENTS = {
    "columns": {"valve": dict(zip(STAMPS, U, strict=True)), "flow": dict(zip(STAMPS, Y, strict=True))},
    "index": {t: {"valve": u, "flow": y} for t, (u, y) in PAIRS.items()},
    "split": {"columns": ["valve", "flow"], "index": STAMPS, "data": TRUE.tolist()},
    "series": {
        "results": [
            {
                "series": [
                    {"columns": ["time", "valve", "flow"], "values": [[t, *r] for t, r in PAIRS.items()]}
                ]
            }
        ]
    },
}


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=list(DOCUMENTS))
def test_tables_in_json(document):
    recording = read(json.dumps(document), **NAMED)
    assert_samples(recording)
    assert recording.rate == 2


def test_json_lines_of_lists():
    assert_samples(read(reversed_and_holed(rows(STAMPS, "[{t}, {u}, {y}]"))), without(LOST))


def test_a_falling_count_beside_the_time_is_no_input():
    with pytest.raises(RecordingError, match="too few signals"):
        read("time,RECNBR,flow", rows(moments(), "{t},{k},{y}")[::-1])
