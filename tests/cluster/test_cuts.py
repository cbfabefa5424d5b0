"""Networks that fall silent, and heal."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx

from sparsetap_service.cluster import watchdog
from sparsetap_service.settings import Settings
from sparsetap_service.store.jetstream.bus import Bus
from sparsetap_service.streams.fleet import partition_of
from tests.service.helpers import SPEC
from tests.support.cluster import Cluster, Load
from tests.support.nats import Nats, RelayedNats
from tests.support.relay import Relay
from tests.support.servers import HOST, PATIENCE, eventually

PARTITIONS = 2
SAMPLE = {"u": 1.0, "y": 1.0, "seq": 0}


def name_of(instance):
    return instance.call("GET", "cluster")["instance"]


def own_stream(instance):
    """A new stream in a partition of this instance."""
    owned = instance.call("GET", "cluster")["partitions"].index(name_of(instance))
    name = next(name for name in map(str, range(100)) if partition_of(name, PARTITIONS) == owned)
    instance.create(name, SPEC)
    return name


def outlive(cluster, load, stranded, cut, heal, reason):
    """`stranded` is on the wrong side of the cut, and the other instance has to take everything."""
    (other,) = (instance for instance in cluster.instances if instance is not stranded)
    probe, survivor = own_stream(stranded), name_of(other)
    url = f"{stranded.url}/v1/streams/{probe}"

    def ask(method, path="", **body):
        return httpx.request(method, url + path, timeout=4 * PATIENCE, trust_env=False, **body)

    def moved():
        state = other.http.get("/v1/cluster").json()
        return {*state.get("partitions", ()), state.get("broker")} == {survivor}

    with ThreadPoolExecutor() as pool:
        cut()
        write = pool.submit(ask, "POST", "/samples", json=SAMPLE)
        eventually(moved, 90)
        eventually(
            lambda: other.http.post(f"/v1/streams/{probe}/samples", json=SAMPLE).json() == {"samples": 1}
        )
        read = pool.submit(ask, "GET")
        load.resumed()
        eventually(lambda: reason in stranded.http.get("/readyz").text)
        eventually(lambda: any("not ready" in line and reason in line for line in stranded.log.splitlines()))
        assert write.result().status_code == 503
        heal()
        # It is refused, or it has waited for the healing. It is never the status from before the cut.
        assert read.result().status_code == 503 or read.result().json()["samples"] == 1
    stranded.wait()
    cluster.settle()
    load.resumed()
    assert load.finish() == []
    assert stranded.status(probe)["samples"] == 1
    for name in load.doors:
        status = stranded.status(name)
        assert (status["gaps"], status["rejected"]) == (0, 0)
    cluster.stop()


def test_an_instance_that_is_cut_off_loses_its_streams_and_no_sample(tmp_path, broker):
    with (
        Nats(tmp_path, 1) as nats,
        Relay(nats.nodes[0].port) as relay,
        Cluster(tmp_path, nats, 0, mqtt=broker.url, nats_partitions=PARTITIONS) as cluster,
    ):
        cluster.add(nats=f"nats://{HOST}:{relay.port}")  # As the first, it has the connection to the broker.
        cluster.add()
        cluster.settle()
        with Load(cluster, broker, 5) as load:
            outlive(cluster, load, cluster.instances[0], relay.cut, relay.heal, "cannot reach NATS")


def test_a_node_that_is_cut_off_stores_nothing_and_is_left_for_another(tmp_path, broker):
    with (
        RelayedNats(tmp_path) as nats,
        Cluster(tmp_path, nats, 1, mqtt=broker.url, nats_partitions=PARTITIONS) as cluster,
    ):
        # Both instances are on the node that is cut off, and only the first knows the others.
        node = next(node for node in nats.nodes if node.report("connz")["num_connections"])
        cluster.add(nats=node.url)
        cluster.settle()
        nats.lead_from(node)
        with Load(cluster, broker, 5) as load:
            outlive(cluster, load, cluster.instances[1], lambda: nats.cut(node), nats.heal, "stores nothing")


def test_a_silent_server_is_left_even_with_data_waiting_for_it(one_node, monkeypatch):
    monkeypatch.setattr(watchdog, "STALL_SECONDS", 1)

    async def run(relays):
        bus = Bus(Settings(nats=",".join(f"nats://{HOST}:{port}" for port in relays)))
        await bus.connect()
        relays[silent := bus.client.connected_url.port].cut()

        async def flood():
            for _ in range(32):  # More than the kernel's buffers hold.
                await bus.client.publish("nowhere", bytes(bus.largest))

        tasks = [asyncio.create_task(job) for job in (flood(), watchdog.watch(bus, lambda: None))]
        async with asyncio.timeout(PATIENCE):
            await asyncio.to_thread(eventually, lambda: bus.reconnected > 0)
            assert bus.client.connected_url.port != silent
            tasks[1].cancel()
            await tasks[0]
            assert (await bus.call(bus.js.account_info)).streams == 0
        await bus.close()

    with Relay(one_node.nodes[0].port) as first, Relay(one_node.nodes[0].port) as second:
        asyncio.run(run({first.port: first, second.port: second}))
