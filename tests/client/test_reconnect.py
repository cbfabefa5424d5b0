"""Senders through a kill of the service, and a backup taken meanwhile."""

import asyncio
import threading

import pytest

import sparsetap as st
from sparsetap_client import AsyncClient, Client, MqttSender
from sparsetap_service.store.backup import back_up
from tests.support.servers import START_PATIENCE, Service
from tests.support.systems import fir_run

SPEC = {"kind": "fir", "taps": 32}
U, Y = fir_run(9000)


def unbroken(count):
    online = st.create(SPEC)
    online.update(U[:count], Y[:count])
    return online.model().to_dict()


def restart(child):
    child.kill()
    (thread := threading.Thread(target=child.start)).start()
    return thread


@pytest.mark.parametrize("by_mqtt", [False, True])
def test_a_sender_resends_after_a_kill_and_a_backup_holds_what_was_acknowledged(tmp_path, request, by_mqtt):
    broker = request.getfixturevalue("broker") if by_mqtt else None
    with Service(tmp_path / "a", **({"mqtt": broker.url} if broker else {})) as service:
        service.create("a", SPEC)
        with Client(service.url, timeout=START_PATIENCE) as client:
            with (
                MqttSender(broker.url, "a", batch=100) if broker else client.sender("a", batch=100) as sender
            ):
                sender.send(U[:3000], Y[:3000])
                sender.flush()
                back_up(service.data, tmp_path / "b" / "data")
                sender.send(U[3000:6000], Y[3000:6000])
                starting = restart(broker or service)
                sender.send(U[6000:], Y[6000:])
            starting.join()
        assert service.model("a") == unbroken(9000)
    with Service(tmp_path / "b") as restored:
        assert restored.model("a") == unbroken(3000)


def test_the_async_sender_does_too(tmp_path):
    async def run(service):
        async with AsyncClient(service.url, timeout=START_PATIENCE) as client:
            await client.create("a", SPEC)
            async with client.sender("a", batch=100) as sender:
                await sender.send(U[:4000], Y[:4000])
                starting = restart(service)
                await sender.send(U[4000:], Y[4000:])
            starting.join()
            assert [status["id"] for status in await client.streams()] == ["a"]
            return await client.model("a")

    with Service(tmp_path) as service:
        assert asyncio.run(run(service)) == unbroken(9000)
