"""One stream's backlog, and its replay after a failover, hold up nothing else in its partition."""

import numpy as np

from sparsetap_client.wire import Block, encode_binary
from tests.service.helpers import SPEC, frame
from tests.support.cluster import Cluster

HEAVY = {"kind": "narmax", "y_lags": 10, "u_lags": 12, "degree": 3}
SAMPLES = 500_000
"""One legal message, and minutes of work for the 2,300 terms."""


def test_a_partition_serves_beside_a_backlog_and_beside_its_replay(tmp_path, one_node, cluster_name):
    def serves(door, start):
        assert door.send("small", frame(start, start + 100)) == {"samples": start + 100}
        assert door.model("small")["samples"] == start + 100
        door.create("brief", SPEC)
        door.call("POST", "streams/brief/reset")
        door.call("DELETE", "streams/brief")
        assert len(door.call("GET", "streams")["streams"]) == 2
        for paused in (True, False):
            assert door.call("PATCH", "streams/heavy", {"paused": paused})["paused"] is paused
        status = door.status("heavy")
        assert status["learnt"] < status["samples"] == SAMPLES
        return status

    with Cluster(tmp_path, one_node, 2, nats_name=cluster_name, nats_partitions=1) as cluster:
        (name,) = cluster.state()["partitions"]
        other, owner = sorted(cluster.instances, key=lambda i: i.call("GET", "cluster")["instance"] == name)
        other.create("small", SPEC)
        other.create("heavy", HEAVY)
        rows = np.random.default_rng(0).standard_normal((SAMPLES, 2))
        assert other.send("heavy", encode_binary(Block(rows))) == {"samples": SAMPLES}
        serves(other, 0)

        cluster.instances.remove(owner)
        assert owner.stop() == 0
        assert "partition 0: it has been handed over" in owner.log
        assert serves(other, 100)["replayed"] < 1
        assert other.call("POST", "streams/heavy/reset")["samples"] == 0
        assert other.model("heavy")["samples"] == 0
        other.call("DELETE", "streams/heavy")
        cluster.stop()
