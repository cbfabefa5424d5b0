"""Three NATS nodes and three instances under load. `benchmarks.failover` times the same faults."""

from tests.support.cluster import Cluster, Load
from tests.support.nats import Nats


def test_no_fault_loses_a_sample_or_has_one_learnt_twice(tmp_path, broker):
    with (
        Nats(tmp_path, 3) as nats,
        Cluster(tmp_path, nats, 3, mqtt=broker.url, mqtt_version=5, checkpoint_seconds=5) as cluster,
        Load(cluster, broker, 20) as load,
    ):
        faults = (cluster.kill_instance, cluster.add, cluster.freeze_instance, cluster.kill_nats_leader)
        for fault in (*faults, cluster.stop_instance):
            fault()
            load.resumed()
            cluster.settle()
        assert load.finish() == []
        for name in load.doors:
            status = cluster.instances[0].status(name)
            assert (status["gaps"], status["rejected"]) == (0, 0)
        cluster.stop()


def test_a_single_node_and_a_single_instance_survive_each_other(tmp_path, broker):
    with (
        Nats(tmp_path, 1) as nats,
        Cluster(tmp_path, nats, 1, mqtt=broker.url, nats_partitions=2) as cluster,
        Load(cluster, broker, 5) as load,
    ):
        for child in (nats.nodes[0], cluster.instances[0]):
            child.kill()
            child.start()
            load.resumed()
        assert load.finish() == []
        cluster.stop()
