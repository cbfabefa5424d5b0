import json


def test_streams_watch_and_snapshot(sparsetap, service, stream_id, tmp_path):
    service.create(stream_id, {"kind": "fir", "taps": 4})
    assert stream_id in sparsetap("streams", SPARSETAP_URL=service.url, COLUMNS="200").stdout
    assert "warming up" in sparsetap("watch", stream_id, "--count", 1, "--url", service.url).stdout
    taken = sparsetap("snapshot", stream_id, "--out", "m.json", "--url", service.url).stdout.strip()
    assert (
        json.loads((tmp_path / "m.json").read_text())["spec"]
        == service.call("GET", f"snapshots/{taken}")["spec"]
    )
