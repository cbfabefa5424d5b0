"""What takes more than one instance to see. `tests/service` runs the other routes on a cluster too."""

import shutil
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from sparsetap_client.wire import Block, decode_outputs, encode_binary
from sparsetap_service.streams.fleet import partition_of
from tests.service.helpers import ROWS, SPEC, await_samples, expected, frame, hear, predictions
from tests.support.cluster import Cluster
from tests.support.nats import Nats
from tests.support.servers import PATIENCE, START_PATIENCE, Mosquitto, Service, eventually


@pytest.fixture(scope="module")
def mqtt(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, one_node, mqtt):
    with Cluster(
        tmp_path_factory.mktemp("cluster"), one_node, 2, nats_partitions=4, mqtt=mqtt.url
    ) as running:
        yield running
        running.stop()


def owner_and_other(cluster, stream):
    name = cluster.state()["partitions"][partition_of(stream, 4)]
    return sorted(
        cluster.instances, key=lambda instance: instance.call("GET", "cluster")["instance"] != name
    )[:2]


def test_a_list_is_paged_across_partitions_and_each_stream_has_metrics_once(cluster):
    names = [f"listed-{number:02}" for number in range(11)]
    for name in names:
        cluster.instances[0].create(name, SPEC)
    found, after = [], "listed"
    while len(found) < len(names):
        page = cluster.instances[1].call("GET", f"streams?limit=3&after={after}")
        found, after = found + [status["id"] for status in page["streams"]], page["next"]
    assert found[: len(names)] == names
    scraped = "".join(instance.http.get("/metrics").text for instance in cluster.instances)
    assert [scraped.count(f'sparsetap_samples_total{{stream="{name}"}}') for name in names] == [1] * len(
        names
    )
    assert scraped.count("\nsparsetap_partitions 2.0") == 2


def test_a_fit_of_megabytes_of_samples_is_seen_and_cancelled_from_anywhere(cluster, stream_id):
    owner, other = owner_and_other(cluster, stream_id)
    other.create(stream_id, SPEC)
    assert other.send(stream_id, encode_binary(Block(np.tile(ROWS, (8, 1))))) == {"samples": 160_000}
    done, cancelled = (other.call("POST", "fits", {"stream": stream_id})["id"] for _ in range(2))
    assert owner.call("DELETE", f"fits/{cancelled}")["state"] in ("cancelled", "done")
    snapshot = eventually(lambda: owner.call("GET", f"fits/{done}")["snapshot"], START_PATIENCE)
    assert owner.call("GET", f"snapshots/{snapshot}")["samples"] > 150_000
    assert [job["id"] for job in owner.call("GET", "fits")["fits"]] == [done, cancelled]
    owner.call("GET", "fits/unknown", expect=404)


def test_errors_events_and_deletions_reach_the_broker_from_every_partition(cluster, mqtt):
    names = {partition_of(name := f"told-{number}", 4): name for number in range(20)}.values()
    for name in names:
        with (
            mqtt.peer(f"sparsetap/{name}/model") as models,
            mqtt.peer(f"sparsetap/{name}/errors", f"sparsetap/{name}/events") as news,
        ):
            cluster.instances[0].create(name, SPEC)
            news.publish(f"sparsetap/{name}/samples", b'{"u": 1}')
            assert news.until()["error"].startswith("y:")
            for message in (frame(0, 10, 0), frame(20, 30, 20)):
                news.publish(f"sparsetap/{name}/samples", message)
            assert news.until(lambda event: event["type"] == "gap")["sample"] == 10
            assert models.until(lambda model: model["samples"] == 20) == expected((0, 10), (20, 30))
            cluster.instances[1].call("DELETE", f"streams/{name}")
            assert models.until(lambda model: model is None) is None


@pytest.mark.parametrize("form", [True, "binary"])
def test_outputs_reach_the_broker_from_every_partition_if_a_stream_asks(cluster, mqtt, form):
    for name in {partition_of(name := f"{form}-{number}", 4): name for number in range(20)}.values():
        with mqtt.peer(f"sparsetap/{name}/outputs") as peer:
            cluster.instances[0].create(name, SPEC)
            cluster.instances[0].send(name, frame(0, 100))
            cluster.instances[1].call("PATCH", f"streams/{name}", {"publish_outputs": form})
            for message in (frame(100, 9000), b'{"u": 0.5}'):
                peer.publish(f"sparsetap/{name}/samples", message)
            parts = []
            while not parts or parts[-1].cursor[1] < 9001:
                payload = peer.inbox.get(timeout=PATIENCE).payload
                assert (payload[:2] == b"SO", len(payload) < 120_000) == (form == "binary", True)
                parts.append(decode_outputs(payload))
        assert [part.first for part in parts] == [100, *(part.cursor[1] for part in parts[:-1])]
        served = np.concatenate([part.predicted for part in parts])
        np.testing.assert_array_equal(served[:-1], predictions(9000)[100:])


def test_sockets_follow_a_stream_whose_owner_froze_and_it_never_answers_from_memory(cluster, stream_id):
    owner, other = owner_and_other(cluster, stream_id)
    other.create(stream_id, SPEC)
    with (
        other.socket(stream_id) as samples,
        other.socket(stream_id, "updates") as updates,
        other.socket(stream_id, "outputs") as outputs,
    ):
        for message in (frame(0, 100, 0), frame(200, 300, 200)):
            samples.send(message)
        await_samples(samples, 200)
        assert eventually(
            lambda: [
                e for e in other.call("GET", f"streams/{stream_id}/events")["events"] if e["type"] == "gap"
            ]
        )
        owner.process.send_signal(signal.SIGSTOP)
        try:
            assert other.model(stream_id)["samples"] == 200  # It waits for the failover.
            samples.send(frame(300, 400, 300))
            await_samples(samples, 300)
        finally:
            owner.process.send_signal(signal.SIGCONT)
        assert owner.model(stream_id) == expected((0, 100), (200, 400))
        while hear(updates).get("model", {}).get("samples") != 300:
            pass
        covered = 0
        while covered < 300:  # Each sample once, or else counted as missed.
            part = decode_outputs(outputs.recv(PATIENCE))
            assert part.first - part.missed == covered
            covered = part.cursor[1]
    cluster.settle()
    assert [event["type"] for event in owner.call("GET", f"streams/{stream_id}/events")["events"]].count(
        "gap"
    ) == 1


def test_an_instance_waits_for_nats_and_keeps_its_password_to_itself(tmp_path):
    nats = Nats(
        tmp_path, 1, {"max_payload": 'authorization { user: plant, password: "sesame,@" }\nmax_payload'}
    )
    service = Service(
        tmp_path / "instance", nats=nats.url.replace("//", "//plant:sesame%2C%40@"), nats_partitions=1
    )
    with ExitStack() as running:
        running.push(service.start(wait=False))
        eventually(lambda: "NATS:" in service.log, START_PATIENCE)
        assert "cannot reach NATS" in (said := service.http.get("/readyz").text)
        service.call("GET", "streams", expect=503)
        running.enter_context(nats)
        service.wait().create("a", SPEC)
        assert service.stop() == 0
        running.push(
            wrong := Service(tmp_path / "wrong", nats=nats.url.replace("//", "//plant:sesame@")).start(
                wait=False
            )
        )
        assert wrong.process.wait(START_PATIENCE) == 1
    assert "refuses the user, password or token" in wrong.log
    assert "sesame" not in service.log + wrong.log + said


def test_other_settings_and_a_lost_store_are_named(tmp_path):
    with Nats(tmp_path, 1) as nats, Cluster(tmp_path, nats, 1, nats_partitions=1) as cluster:
        (service,), (node,) = cluster.instances, nats.nodes
        service.create("a", SPEC)
        with Service(tmp_path / "odd", nats=nats.url, mqtt_prefix="other") as odd:
            (warning,) = cluster.state()["warnings"]
            assert warning.endswith("in the setting mqtt_prefix")
            assert odd.stop() == 0
        assert "mqtt_prefix" in odd.log
        node.stop()
        kept = (node.folder / "jetstream").rename(tmp_path / "kept")
        node.start()
        eventually(lambda: "none of the cluster's data" in service.http.get("/readyz").text)
        node.stop()
        shutil.rmtree(node.folder / "jetstream")
        kept.rename(node.folder / "jetstream")
        node.start()
        assert service.wait().send("a", frame(0, 10)) == {"samples": 10}


def test_a_server_without_jetstream_is_refused(tmp_path):
    nats = Nats(tmp_path, 1, {"jetstream {": "jetstream {\n  enabled: false"})
    with nats, ExitStack() as running:
        running.push(service := Service(tmp_path / "instance", nats=nats.url).start(wait=False))
        assert service.process.wait(START_PATIENCE) == 1
    assert "start it with -js" in service.log
    assert "Traceback" not in service.log
