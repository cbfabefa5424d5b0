"""Text as instruments, historians and loggers write it."""

import json
from contextlib import suppress

import numpy as np
import pytest

from sparsetap.recordings import ColumnInfo, RecordingError, list_columns, read_upload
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

ISO, SCOPE = moments("%Y-%m-%dT%H:%M:%SZ"), [f"{(k - 100) * 2e-6:.6e}" for k in range(COUNT)]
CHANNELS = {"u": "CH1", "y": "CH2"}
IDE = moments("%H:%M:%S.%f", step=0.02)


def labview(segments, names="X_Value\tvalve\tflow\tComment", units="V\tbar"):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t,", "***End_of_Header***\t"]
    for start, body in segments:
        lines += [
            "\t",
            "Channels\t2",
            f"Y_Unit_Label\t{units}",
            f"X0\t{start}\t{start}",
            "Delta_X\t0.001000\t0.001000",
        ]
        lines += ["***End_of_Header***\t\t", names, *body]
    return [line.replace(".", ",") for line in lines]


def beside(settings, body):
    return [f"{settings[k] if k < len(settings) else ','},,{line}" for k, line in enumerate(body)]


PLAIN = rows(form="\t{u}\t{y}")
EXPORTS = {
    "Rigol": (
        ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-2e-04,2.0e-06", *rows(form="{k},{u},{y},")],
        CHANNELS,
        5e5,
        ("Volt", "Volt"),
    ),
    "Rigol, no time": (
        ["CH1V,CH2V,t0 =-2e-04, tInc = 2e-06,", *rows(form="{u},{y},,,")],
        CHANNELS,
        5e5,
        ("V", "V"),
    ),
    "Siglent": (
        ["Record Length,Analog:240", "Source,CH1,CH2", "Second,Volt,Volt", *rows(SCOPE)],
        CHANNELS,
        5e5,
        ("Volt", "Volt"),
    ),
    "Siglent, settings beside": (
        beside(
            ["Record Length,240", "Sample Interval,2e-06", "Vertical Scale,CH1:1.00"],
            ["Source,CH1,CH2", "Second,Volt,Volt", *rows(SCOPE)],
        ),
        CHANNELS,
        5e5,
        ("Volt", "Volt"),
    ),
    "Tektronix": (
        [
            "Model,MSO54",
            "Sample Interval,2e-06",
            "Vertical Units,V,A",
            "",
            "Label,,",
            "TIME,CH1,CH2",
            *rows(SCOPE),
        ],
        CHANNELS,
        5e5,
        ("V", "A"),
    ),
    "Keysight": (
        ["x-axis,1,2", "second,Volt,Ampere", *rows(SCOPE)],
        {"u": "1", "y": "2"},
        5e5,
        ("Volt", "Ampere"),
    ),
    "Keysight, by position": (
        ["x-axis,1,2", "second,Volt,Volt", *rows(SCOPE)],
        {"u": "2", "y": "3"},
        5e5,
        ("Volt", "Volt"),
    ),
    "LabVIEW segments": (labview([(0.0, PLAIN[:100]), (0.1, PLAIN[100:])]), NAMED, 1000, ("V", "bar")),
    "LabVIEW, X for each": (
        labview(
            [(0, rows([f"{k / 1000:.6f}" for k in range(COUNT)], "{t}\t{u}\t{t}\t{y}"))],
            "X_Value\tvalve\tX_Value\tflow\tComment",
            "V\t\tbar",
        ),
        NAMED,
        1000,
        ("V", "bar"),
    ),
    "Campbell": (
        [
            '"TOA5","a","CR6","1","OS","p","1","T"',
            '"TIMESTAMP","RECORD","valve","flow"',
            '"TS","RN","mV","furlongs"',
            '"","","Smp","Avg"',
            *rows(moments(), '"{t}",{k},{u},{y}'),
        ],
        NAMED,
        1 / 60,
        ("mV", "furlongs"),
    ),
    "Arduino IDE": (
        [f"{IDE[0]} -> Ready", f"{IDE[0]} -> valve,flow", *rows(IDE, "{t} -> {u},{y}")],
        NAMED,
        50,
        (),
    ),
    "Arduino labels": (["Version: 2", *rows(IDE, "{t} -> valve: {u} V\tflow: {y}")], NAMED, 50, ("V", "")),
    "labels of several words": (
        rows(form="Valve position: {u} %, Flow rate: {y} l/min"),
        {"u": "valve position"},
        None,
        ("%", "l/min"),
    ),
    "a date among the units": (["Time,valve,flow", "Date,%,slm", *rows(ISO)], NAMED, 1 / 60, ("%", "slm")),
    "unknown units": (["valve,flow", "notches,buckets", *rows(form="{u},{y}")], NAMED, None, ()),
    "a label a line": (rows(form=">valve:{u}\n>flow:{y}"), NAMED, None, ()),
    "JSON Lines": (rows(ISO, '{{"at": "{t}", "rig": {{"valve": {u}, "flow": "{y}"}}}}'), NAMED, 1 / 60, ()),
    "JSON": ([json.dumps({"data": [{"valve": u, "flow": y} for u, y in TRUE]}, indent=1)], NAMED, None, ()),
    "limits and totals": (
        ["n,valve,flow", "High limit,9,9", *rows(), "", "Mean,0.1,0.2", "Std dev,1,1"],
        NAMED,
        None,
        (),
    ),
    "an id and a counter": (["device_id,valve,packets,flow", *rows(form="7,{u},{k},{y}")], NAMED, None, ()),
    "output first": (["output,input", *rows(form="{y},{u}")], {}, None, ()),
    "numbered tags": (["Time,101,102", *rows(ISO)], {"u": "101", "y": "102"}, 1 / 60, ()),
    "Grafana": (
        [
            "Time,valve,flow",
            *(
                f"{t},{f'{u} V' if abs(u) >= 1 else f'{1000 * u:.0f} mV'},{y}%"
                for t, u, y in zip(ISO, U, Y, strict=True)
            ),
        ],
        NAMED,
        1 / 60,
        ("V", "%"),
    ),
    "a row a message": (
        ["t,valve,other,flow", *rows(form="{k}.0,{u},,\n{k}.1,,5,\n{k}.2,,,{y}")],
        NAMED,
        1,
        (),
    ),
}
LONG = {
    "historian": [
        "Tag;Time;Value;Status;Units",
        *rows(
            moments("%d-%b-%y %H:%M:%S"), "valve;{t};{u};Good;%\nmode;{t};Auto;Good;\nflow;{t};{y};Good;l/s"
        ),
    ],
    "Home Assistant": [
        "entity_id,state,last_changed",
        *rows(ISO, "sun.sun,up,{t}"),
        *rows(ISO, "sensor.flow,{y},{t}"),
        *rows(ISO, "number.valve,{u},{t}"),
    ],
    "InfluxDB": [
        "#group,false,false,false,false,true,true",
        ",result,table,_time,_value,_field,_measurement",
        *rows(ISO, ",,0,{t},{u},valve,rig"),
        "",
        "#group,false,false,false,false,true,true,true",
        ",result,table,_time,_value,_field,_measurement,host",
        *rows(ISO, ",,1,{t},{y},flow,rig,a"),
    ],
    "without names": rows(ISO, "{t},flow,{y}\n{t},valve,{u}"),
    "JSON Lines": rows(
        ISO, '{{"ts":"{t}","topic":"a/flow","value":{y}}}\n{{"ts":"{t}","topic":"a/valve","value":{u}}}'
    ),
}


@pytest.mark.parametrize(("lines", "choice", "rate", "units"), EXPORTS.values(), ids=list(EXPORTS))
def test_exports_give_the_samples_the_rate_and_the_units(lines, choice, rate, units):
    recording = read(lines, **choice)
    assert_samples(recording)
    assert (recording.rate, recording.units) == (rate and pytest.approx(rate), units)
    if "other" not in lines[0]:
        assert_samples(read(lines))


@pytest.mark.parametrize("lines", LONG.values(), ids=list(LONG))
def test_long_tables_are_chosen_from_by_series(lines):
    assert_samples(read(lines, **NAMED))
    with pytest.raises(RecordingError, match=r"series.*valve"):
        read(lines)


def test_a_reading_of_bad_quality_is_missing():
    lines = rows(ISO, "{t},101,{u},192\n{t},102,{y},192")
    lines[7] = lines[7].removesuffix("192") + "24"
    assert_samples(read("Time,TagID,Value,Quality", lines, u="101", y="102"), without(7, 1))


def test_interleaved_rigs_are_told_apart():
    lines = ["time,rig,valve,flow", *rows(ISO, "{t},A,{y},{u}\n{t},B,{u},{y}")]
    assert_samples(read(lines, u="B.valve", y="B.flow"))
    with pytest.raises(RecordingError, match="not one series"):
        read(lines, **NAMED)


def test_a_pause_between_segments_is_not_closed_up():
    recording = read(labview([(0.0, PLAIN[:100]), (5.0, PLAIN[100:])]))
    assert_samples(recording, np.insert(TRUE, [100] * 400, np.nan, axis=0))
    assert "pause" in said(recording)


@pytest.mark.parametrize("word", ["null", "Bad", "I/O Timeout", ""])
def test_leading_missing_values_are_samples(word):
    lines = [f"{t},{word},{word}" for t in ISO[:2]] + rows(ISO)[2:]
    assert_samples(read("time,valve,flow", lines, **NAMED), without([0, 1]))
    assert_samples(read(lines), without([0, 1]))


@pytest.mark.parametrize("end", ["0.4", "0.400,-", "0.400,-1.2", "0.400,1e"])
def test_a_cut_last_line_is_no_sample(end):
    recording = read_upload(text([f"{u:.3f},{y:.3f}" for u, y in TRUE]) + end.encode())
    assert_samples(recording)
    assert "cut short" in said(recording)


def test_options_settle_words_and_marks():
    assert_samples(
        read("u;y", "1,234;ON", "LOST;off", "-9999;true", decimal=",", missing=["lost", "-9999"]),
        [[1.234, 1], [np.nan, 0], [np.nan, 1]],
    )
    assert read("u;y", "1,234;5", "2,500;6", decimal=".").u[0, 0] == 1234


@pytest.mark.parametrize(
    ("cells", "why"), [(("900", "1.2 K"), "other cells lack"), (("50 s", "1.2 min"), "is in min")]
)
def test_units_that_change_the_scale_are_not_dropped(cells, why):
    with pytest.raises(RecordingError, match=why):
        read("u,y", [f"{cell},1" for cell in cells])


def test_columns_and_series_are_listed():
    assert list_columns(text("Time,Valve (%),", rows(ISO, "{t},{u}"))) == [
        ColumnInfo("Time", "Time", "", "time"),
        ColumnInfo("Valve (%)", "Valve", "%", "signal"),
    ]
    assert [(each.choice, each.unit) for each in list_columns(text(LONG["historian"]))] == [
        ("valve", "%"),
        ("mode", ""),
        ("flow", "l/s"),
    ]
    assert read("Valve (%),Flow [l/s]", "1,2").names == ("Valve", "Flow")


SEEDS = {name: (lines, choice) for name, (lines, choice, *_) in EXPORTS.items()}
SEEDS |= {f"long {name}": (lines, NAMED) for name, lines in LONG.items()}
ROUNDS = 12
PIECES = [
    b"",
    b"\n",
    b",",
    b'"',
    b"\t",
    b"\0",
    b"-",
    b"9" * 30,
    b"e99",
    b"1e308",
    b"nan",
    b"inf",
    b":",
    b"{",
    b"#",
    b" ",
    b"\xff",
    b"\r",
]


@pytest.mark.parametrize(("lines", "choice"), SEEDS.values(), ids=list(SEEDS))
def test_a_damaged_export_is_read_or_refused(lines, choice):
    rng, whole = np.random.default_rng([ROUNDS, len(lines[0])]), text(lines[:18], lines[-12:])
    for _ in range(ROUNDS):
        data = whole
        for at in rng.integers(len(data) // rng.choice([1, 5]), size=rng.integers(1, 4)):
            data = (
                data[:at]
                + PIECES[rng.integers(len(PIECES))]
                + data[at + rng.choice([0, 1, 30, 9999], p=[0.4, 0.4, 0.1, 0.1]) :]
            )
        options = [{}, choice, choice | {"resample": 1 / 90}, {"time": 1}][rng.integers(4)]
        with suppress(RecordingError):
            list_columns(data)
            recording = read_upload(data, max_bytes=10**5, **options)
            assert len(recording.u) == len(recording.y) > 0
