"""Complex signals and several FIR inputs through every door. The library's own answers are the reference."""

import asyncio
import json
import struct

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import sparsetap as st
from sparsetap_client import AsyncClient, Client, MqttSender, Refused
from sparsetap_client.wire import Block, decode_outputs, encode_binary
from sparsetap_service.ingest.mqtt.abridge import abridge
from tests.support.radio import SPEC, TAPS, U, Y, learnt, paired
from tests.support.servers import START_PATIENCE, Mosquitto, Service, eventually


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, broker):
    with Service(
        tmp_path_factory.mktemp("service"), mqtt=broker.url, mqtt_interval=0.05, history_seconds=0.1
    ) as running:
        yield running
        assert running.stop() == 0
        assert "Traceback" not in running.log, running.log


@pytest.fixture
def client(service):
    with Client(service.url, timeout=START_PATIENCE) as opened:
        yield opened


@pytest.fixture
def stream(client, stream_id):
    client.create(stream_id, SPEC)
    return stream_id


def test_every_way_of_sending_gives_the_librarys_model(service, client, broker, stream):
    async def send(start, stop):
        async with AsyncClient(service.url) as other, other.sender(stream) as sender:
            await sender.send(U[start:stop], Y[start:stop])

    client.send(stream, U[:200], Y[:200])
    service.send(stream, {"u": paired(U[200:400]), "y": paired(Y[200:400])})
    service.send(stream, {"u": paired(U[400:401]), "y": paired(Y[400:401])})
    assert client.model(stream) == learnt((0, 401)).model().to_dict()
    with client.sender(stream, batch=70) as sender:
        sender.send(U[401:800], Y[401:800])
    asyncio.run(send(800, 1200))
    with MqttSender(broker.url, stream) as sender:
        sender.send(U[1200:2000], Y[1200:2000])
    model = st.Model.from_dict(sender.model)
    assert model == learnt((0, 401), (401, 800), (800, 1200), (1200, 2000)).model()
    assert {name: model.terms[name] for name in TAPS} == pytest.approx(TAPS, abs=0.01)


def test_int16_pairs_and_real_samples_are_widened(service, stream):
    pairs = struct.pack("<2sBBHHq4h", b"ST", 1, 130, 2, 0, -1, 1, -2, 300, 4)
    for message in (pairs, {"u": 5, "y": None}, encode_binary(Block(np.array([[6.0, 7.0]])))):
        service.send(stream, message)
    held = service.call("GET", f"streams/{stream}/outputs")
    assert (held["u"], held["y"]) == ([[[1, -2], [5, 0], [6, 0]]], [[300, 4], None, [7, 0]])


def test_what_could_be_misread_is_refused(service, client, stream):
    assert "list of pairs" in service.send(stream, {"u": [1, 2], "y": [3, 4]}, expect=422)["error"]
    client.create(real := f"{stream}-real", {"kind": "fir", "taps": 4, "inputs": 2})
    assert '"complex": true' in service.send(real, {"u": [[1, 2]], "y": [[3, 4]]}, expect=422)["error"]
    with pytest.raises(Refused, match="is real"):
        client.send(real, [[1j, 2]], [1])
    with client.sender(real) as sender, pytest.raises(ValueError, match='"complex": true'):
        sender.send([[None, 1j]], [1])
    with pytest.raises(Refused, match="complex cannot change"):
        client.retune(stream, complex=False)
    client.create(automatic := f"{stream}-auto", {"auto": True})
    with pytest.raises(Refused, match=r"does not fit: .* has complex false, not true$"):
        client.restore(automatic, client.take_snapshot(stream))
    assert [client.status(name)["samples"] for name in (stream, real)] == [0, 0]


def test_predictions_reach_senders_readers_and_subscribers(service, client, broker, stream):
    async def update(start, stop):
        async with AsyncClient(service.url) as other, other.predictor(stream) as live:
            return await live.update(U[start:stop], Y[start:stop])

    online = st.create(SPEC)
    wanted = online.update(U[:500], Y[:500])
    client.configure(stream, publish_outputs=True)
    with broker.peer(f"sparsetap/{stream}/outputs") as peer:
        first = client.predict(stream, U[:500], Y[:500])
        heard = []
        while len(heard) < 500:
            heard += decode_outputs(json.dumps(peer.until())).predicted.tolist()
    for predicted in (first.predicted, heard):
        np.testing.assert_array_equal(predicted, wanted)
    np.testing.assert_array_equal(first.residual, Y[:500] - wanted)
    np.testing.assert_array_equal(next(client.outputs(stream, first=0)).predicted, wanted)

    soft = service.call("POST", f"streams/{stream}/samples?predictions=true", {"u": paired(U[500:502])})
    assert soft["predicted"] == paired(online.update(U[500:502], [np.nan] * 2))
    assert soft["residual"] == [None, None]
    online.gap()
    with client.predictor(stream) as live:
        answer = live.update(U[600:700], Y[600:700])
    np.testing.assert_array_equal(answer.predicted, online.update(U[600:700], Y[600:700]))
    online.gap()
    np.testing.assert_array_equal(
        asyncio.run(update(700, 800)).predicted, online.update(U[700:800], Y[700:800])
    )


def test_a_change_shows_in_events_history_and_metrics(service, client, stream):
    client.send(stream, U, np.r_[Y[:3000], Y[2998:-2]])
    change = next(event for event in client.events(stream) if event["type"] == "change")
    assert complex(*change["before"]["u[k-3]"]) == pytest.approx(TAPS["u[k-3]"], abs=0.05)
    eventually(lambda: [past["samples"] for past in client.history(stream)][-1:] == [len(U)])
    assert list(client.history(stream))[-1]["terms"] == client.model(stream)["terms"]
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    (shown,) = (family.samples for family in families if family.name == "sparsetap_coefficient")
    (size,) = (each.value for each in shown if each.labels == {"stream": stream, "term": "u[k-5]"})
    assert size == pytest.approx(abs(TAPS["u[k-3]"]), abs=0.05)
    phase = f'sparsetap_phase{{input="1",stream="{stream}"}} '
    text = eventually(lambda: service.http.get("/metrics").text.partition(phase)[2])
    assert float(text.split()[0]) == pytest.approx(np.angle(sum(TAPS.values())), abs=0.05)


def test_a_snapshot_predicts_restores_and_starts_a_stream(service, client, stream):
    client.send(stream, U[:1000], Y[:1000])
    snapshot, model = client.take_snapshot(stream), learnt((0, 1000)).model()
    assert client.snapshot(snapshot) == model.to_dict()
    answer = service.call("POST", f"snapshots/{snapshot}/predict", {"u": paired(U[:50])})
    assert answer["predicted"] == paired(model.predict(U[:50]))
    client.reset(stream)
    client.restore(stream, snapshot)
    client.create(warm := f"{stream}-warm", SPEC, snapshot)
    for name in (stream, warm):
        assert st.Model.from_dict(client.model(name)).terms == pytest.approx(model.terms)


def test_an_abridged_model_keeps_the_strongest_complex_term():
    whole = json.dumps(learnt((0, 1000)).model().to_dict()).encode()
    shorter = (abridge(whole, room) for room in range(len(whole)))
    terms = next(terms for model in shorter if model and (terms := st.Model.from_json(model).terms))
    assert terms == pytest.approx({"u[k-3]": TAPS["u[k-3]"]}, abs=0.01)


def test_a_mapping_joins_i_and_q(client, broker, stream_id):
    mapping = {
        "topic": f"{stream_id}/iq",
        "u": {"path": "tx_i", "imag": "tx_q"},
        "y": {"path": "rx.*.0", "imag": "rx.*.1"},
    }
    payloads = [
        {"tx_i": U[part].real.tolist(), "tx_q": U[part].imag.tolist(), "rx": paired(Y[part])}
        for part in (slice(at, at + 100) for at in range(0, 500, 100))
    ]
    assert client.try_mapping(mapping, payloads=payloads)["rows"][9] == paired(np.r_[U[9], Y[9]])
    with pytest.raises(Refused, match='needs "complex": true'):
        client.create(stream_id, {"auto": True}, mqtt=mapping)
    with pytest.raises(Refused, match="imaginary parts"):
        client.create(stream_id, SPEC, mqtt={"topic": "iq", "u": "tx", "y": "rx"})
    spec = SPEC | {"auto": True}
    assert client.create(stream_id, spec, mqtt=mapping)["model"]["names"] == ["tx", "rx"]
    with broker.peer() as peer:
        peer.publish_all(mapping["topic"], map(json.dumps, payloads))
    eventually(lambda: client.status(stream_id)["samples"] == 500)
    assert st.Model.from_dict(client.model(stream_id)).terms == learnt((0, 500), spec=spec).model().terms


def test_a_null_among_mapped_pairs_is_a_missing_value(client):
    mapping = {"topic": "a", "u": "u", "y": {"path": "rx.*.0", "imag": "rx.*.1"}}
    tried = client.try_mapping(mapping, payloads=[{"u": [1, 2], "rx": [None, [3, 4]]}])
    assert tried["rows"] == [[[1, 0], None], [[2, 0], [3, 4]]]


def test_parts_may_come_on_two_topics_beside_a_real_signal(client):
    mapping = {"topic": "a", "seq": "n", "u": "u", "y": {"path": "i", "imag": {"topic": "b", "path": "q"}}}
    payloads = [("a", {"n": 0, "u": [1, 2], "i": [3, 4]}), ("b", {"n": 0, "q": [5, None]})]
    assert client.try_mapping(mapping, payloads=payloads)["rows"] == [[[1, 0], [3, 5]], [[2, 0], None]]
    notices = client.try_mapping(mapping, payloads=payloads[:1] * 5)["notices"]
    assert "Im y" in " ".join(notices.values())


@pytest.mark.parametrize("is_complex", [False, True])
def test_several_fir_inputs(service, client, stream_id, is_complex):
    spec = {"kind": "fir", "taps": 8, "inputs": 2, "delay": [0, 20], "complex": is_complex}
    u = np.c_[U[:1000], U[1000:2000]] if is_complex else np.c_[U.real, U.imag][:1000]
    y = 0.5 * np.roll(u[:, 0], 2) - np.roll(u[:, 1], 24) + 0.01 * U[3000:4000].real
    online = st.create(spec)
    online.update(u, y)
    client.create(stream_id, spec)
    client.send(stream_id, u[:500], y[:500])
    rest = paired(u[500:]) if is_complex else u[500:].tolist()
    service.send(stream_id, {"u": rest, "y": paired(y[500:]) if is_complex else y[500:].tolist()})
    model = st.Model.from_dict(client.model(stream_id))
    assert model == online.model()
    assert [model.terms["u1[k-2]"], model.terms["u2[k-24]"]] == pytest.approx([0.5, -1], abs=0.02)


def test_fits_take_complex_samples_from_a_stream_or_a_request(service, client, stream):
    client.send(stream, U[:1000], Y[:1000])
    given = {"model": SPEC, "u": paired(U[:1000]), "y": paired(Y[:1000])}
    assert '"complex": true' in service.call("POST", "fits", given | {"model": {"auto": True}}, 422)["error"]
    for job in (
        client.start_fit(stream, {"kind": "fir", "taps": 16}),
        service.call("POST", "fits", given)["id"],
    ):
        eventually(lambda job=job: client.fit(job)["state"] in ("done", "failed"), START_PATIENCE)
        ended = client.fit(job)
        assert ended["state"] == "done", ended["error"]
        terms = st.Model.from_dict(client.snapshot(ended["snapshot"])).terms
        assert {name: terms[name] for name in TAPS} == pytest.approx(TAPS, abs=0.01)


def test_a_killed_service_carries_on_exactly(tmp_path):
    messages = [encode_binary(Block(np.c_[U, Y][at : at + 250], at)) for at in range(0, 3000, 250)]
    with Service(tmp_path, checkpoint_bytes=30_000) as service:
        with Client(service.url) as client:
            client.create("radio", SPEC)
        for message in messages[:9]:
            service.send("radio", message)
            service.model("radio")
        service.kill()
        service.start()
        for message in messages[7:]:
            service.send("radio", message)
        assert service.model("radio") == learnt((0, 3000)).model().to_dict()
        assert service.status("radio")["duplicates"] == 500
