import contextlib
import json

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from sparsetap_client.wire import encode_json
from tests.service.helpers import await_samples, block, expected, frame, hear, numbered
from tests.support.servers import eventually


def test_text_and_binary_give_the_library_s_model(service, stream):
    with service.socket(stream) as socket:
        assert "Sec-WebSocket-Extensions" not in socket.response.headers
        for at in range(1000):
            socket.send(encode_json(block(at, at + 1)).decode())
        for message in numbered(1000, 20_000, 777):
            socket.send(message)
        await_samples(socket, 20_000)
        assert service.model(stream) == expected((0, 20_000))


def test_an_error_comes_in_its_place_and_the_connection_carries_on(service, stream):
    with service.socket(stream) as socket:
        for message in (frame(0, 500), frame(0, 9)[:-3], '{"u": 1}', bytes(9 * 2**20), frame(500, 900)):
            socket.send(message)
        assert hear(socket) == {"samples": 500}
        for named in ("rows:", "y:", "split it"):
            assert named in hear(socket)["error"]
        assert hear(socket) == {"samples": 900}
    assert service.model(stream) == expected((0, 900))
    assert service.status(stream)["rejected"] == 3


def test_a_sender_that_leaves_without_its_answers_is_still_heard(service, stream):
    with service.socket(stream) as socket:
        for message in numbered(0, 5000, 5):
            socket.send(message)
    eventually(lambda: service.model(stream)["samples"] == 5000)


@pytest.mark.parametrize("route", ["samples", "updates"])
def test_a_missing_stream_is_refused_at_the_handshake(service, route):
    with pytest.raises(InvalidStatus) as refused:
        service.socket("nobody", route).close()
    assert refused.value.response.status_code == 404
    assert "nobody" in json.loads(refused.value.response.body)["error"]


def test_updates_begin_at_once_and_end_with_the_last_model(service, stream):
    with service.socket(stream, "updates") as updates:
        assert hear(updates) == {"type": "model", "model": expected()}
        for message in numbered(0, 3000, 50):
            service.send(stream, message)
        while (model := hear(updates).get("model", {})).get("samples") != 3000:
            pass
        assert model == expected((0, 3000))
        with contextlib.suppress(TimeoutError):
            while True:
                assert json.loads(updates.recv(0.15))["type"] == "event"


def test_deleting_a_stream_ends_its_connections_with_the_reason(service, stream):
    with service.socket(stream, "updates") as updates, service.socket(stream) as samples:
        hear(updates)
        service.call("DELETE", f"streams/{stream}")
        samples.send(frame(0, 1))
        for socket in (updates, samples):
            assert stream in hear(socket)["error"]
            with pytest.raises(ConnectionClosed):
                hear(socket)
