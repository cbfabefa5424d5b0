"""The Python clients, given several instances."""

import asyncio
import signal

import pytest

from sparsetap_client import AsyncClient, Client
from tests.service.helpers import ROWS, SPEC, expected
from tests.support.cluster import Cluster

U, Y = ROWS.T


@pytest.fixture
def cluster(tmp_path, one_node, cluster_name):
    with Cluster(tmp_path, one_node, 3, nats_name=cluster_name, nats_partitions=3) as running:
        yield running


def test_senders_and_requests_leave_an_instance_that_is_dead_or_frozen(cluster):
    dead, frozen, _ = cluster.instances
    urls = ", ".join(instance.url for instance in cluster.instances)

    async def run():
        with Client(urls) as client:
            async with AsyncClient(urls) as other:
                for name in "ab":
                    client.create(name, SPEC)
                with client.sender("a", batch=100) as first:
                    async with other.sender("b", batch=100) as second:
                        for part, fault in enumerate(
                            (None, dead.kill, lambda: frozen.process.send_signal(signal.SIGSTOP))
                        ):
                            if fault:
                                fault()
                            rows = slice(3000 * part, 3000 * (part + 1))
                            await second.send(U[rows], Y[rows])
                            await asyncio.to_thread(first.send, U[rows], Y[rows])
                            await asyncio.gather(second.flush(), asyncio.to_thread(first.flush))
                frozen.kill()
                assert client.ready()
                return client.model("a"), await other.model("b")

    assert asyncio.run(run()) == (expected((0, 9000)),) * 2


def test_updates_go_on_at_the_next_instance(cluster):
    async def run():
        urls = [instance.url for instance in cluster.instances]
        with Client(urls) as client:
            async with AsyncClient(urls) as other:
                client.create("a", SPEC)
                first, second = client.updates("a"), other.updates("a")
                assert next(first) == await anext(second)
                assert cluster.instances[0].stop() == 0
                client.send("a", U[:100], Y[:100])
                assert next(m["model"] for m in first if m.get("model", {}).get("samples")) == expected(
                    (0, 100)
                )
                async for message in second:
                    if message.get("model") == expected((0, 100)):
                        break
                first.close()
                await second.aclose()

    asyncio.run(asyncio.wait_for(run(), 60))
