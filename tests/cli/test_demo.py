import re
import socket


def test_the_demo_finds_its_channel_and_leaves_nothing_behind(sparsetap, tmp_path):
    done = sparsetap("demo", "--seconds", 2, TMPDIR=str(tmp_path), SPARSETAP_MQTT="not a broker")
    assert "1,000 samples, 6 of 6 taps found" in done.stdout
    assert int(re.search(r"error (-?\d+) dB", done.stdout)[1]) < -20
    assert not list(tmp_path.iterdir())
    # The port can be listened on again only if the demo's service has ended.
    socket.create_server(("127.0.0.1", int(re.search(r"127.0.0.1:(\d+)", done.stderr)[1]))).close()


def test_the_demo_does_not_take_another_server_for_its_own(sparsetap):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is taken" in sparsetap("demo", "--port", taken.getsockname()[1], status=1).stderr
