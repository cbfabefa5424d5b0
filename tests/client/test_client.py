"""The client against a real service."""

import asyncio

import numpy as np
import pytest

import sparsetap as st
from sparsetap_client import AsyncClient, Client, NotFound, Refused, Unreachable
from tests.support.servers import START_PATIENCE, eventually, free_port
from tests.support.systems import fir_run

SPEC = {"kind": "fir", "taps": 32}


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


def test_a_sender_gives_the_librarys_model(client, stream_id):
    u, y = fir_run(3000)
    client.create(stream_id, SPEC)
    assert client.send(stream_id, u[:100], y[:100]) == 100
    with client.sender(stream_id, batch=64, window=4) as sender:
        for part in np.array_split(np.arange(100, 3000), 37):
            sender.send(u[part], y[part])
    online = st.create(SPEC)
    online.update(u[:100], y[:100])
    online.gap()  # A new sender starts a new run.
    online.update(u[100:], y[100:])
    assert st.Model.from_dict(client.model(stream_id)) == online.model()
    assert next(client.updates(stream_id))["model"]["samples"] == 3000


@pytest.mark.parametrize("spec", [{"auto": True}, st.FirSpec(auto=True, taps=200)])
def test_both_clients_drive_an_automatic_stream(service, client, stream_id, spec):
    u, y = fir_run(3000)

    async def drive():
        async with AsyncClient(service.url) as other:
            await other.create(stream_id, spec)
            async with other.sender(stream_id) as sender:
                await sender.send(u, y)

    client.create(stream_id, spec)
    asyncio.run(drive())
    online = st.create(spec)
    online.update(u, y)
    assert st.Model.from_dict(client.model(stream_id)) == online.model()
    for value in (0.99, "auto"):
        assert st.parse_spec(client.retune(stream_id, forgetting=value)["model"]).forgetting == value


def test_managing_streams_and_snapshots(client, stream_id):
    client.create(stream_id, st.FirSpec(taps=32))
    client.send(stream_id, *fir_run(500))
    snapshot = client.take_snapshot(stream_id)
    assert [entry["id"] for entry in client.snapshots(stream_id)] == [snapshot]
    assert client.retune(stream_id, forgetting=0.9)["model"]["forgetting"] == 0.9
    assert client.reset(stream_id)["samples"] == 0
    client.restore(stream_id, snapshot)
    assert client.model(stream_id) == client.snapshot(snapshot)
    client.pause(stream_id)
    with pytest.raises(Refused, match="paused"):
        client.sender(stream_id)
    assert stream_id in [status["id"] for status in client.streams()]
    client.delete(stream_id)
    with pytest.raises(NotFound, match=stream_id):
        client.status(stream_id)


def test_fits_fail_are_cancelled_and_warm_start_a_stream(client, stream_id):
    def ended(job):
        eventually(lambda: client.fit(job)["state"] not in ("queued", "running"), START_PATIENCE)
        return client.fit(job)

    client.create(stream_id, SPEC)
    client.send(stream_id, [1, 2, 3], [1, 2, 3])
    failed = ended(client.start_fit(stream_id))
    assert failed["state"] == "failed"
    assert "samples" in failed["error"]
    client.reset(stream_id)
    client.send(stream_id, *fir_run(600))
    assert client.cancel_fit(client.start_fit(stream_id))["state"] == "cancelled"
    snapshot = ended(client.start_fit(stream_id))["snapshot"]
    model = client.snapshot(snapshot)
    assert model["confidence"]
    client.create(f"{stream_id}-warm", SPEC, warm_start=snapshot)
    assert client.model(f"{stream_id}-warm")["terms"] == pytest.approx(model["terms"])
    table = "out,in\n" + "".join(f"{y},{u}\n" for u, y in zip(*fir_run(600), strict=True))
    uploaded = ended(client.upload_fit(table.encode(), SPEC, "in", "out"))
    assert client.snapshot(uploaded["snapshot"])["terms"] == pytest.approx(model["terms"])
    assert client.fits()[-1] == uploaded
    assert eventually(lambda: list(client.history(stream_id)))[-1]["samples"] > 0
    with pytest.raises(NotFound, match="no fit"):
        client.fit("missing")


def test_no_service_is_a_clear_error():
    with Client(f"127.0.0.1:{free_port()}") as client, pytest.raises(Unreachable, match="no answer"):
        client.status("a")


def test_summaries_responses_exports_and_columns(client, stream_id):
    async def export():
        async with AsyncClient(client.url) as other:
            return await other.export(stream_id, "c")

    client.create(stream_id, st.FirSpec(taps=32))
    client.send(stream_id, *fir_run(500))
    model, snapshot = st.Model.from_dict(client.model(stream_id)), client.take_snapshot(stream_id)
    for source in ({"stream": stream_id}, {"snapshot": snapshot}):
        assert client.summary(**source)["summaries"] == [model.summary()]
        assert len(client.responses(**source, points=16)["frequency"]["magnitude"]) <= 16
        assert client.export(**source) == model.to_csv()
    assert asyncio.run(export()) == model.to_c()
    with pytest.raises(NotFound):
        client.export("none")
    with pytest.raises(ValueError, match="either a stream or a snapshot"):
        client.summary()
    columns = client.upload_columns(b"valve;flow\n1,5;2\n0,5;7\n3,5;1\n", decimal=",")
    assert [column["name"] for column in columns] == ["valve", "flow"]
