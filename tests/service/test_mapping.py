"""Payloads and joins, without sockets."""

import json

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from sparsetap_service.mapping.joins import Joiner
from sparsetap_service.mapping.payloads import PayloadError, read
from sparsetap_service.mapping.spec import Mapping, Source

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
NAN = pytest.approx(np.nan, nan_ok=True)
APART = {"u": {"topic": "u", "path": "v"}, "y": {"topic": "y", "path": "v"}}
PAYLOADS = [
    ({}, b" 21.5\n", [21.5], None),
    ({}, b"unavailable", [NAN], None),
    (
        {"path": "switch:0.a.b.1", "time": "t"},
        b'{"switch:0": {"a.b": [0, "7e1"]}, "t": 1767607200500}',
        [70],
        1767607200.5,
    ),
    (
        {"path": "r.*.v", "time": "t"},
        b'{"r": [{"v": 1}, {"v": true}], "t": "1970-01-01T01:01:00+01:00"}',
        [1, 1],
        60,
    ),
    (
        {"path": "d:t", "format": "senml"},
        b'[{"bn": "d:", "bt": 2e9, "bv": 10, "n": "t", "t": 5, "v": 1}]',
        [11],
        2e9 + 5,
    ),
    (
        {"path": "t", "format": "senml"},
        b'[{"n": "x", "vs": "word"}, {"n": "t", "t": -2, "vb": true}]',
        [1],
        998,
    ),
    ({"path": "m n.f", "format": "influx"}, b'm\\ n,k=v s="a, b",f=-3i 2000000000000000000', [-3], 2e9),
]


def feed(mapping, messages):
    """The stretches of rows and the counts, with the state stored and read again between messages."""
    joiner, state, stretches, counts = Joiner(Mapping(**mapping)), {}, [[]], np.zeros(3, int)
    for topic, fields in messages:
        joined = joiner.take(state, topic, json.dumps(fields).encode(), 0.0, False)
        state = orjson.loads(orjson.dumps(joined.state))
        stretches[-1] += joined.stretches[0]
        stretches += joined.stretches[1:]
        counts += [joined.late, joined.unmatched, joined.irregular]
    return [rows for rows in stretches if rows], counts.tolist()


@pytest.mark.parametrize(("source", "payload", "values", "time"), PAYLOADS)
def test_forms_of_payload(source, payload, values, time):
    (reading,) = read(Source(**source), payload, 1000.0)
    assert (reading.values, reading.time) == (values, time)


@seeded
@given(
    some.sampled_from(PAYLOADS),
    some.integers(0, 70),
    some.binary(max_size=3) | some.sampled_from([b'"', b"[", b"=", b" "]),
)
def test_a_damaged_payload_is_read_or_refused(case, at, noise):
    try:
        readings = read(Source(**case[0]), case[1][:at] + noise + case[1][at + 1 :], 0.0)
    except PayloadError:
        return
    assert all(isinstance(value, float) for reading in readings for value in reading.values)


@seeded
@given(some.permutations("uy" * 12), some.integers(1, 3))
def test_any_interleaving_of_numbered_blocks_gives_the_same_rows(order, size):
    sent, messages = {"u": 0, "y": 0}, []
    for topic in order:
        messages.append(
            (topic, {"n": sent[topic], "v": [sent[topic] + k + 0.5 * (topic == "y") for k in range(size)]})
        )
        sent[topic] += size
    assert feed(APART | {"seq": "n"}, messages) == ([[[k, k + 0.5] for k in range(12 * size)]], [0, 0, 0])


def test_repeats_losses_gaps_and_reboots_by_sequence():
    numbers = [("u", 0), ("y", 0), ("y", 0), ("u", 1), ("u", 2), ("y", 2), ("u", 9), ("y", 9)]
    messages = [(topic, {"n": n, "v": n}) for topic, n in numbers] + [
        (topic, {"n": 0, "v": 7}) for topic in "uy"
    ]
    assert feed(APART | {"seq": "n"}, messages) == (
        [[[0, 0], [1, NAN], [2, 2]], [[9, 9]], [[7, 7]]],
        [1, 1, 0],
    )


def test_jitter_is_matched_and_an_odd_step_is_counted():
    stamps = [("u", 10.0), ("y", 10.1), ("y", 10.95), ("u", 11.0), ("u", 12.4), ("y", 12.4)]
    rows, counts = feed(
        APART | {"time": "t", "period": 1}, [(topic, {"t": t, "v": t}) for topic, t in stamps]
    )
    assert (rows, counts) == ([[[10.0, 10.1], [11.0, 10.95], [12.4, 12.4]]], [0, 0, 1])


def test_values_are_held_until_they_are_stale():
    stamps = [("u", 0.5), ("y", 0.6), ("y", 2.5), ("y", 4.5), ("u", 99.5), ("y", 99.6), ("y", 100.5)]
    mapping = APART | {"time": "t", "join": "hold", "period": 1, "stale": 2}
    rows, _ = feed(mapping, [(topic, {"t": t, "v": t}) for topic, t in stamps])
    assert rows == [[[0.5, 0.6]] * 2 + [[NAN, 2.5]] * 2 + [[NAN, 4.5]] * 2, [[99.5, 99.6]]]


def test_one_wild_timestamp_does_not_stop_a_stream_for_good():
    stamps = [0, 1, 5e10, *range(2, 20)]
    rows, _ = feed(
        {"topic": "a", "u": "t", "y": "t", "time": "t", "period": 1}, [("a", {"t": t}) for t in stamps]
    )
    assert rows[-1] == [[t, t] for t in range(9, 20)]
