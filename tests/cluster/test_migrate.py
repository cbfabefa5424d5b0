import subprocess
import sys

from tests.service.helpers import SPEC, expected, frame
from tests.support.cluster import Cluster
from tests.support.servers import Service, eventually


def migrate(data, nats, name):
    command = [sys.executable, "-m", "sparsetap_service.cli", "migrate", "--data", data, "--nats", nats.url]
    environment = {"SPARSETAP_NATS_NAME": name, "SPARSETAP_NATS_PARTITIONS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stderr


def gaps(service, name):
    events = service.call("GET", f"streams/{name}/events")["events"]
    return [event | {"id": None} for event in events if event["type"] == "gap"]


def test_a_folder_moves_whole_with_what_the_broker_kept_for_it(tmp_path, one_node, cluster_name, broker):
    names, spans = ["a", "b.c", "d", "e"], ((0, 1000), (1000, 2000), (2000, 3000), (3100, 3200))
    with Service(tmp_path / "old", mqtt=broker.url, checkpoint_bytes=10_000) as old:
        for name in (*names, "gone"):
            old.create(name, SPEC)
            for start, stop in spans if name in ("a", "d") else spans[:2]:
                old.send(name, frame(start, stop, start))
        old.kill()
        assert "copied 5 stream(s)" in migrate(old.data, one_node, cluster_name)[1]  # A trial.
        old.start().call("DELETE", "streams/gone")
        for name in ("b.c", "e"):
            for start, stop in spans[2:]:
                old.send(name, frame(start, stop, start))
        before = [(old.model(name), gaps(old, name)) for name in names]
        snapshot = old.call("POST", "streams/a/snapshots", {"label": "kept"})
        code, said = migrate(old.data, one_node, cluster_name)
        assert (code, "another sparsetap service" in said) == (1, True)
    with broker.peer() as peer:
        peer.publish("sparsetap/e/samples", frame(3200, 3300, 3200)).wait_for_publish()
    said = migrate(old.data, one_node, cluster_name)[1]
    assert "copied 2 stream(s) and 1 snapshot(s)" in said
    assert "still in the cluster: gone" in said
    assert "copied 0 stream(s) and 0 snapshot(s)" in migrate(old.data, one_node, cluster_name)[1]
    with Cluster(tmp_path, one_node, 1, nats_name=cluster_name, mqtt=broker.url) as cluster:
        (new,) = cluster.instances
        assert [(new.model(name), gaps(new, name)) for name in names[:3]] == before[:3]
        eventually(lambda: new.model("e") == expected((0, 3000), (3100, 3300)))
        assert new.call("GET", "snapshots")["snapshots"] == [snapshot]
        assert new.call("POST", "streams/d/restore", {"snapshot": snapshot["id"]})["samples"] == 3100
        assert new.send("a", frame(3100, 3300, 3100)) == {"samples": 3200}
        assert "stop the cluster's instances first" in migrate(old.data, one_node, cluster_name)[1]
        cluster.stop()
    assert "copied 0 stream(s)" in migrate(old.data, one_node, cluster_name)[1]
    with Service(tmp_path / "other") as other:
        other.create("d", SPEC)
    assert "delete them on one side: d" in migrate(other.data, one_node, cluster_name)[1]
    assert "there is no" in migrate(tmp_path / "none", one_node, cluster_name)[1]
