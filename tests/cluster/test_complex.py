import numpy as np

from sparsetap_client import Client
from sparsetap_client.wire import Block, encode_binary
from tests.cluster.test_migrate import migrate
from tests.support.cluster import Cluster
from tests.support.radio import SPEC, U, Y, learnt
from tests.support.servers import START_PATIENCE, Service, eventually


def frame(start, stop):
    return encode_binary(Block(np.c_[U, Y][start:stop], start))


def test_a_complex_stream_is_migrated_forwarded_and_failed_over(tmp_path, one_node, cluster_name):
    mapping = {"topic": "iq", "u": {"path": "a", "imag": "b"}, "y": {"path": "c", "imag": "d"}}
    with Service(tmp_path / "old") as old, Client(old.url) as client:
        client.create("radio", SPEC)
        old.send("radio", frame(0, 1000))
    assert "copied 1 stream(s)" in migrate(old.data, one_node, cluster_name)[1]
    with Cluster(tmp_path, one_node, 2, nats_name=cluster_name) as cluster:
        for start, instance in zip((1000, 1500), cluster.instances, strict=True):
            answer = instance.call(
                "POST", "streams/radio/samples?predictions=true", frame(start, start + 500)
            )
            wanted = learnt((0, start)).update(U[start : start + 500], Y[start : start + 500])
            np.testing.assert_array_equal(np.array(answer["predicted"]) @ [1, 1j], wanted)
            assert instance.call("GET", "streams/radio/outputs?last=1")["y"] == [
                [Y[start + 499].real, Y[start + 499].imag]
            ]
            status = instance.call("PUT", "streams/mapped", {"model": SPEC, "mqtt": mapping})
            assert status["mqtt"]["y"] == {"path": "c", "imag": {"path": "d"}}
        (owner,) = (each for each in cluster.instances if 'stream="radio"' in each.http.get("/metrics").text)
        (other,) = (each for each in cluster.instances if each is not owner)
        owner.kill()
        eventually(
            lambda: other.http.post("/v1/streams/radio/samples", content=frame(1900, 2500)).is_success,
            START_PATIENCE,
        )
        assert other.model("radio") == learnt((0, 2500)).model().to_dict()
