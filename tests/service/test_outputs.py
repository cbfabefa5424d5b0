"""The filtered signal over HTTP and WebSockets, which must be the library's to the last digit."""

import socket as sockets
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from prometheus_client.parser import text_string_to_metric_families
from scipy.signal import lfilter
from websockets.exceptions import ConnectionClosed, InvalidStatus

import sparsetap as st
from sparsetap_client.wire import Block, decode_outputs, encode_binary
from tests.service.helpers import ROWS, SPEC, frame, hear, predictions
from tests.support.servers import HOST, PATIENCE, eventually


def predict(service, stream, message, expect=None):
    return service.call("POST", f"streams/{stream}/samples?predictions=true", message, expect)


def values(answer, name="predicted"):
    return np.array(answer[name], dtype=float)


def read_until(reader, end):
    parts = []
    while not parts or parts[-1].cursor[1] < end:
        parts.append(decode_outputs(reader.recv(PATIENCE)))
    return parts


def test_a_sender_gets_each_prediction_and_residual_if_it_asks(service, stream):
    assert service.send(stream, frame(0, 500)) == {"samples": 500}
    answer = predict(service, stream, {"u": ROWS[500:900, 0].tolist(), "y": ROWS[500:900, 1].tolist()})
    assert (answer["samples"], answer["first"], answer["run"]) == (900, 500, 0)
    assert_array_equal(values(answer), predictions(900)[500:])
    assert_array_equal(values(answer, "residual"), ROWS[500:900, 1] - predictions(900)[500:])
    path = f"/v1/streams/{stream}/samples?predictions=true&format=binary"
    outputs = decode_outputs(service.http.post(path, content=frame(900, 20_000)).content)
    assert_array_equal(outputs.predicted, predictions(20_000)[900:])
    assert predict(service, stream, {"u": [], "y": []})["predicted"] == []


@pytest.mark.parametrize("form", ["json", "binary"])
def test_a_socket_answers_every_message_in_its_place(service, stream, form):
    with service.socket(stream, f"samples?predictions=true&format={form}") as socket:
        for message in (frame(0, 1), frame(1, 300), "{", frame(300, 700)):
            socket.send(message)
        first, second, error, third = (socket.recv(PATIENCE) for _ in range(4))
    assert "JSON" in error
    assert isinstance(first, bytes) == (form == "binary")
    answers = [*map(decode_outputs, (first, second, third))]
    assert [(answer.first, answer.samples) for answer in answers] == [(0, 1), (1, 300), (300, 700)]
    assert_array_equal(np.concatenate([answer.predicted for answer in answers]), predictions(700))


def test_a_repeat_gets_the_predictions_that_its_samples_had(service, stream):
    predict(service, stream, frame(0, 1000, 0))
    for start, stop, count in ((200, 600, 1000), (900, 1200, 1200)):
        answer = predict(service, stream, frame(start, stop, start))
        assert (answer["samples"], answer["first"]) == (count, start)
        assert_array_equal(values(answer), predictions(stop)[start:])
    assert predict(service, stream, frame(0, 10, 1100))["predicted"] == [None] * 10  # Other values.


def test_a_repeat_from_before_a_gap_gets_no_other_samples_predictions(service, stream):
    stuck = [encode_binary(Block(np.ones((50, 2)), seq)) for seq in (0, 50, 110)]
    *_, last = (predict(service, stream, message) for message in stuck)
    again = predict(service, stream, stuck[1])
    assert (again["first"], again["predicted"]) == (None, [None] * 50)
    assert predict(service, stream, stuck[2]) == last


@pytest.mark.parametrize("spec", [SPEC, {"kind": "narmax", "degree": 1, "y_lags": 1, "u_lags": 32}])
def test_a_stream_is_a_soft_sensor_while_y_is_missing(service, stream_id, spec):
    service.create(stream_id, spec)
    service.send(stream_id, frame(0, 3000))
    u, y = ROWS[:3031].T.copy()
    messages = [
        {"u": u[3000:3010].tolist(), "y": [None] * 10},
        {"u": u[3010:3020].tolist(), "y": None},
        {"u": u[3020:3030].tolist()},
        {"u": u[3030]},
    ]
    answers = [predict(service, stream_id, message) for message in messages]
    served = np.concatenate([*map(values, answers)])
    assert np.std(served - y[3000:]) < 0.3 * np.std(y)
    y[3000:] = np.nan
    assert_array_equal(served, st.create(spec).update(u, y)[3000:])
    assert {value for answer in answers for value in answer["residual"]} == {None}
    assert "ask for predictions" in service.send(stream_id, {"u": 1.0}, 422)["error"]


def test_recent_samples_come_with_their_signals_and_more_are_held_once_read(service, stream_id):
    spec, rows = {"kind": "narmax", "inputs": 2, "degree": 1}, np.c_[ROWS[1000:2000, 0], ROWS[:1000]]
    rows[-1, -1] = np.nan
    service.create(stream_id, spec)
    path = f"streams/{stream_id}/outputs"
    service.send(stream_id, encode_binary(Block(rows[:500])))
    service.model(stream_id)
    assert service.call("GET", path)["first"] == 500 - 192
    service.send(stream_id, encode_binary(Block(rows[500:])))
    service.model(stream_id)
    recent = service.call("GET", f"{path}?last=600")
    assert (recent["first"], recent["y"][-1], recent["residual"][-1]) == (400, None, None)
    assert_array_equal(values(recent, "u"), rows[400:, :2].T)
    assert_array_equal(values(recent), st.create(spec).update(rows[:, :2], rows[:, 2])[400:])
    service.call("GET", f"{path}?last=0", expect=422)


def test_a_reader_follows_through_a_reset_until_the_stream_is_deleted(service, stream):
    service.send(stream, frame(0, 100))
    with service.socket(stream, "outputs") as reader:
        service.send(stream, frame(100, 10_000))
        parts = read_until(reader, 10_000)
        assert (parts[0].first, sum(part.missed for part in parts)) == (100, 0)
        assert_array_equal(np.concatenate([part.predicted for part in parts]), predictions(10_000)[100:])
        with service.socket(stream, "outputs?first=9990&format=binary") as late:
            assert_array_equal(decode_outputs(late.recv(PATIENCE)).predicted, predictions(10_000)[9990:])
        service.call("POST", f"streams/{stream}/reset")
        assert hear(reader)["run"] == 1
        assert predict(service, stream, frame(0, 50))["run"] == 1
        assert_array_equal(
            np.concatenate([part.predicted for part in read_until(reader, 50)]), predictions(50)
        )
        service.call("DELETE", f"streams/{stream}")
        assert "deleted" in (error := hear(reader)["error"]) or "no stream" in error
        with pytest.raises(ConnectionClosed):
            reader.recv(PATIENCE)
    with pytest.raises(InvalidStatus, match="404"):
        service.socket(stream, "outputs")


def test_a_reader_that_stalls_holds_nobody_up_and_is_told_what_it_missed(embedded, stream_id):
    embedded.create(stream_id, {"kind": "fir", "taps": 4})
    (narrow := sockets.socket()).setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 2**16)
    narrow.connect((HOST, embedded.port))
    with embedded.socket(stream_id, "outputs", sock=narrow, max_queue=1, compression=None) as reader:
        for _ in range(4):
            total = embedded.send(stream_id, encode_binary(Block(np.tile(ROWS, (10, 1)))))["samples"]
        assert embedded.model(stream_id)["samples"] == total
        parts = read_until(reader, total)
    assert [part.first - part.missed for part in parts] == [0, *(part.cursor[1] for part in parts[:-1])]
    assert sum(part.missed for part in parts) > 0


def test_a_silent_stream_is_stale_unless_it_is_paused(service, stream_id):
    path, began = f"streams/{stream_id}", datetime.now(UTC)
    created = service.call("PUT", path, {"model": SPEC, "stale_after": 3600}, 201)
    assert (created["stale"], created["stale_after"], created["last_sample_time"]) == (False, 3600, None)
    service.send(stream_id, frame(0, 10, 0))
    last = service.status(stream_id)["last_sample_time"]
    assert began <= datetime.fromisoformat(last) <= datetime.now(UTC)
    service.send(stream_id, frame(0, 10, 0))
    assert service.call("PATCH", path, {"stale_after": 0.01})["last_sample_time"] == last
    eventually(lambda: service.status(stream_id)["stale"])
    assert service.call("PUT", path, {"model": SPEC}, 200)["stale_after"] == 0.01
    assert not service.call("PATCH", path, {"paused": True})["stale"]
    assert service.call("PATCH", path, {"stale_after": None})["stale_after"] == 60
    for wrong in (0, True, "soon"):
        assert "stale_after" in service.call("PATCH", path, {"stale_after": wrong}, 422)["error"]


def test_the_metrics_have_a_plants_figures_in_seconds(embedded, stream_id):
    u, noise = np.random.default_rng(0).standard_normal((2, 3000))
    y = lfilter([0, 0, 0, 0.3], [1, -0.9], u + 0.01 * noise)
    embedded.create(stream_id, {"kind": "narmax", "degree": 1, "y_lags": 1, "u_lags": 4, "rate": 10})
    embedded.send(stream_id, encode_binary(Block(np.c_[u, y])))
    embedded.model(stream_id)

    def scraped():
        families = text_string_to_metric_families(embedded.http.get("/metrics").text)
        own = {
            s.name: s for family in families for s in family.samples if s.labels.get("stream") == stream_id
        }
        return own if "sparsetap_gain" in own else None

    found = eventually(scraped)
    assert found["sparsetap_gain"].value == pytest.approx(3, rel=0.02)
    assert found["sparsetap_time_constant"].value == pytest.approx(-0.1 / np.log(0.9), rel=0.02)
    assert found["sparsetap_time_constant"].labels == {
        "stream": stream_id,
        "input": "1",
        "rank": "1",
        "unit": "s",
    }
    assert 0 < found["sparsetap_time_constant_error"].value < 0.02
    assert 0.2 <= round(found["sparsetap_delay"].value, 1) <= 0.3
    assert found["sparsetap_last_sample_timestamp_seconds"].value <= datetime.now(UTC).timestamp()


@pytest.mark.parametrize(
    ("mapping", "names", "units"),
    [
        ({"u": "valve.value", "y": "ENERGY.Power"}, ["valve", "Power"], None),
        ({"u": "u", "y": "y"}, None, None),
        ({"format": "senml", "u": "heat[W]", "y": "room[Cel]"}, ["heat", "room"], ["W", "Cel"]),
        ({"u": {"jsonpath": "$.values[?@.id=='Flow'].v"}, "y": "0"}, ["Flow", ""], None),
        ({"seq": "n", "u": {"topic": "a/pump/state"}, "y": {"topic": "a/level"}}, ["pump", "level"], None),
    ],
)
def test_an_automatic_stream_takes_names_and_units_from_its_mapping(
    embedded, stream_id, mapping, names, units
):
    path, body = f"streams/{stream_id}", {"model": {"auto": True}, "mqtt": {"topic": "plant"} | mapping}
    for status in (201, 200):
        spec = embedded.call("PUT", path, body, status)["model"]
        assert (spec.get("names"), spec.get("units")) == (names, units)
    body["mqtt"] = {"topic": "plant", "u": "in", "y": "out"}
    spec = embedded.call("PUT", path, body, 200)["model"]
    assert (spec["names"], spec.get("units")) == (["in", "out"], None)
    embedded.call("PATCH", path, {"model": {"names": ["mine", "too"]}})
    body["mqtt"]["u"] = "other"
    assert embedded.call("PUT", path, body, 200)["model"]["names"] == ["mine", "too"]
    embedded.call("DELETE", path)
