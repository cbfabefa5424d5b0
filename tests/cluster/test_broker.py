from tests.service.helpers import SPEC
from tests.support.cluster import Cluster
from tests.support.servers import eventually

STATUS = "sparsetap/status"


def test_the_status_and_a_refusal_outlast_a_handover(tmp_path, one_node, cluster_name, broker):
    settings = {"nats_name": cluster_name, "nats_partitions": 2, "mqtt": broker.url}
    with Cluster(tmp_path, one_node, 2, **settings) as cluster:

        def all_is_shown():
            first = cluster.instances[0]
            names = ("a", "d")  # One in each partition.
            noticed = all("mqtt_subscription" in first.status(name)["notices"] for name in names)
            return noticed and broker.retained(STATUS) == b"online"

        for name in ("a", "d"):
            mapping = {"topic": "t/" * 300 + "x", "u": "u", "y": "y"}
            cluster.instances[0].call("PUT", f"streams/{name}", {"model": SPEC, "mqtt": mapping})
        eventually(all_is_shown)
        cluster.stop_instance()
        eventually(lambda: cluster.instances[0].http.get("/readyz").json().get("mqtt_connected"))
        eventually(all_is_shown)
        cluster.stop()
        assert broker.retained(STATUS) == b"offline"
