"""What gateways and devices send, read through mappings and offered by the survey."""

import json
import random

import pytest
from pydantic import ValidationError

from sparsetap_service.mapping.payloads import PayloadError, read
from sparsetap_service.mapping.spec import Mapping, Source
from sparsetap_service.mapping.trial import Heard, topics_in
from sparsetap_service.streams.ordering.rehearsal import rows_from
from tests.support.mappings import START, Fed

T, ISO, NAN = START, "2026-03-10T08:00:00Z", pytest.approx(float("nan"), nan_ok=True)
KEPWARE = {
    "timestamp": 1000 * T + 900,
    "values": [
        {"id": "Line.PLC.Flow", "v": 3.5, "q": True, "t": 1000 * T + 500},
        {"id": "Line.PLC.Valve", "v": 0, "q": False, "t": 1000 * T},
        {"id": "Line.PLC.Flow", "v": 3.25, "q": True, "t": 1000 * T},
    ],
}
OPC_UA = {
    "MessageType": "ua-data",
    "Messages": [
        {"DataSetWriterId": 1, "Payload": {"Flow": {"Value": 2.5, "SourceTimestamp": ISO}}},
        {"DataSetWriterId": 2, "Payload": {"Flow": {"StatusCode": {"Code": 2**31}, "SourceTimestamp": ISO}}},
    ],
}
TELEGRAF = {
    "metrics": [
        {"name": "cpu", "tags": {"cpu": cpu}, "fields": {"usage_user": usage}, "timestamp": T}
        for cpu, usage in (("cpu0", 5), ("cpu-total", 7))
    ]
}
SENML = [{"bn": "d:", "bt": T, "bu": "W", "bv": 10, "bs": 100, "n": "p", "v": 1, "s": 2}, {"n": "e", "s": 5}]
PLACES = [{"bn": "d", "bt": T, "u": "lat", "v": 60}, {"u": "lon", "v": 24}]
LINES = f'w,site=a.b,rig=1 f=1,s="x=y, z" {T}\nw,site=a.b,rig=2 f=2i {T}'
WRITER = "$.Messages[?@.DataSetWriterId=={} && !@.Payload.Flow.StatusCode].Payload.Flow.Value"
READ = [
    ({"jsonpath": "$.values[?@.id=='Line.PLC.Flow'].v", "time": "t"}, KEPWARE, [(3.5, T + 0.5), (3.25, T)]),
    ({"jsonpath": "$.values[?@.id=='Line.PLC.Valve' && @.q==true].v", "time": "@.t"}, KEPWARE, [(NAN, T)]),
    ({"jsonpath": "$.values[?match(@.id, '.*Valve')].v", "time": "$.timestamp"}, KEPWARE, [(0, T + 0.9)]),
    ({"jsonpath": "$.values[1].v", "time": "$.values[?@.id=='Line.PLC.Valve'].t"}, KEPWARE, [(0, T)]),
    ({"jsonpath": WRITER.format(1), "time": "SourceTimestamp"}, OPC_UA, [(2.5, T)]),
    ({"jsonpath": WRITER.format(2), "time": "SourceTimestamp"}, OPC_UA, [(NAN, T)]),
    (
        {"jsonpath": "$.metrics[?@.tags.cpu=='cpu0'].fields.usage_user", "time": "timestamp"},
        TELEGRAF,
        [(5, T)],
    ),
    ({"jsonpath": "$[?@.q==true].v"}, [{"v": 1, "q": True}, {"v": 2, "q": False}], [(1, None), (NAN, None)]),
    (
        {"path": "r.*.v", "time": "r.*.t"},
        {"r": [{"v": 1, "t": T}, {"v": 2, "t": T + 2}]},
        [(1, T), (2, T + 2)],
    ),
    (
        {"path": "params.switch:0.output", "time": "params.ts"},
        {"params": {"ts": T, "switch:0": {"output": True}}},
        [(1, T)],
    ),
    ({"path": "v"}, '{"note": "NaN", "w": -inf, "v": NaN}', [(NAN, None)]),
    ({"path": "v"}, {"v": ["21,5 °C", "Bad", "1e3"]}, [(21.5, None), (NAN, None), (1000, None)]),
    ({"path": "v", "decimal": ","}, {"v": "1,234"}, [(1.234, None)]),
    ({"states": {"Heat": 1, "-127": None}}, ["HEAT", -127.0, 3], [(1, None), (NAN, None), (3, None)]),
    ({"path": "1"}, "1.5,2.5\r\n", [(2.5, None)]),
    ({"format": "csv", "path": "y", "time": "t"}, f"t;u;y\n{T};1,5;2,5\n{T + 1};1;2", [(2.5, T), (2, T + 1)]),
    ({"format": "csv", "path": "hum"}, "temp=21.5,hum=40", [(40, None)]),
    ({"format": "senml", "path": "d:p"}, SENML, [(11, T)]),
    ({"format": "senml", "path": "p.sum"}, SENML, [(102, T)]),
    ({"format": "senml", "path": "e"}, SENML, [(105, T)]),
    ({"format": "senml", "path": "d[lon]"}, PLACES, [(24, T)]),
    ({"format": "influx", "path": "w,rig=2,site=a.b.f"}, LINES, [(2, T)]),
]
REFUSED = [
    ({"jsonpath": "$.metrics[?@.name=='cpu'].fields.usage_user", "time": "timestamp"}, TELEGRAF, "cpu=cpu0"),
    ({"jsonpath": "$.values[?@.id=='Flow'].v"}, KEPWARE, "id=Line.PLC.Flow"),
    ({"format": "senml", "path": "d"}, PLACES, r"d\[lat\]"),
    ({"format": "senml", "path": "p"}, [{"n": "p", "v": 1, "bver": 11}], "bver"),
    ({"format": "senml", "path": "p"}, [{"n": "p", "v": 1, "scale_": 2}], "scale_"),
    ({"format": "influx", "path": "w,site=a.b.f"}, LINES, "rig=1"),
    ({"path": "v"}, {"v": "1,234"}, '"decimal"'),
    ({"path": "v"}, {"v": "heat"}, '"states"'),
    ({"path": "1"}, "[1.5,2.5", "not JSON"),
    ({"jsonpath": "$" + "[0,0]" * 30}, "[" * 31 + "]" * 31, "steps"),
    ({"jsonpath": "$" + "[0,0]" * 10}, "[" * 10 + str([0] * 1000) + "]" * 10, "matching values"),
    ({"jsonpath": "$[?$[?$[?@>1]]]"}, [0] * 500, "steps"),
    ({"jsonpath": "$[?match(@, '(a|aa|.)+(a|aa)+b.')]"}, ["a" * 5000 + "b"], "too long"),
    ({"format": "influx", "path": "f"}, "m f=1\n" * 70_000, "limit"),
]


def encoded(payload):
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


@pytest.mark.parametrize(("source", "payload", "samples"), READ)
def test_what_is_read(source, payload, samples):
    readings = read(Source(**source), encoded(payload), 0.0)
    assert [(value, reading.time) for reading in readings for value in reading.values] == samples


@pytest.mark.parametrize("case", range(len(REFUSED)))
def test_what_is_refused(case):
    source, payload, named = REFUSED[case]
    with pytest.raises(PayloadError, match=named):
        read(Source(**source), encoded(payload), 0.0)


@pytest.mark.parametrize(
    "query", ["values.v", "$[?match(@.a, @.b)]", "$[?search(@, '(a{999}){999}')]", "$[?@==$]"]
)
def test_a_query_that_is_none_or_has_no_bound_is_refused(query):
    with pytest.raises(ValidationError, match="jsonpath"):
        Source(jsonpath=query)


@pytest.mark.parametrize(
    ("join", "y"),
    [("hold", [0, 0, None, None]), ("time", [0, None, None, None]), ("message", [0, None, None, None])],
)
def test_a_bad_value_is_missing_and_only_an_unsent_one_is_held(join, y):
    def message(k):
        flow = [{"id": "Flow", "v": k, "q": k != 2}] * (k % 2 == 0)
        return "t", {"t": START + k, "values": [{"id": "Valve", "v": k, "q": True}, *flow]}

    signals = {
        s: {"jsonpath": f"$.values[?@.id=='{tag}' && @.q==true].v"}
        for s, tag in (("u", "Valve"), ("y", "Flow"))
    }
    timing = {} if join == "message" else {"time": "t", "period": 1}
    fed = Fed({"topic": "t", "join": join} | signals | timing, map(message, range(5)))
    assert fed.line[:4] == [[k, y[k]] for k in range(4)]


@pytest.mark.parametrize(
    "case", [n for n, case in enumerate(READ) if not case[0].keys() & {"states", "decimal"}]
)
def test_every_field_that_the_survey_offers_can_be_mapped(case):
    heard = [Heard("t", encoded(READ[case][1]), START)]
    (topic,) = topics_in(heard)["topics"]
    assert topic["fields"]
    for field in topic["fields"]:
        readings = read(Source(**field["source"]), heard[0].payload, START)
        assert readings[-1].values[-1] == (NAN if field["value"] is None else field["value"]) or "q==" in str(
            field
        )
        assert rows_from(Mapping(y=field["source"]), heard)["samples"] > 0


def test_no_damaged_payload_raises_anything_or_spoils_the_state():
    rng = random.Random(0)
    pieces = [
        *(bytes([byte]) for byte in b'"[]{},:=\\ \n-.e09\xff'),
        b"null",
        b"NaN",
        b"1e308",
        b"[]",
        b"{}",
        b"true",
        b"-1",
    ]
    for source, payload, _ in READ:
        timed = source.get("time") or source.get("format") in ("senml", "influx")
        for join in ({}, {"join": "hold", "period": 1}, {"period": 1e-9 if timed else 1}):
            fed = Fed({"topic": "t", "u": source, "y": source} | join)
            for _ in range(60):
                damaged = bytearray(encoded(payload))
                for _ in range(rng.randrange(1, 3)):
                    at = rng.randrange(len(damaged) + 1)
                    damaged[at : at + rng.choice([0, 1, 1, 3, 10])] = rng.choice(pieces)
                assert all(fed.send([("t", bytes(damaged))]).notices.values())
                json.dumps(topics_in([Heard("t", bytes(damaged), START)]), allow_nan=False)
