import subprocess
import sys

import pytest
from websockets.exceptions import InvalidStatus

from sparsetap_client import Client
from sparsetap_service.settings import load
from tests.service.helpers import SPEC
from tests.support.servers import Service


def test_tokens(tmp_path):
    with Service(tmp_path, token="all-of-it", read_token="only-look") as service:

        def status(method, path, token=None):
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            return service.http.request(method, path, headers=headers, json={"model": SPEC}).status_code

        tokens = (None, "guess", "only-look", "all-of-it")
        assert [status("PUT", "/v1/streams/a", token) for token in tokens] == [401, 401, 403, 201]
        assert [status("GET", "/metrics", token) for token in tokens] == [401, 401, 200, 200]
        assert status("GET", "/healthz") == status("GET", "/readyz") == 200
        for route, code in (("updates", 401), ("samples?token=only-look", 403)):
            with pytest.raises(InvalidStatus, match=str(code)):
                service.socket("a", route)
        with service.socket("a", "updates?token=only-look") as socket:
            assert "model" in socket.recv(10)
        with Client(service.url, token="all-of-it") as client, client.sender("a") as sender:
            sender.send(1, 2)
            assert sender.flush() == 1
        with service.socket("a", "outputs?first=0&token=only-look") as socket:
            assert "residual" in socket.recv(10)
        assert "all-of-it" not in service.log
        assert "only-look" not in service.log


@pytest.mark.parametrize(
    "header", [{"Origin": "https://other.example"}, {"Origin": "null"}, {"Host": "other.example"}]
)
def test_without_a_token_other_sites_are_kept_out(service, stream, header):
    assert service.http.post(f"/v1/streams/{stream}/reset", headers=header).status_code == 403
    assert service.http.post(f"/v1/streams/{stream}/reset", headers={"Origin": service.url}).is_success
    with pytest.raises(InvalidStatus, match="403"):
        service.socket(stream, origin="https://other.example")


def test_an_open_address_must_be_asked_for():
    with pytest.raises(ValueError, match="--token"):
        load(host="0.0.0.0")
    assert load(host="0.0.0.0", no_token=True).host == load(host="0.0.0.0", token="t").host


def test_options_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (config := tmp_path / "a.toml").write_text(
        "port = 1\nmax_streams = 1\nmax_fits = 1", encoding="utf-8-sig"
    )
    monkeypatch.setenv("SPARSETAP_PORT", "2")
    monkeypatch.setenv("SPARSETAP_MAX_STREAMS", "2")
    settings = load(config, port=3)
    assert (settings.port, settings.max_streams, settings.max_fits) == (3, 2, 1)


def test_no_request_made_from_the_openapi_fails_the_service(tmp_path):
    with Service(tmp_path, max_memory_bytes=2**26, fit_seconds=1) as service:
        service.create("echo", SPEC)
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
        options = "--checks not_a_server_error --max-examples 15 --seed 1"
        options += " --phases examples,fuzzing --suppress-health-check all"
        done = subprocess.run(
            [*command, *options.split()], cwd=tmp_path, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert " passed" in done.stdout
        assert "Traceback" not in service.log
