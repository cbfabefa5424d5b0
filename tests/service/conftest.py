import pytest

from tests.service.helpers import SPEC
from tests.support.cluster import Cluster
from tests.support.nats import Nats


@pytest.fixture(scope="session")
def member(tmp_path_factory):
    """An instance of a cluster on one NATS node, which has to pass every call on to another."""
    folder = tmp_path_factory.mktemp("cluster")
    with Nats(folder, 1) as nats, Cluster(folder, nats, 2, nats_partitions=1) as cluster:
        (owner,) = cluster.state()["partitions"]
        yield next(i for i in cluster.instances if i.call("GET", "cluster")["instance"] != owner)
        cluster.stop()


@pytest.fixture(scope="session", params=["embedded", "member"])
def service(request):
    """What holds for the service holds for an instance of a cluster."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def stream(service, stream_id):
    """A new stream on the shared service."""
    service.create(stream_id, SPEC)
    return stream_id
