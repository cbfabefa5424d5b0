"""Mappings, declared streams and broker security, through a real Mosquitto."""

import getpass
import json
import re
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.servers import Mosquitto, Service, eventually, free_port, require_tool

RECIPES = re.search(
    r"```toml\n(.*?)```", Path(__file__).parents[2].joinpath("docs/devices.md").read_text(), re.S
)[1]
FIR = {"kind": "fir", "taps": 4}


def test_the_recipes_in_the_docs(tmp_path, broker):
    config = tmp_path / "streams.toml"
    config.write_text(RECIPES)
    with Service(tmp_path, mqtt=broker.url, config=config) as service, broker.peer() as peer:
        for topic, payload in re.findall(r"^# (\S+/\S+) (.*)$", RECIPES, re.M):
            time.sleep(0.5 * topic.startswith("rig/"))  # That recipe's rows are timed by arrival.
            peer.publish(topic, payload)
        eventually(lambda: service.status("vibration")["samples"] == 3)
        for status in service.call("GET", "streams")["streams"]:
            assert (status["samples"] > 0, status["last_rejected"]) == (True, None), status
        service.stop()
        config.write_text(RECIPES.replace("taps = 256", 'taps = 256, noise_ratio = "null"'))
        status = service.start().status("vibration")
        assert (status["samples"], status["model"]["noise_ratio"]) == (3, None)


def test_a_wrong_mapping_is_shown_and_mended_and_a_join_survives_a_kill(tmp_path, broker):
    mapping = {"u": {"topic": "a", "path": "v"}, "y": {"topic": "b", "path": "wrong"}, "seq": "n"}
    with Service(tmp_path, mqtt=broker.url) as service, broker.peer() as peer:
        service.call("PUT", "streams/s", {"model": FIR, "mqtt": mapping})
        peer.publish("b", '{"n": 0, "v": 1}')
        rejected = eventually(lambda: service.status("s")["last_rejected"])
        assert (rejected["topic"], rejected["payload"]) == ("b", '{"n": 0, "v": 1}')
        assert 'only "n", "v"' in rejected["error"]
        service.call("PUT", "streams/s", {"model": FIR, "mqtt": mapping | {"y": {"topic": "b", "path": "v"}}})
        peer.publish("a", json.dumps({"n": 0, "v": [1, 2, 3, 4]}))
        peer.publish("b", json.dumps({"n": 0, "v": 1}))
        eventually(lambda: service.status("s")["samples"] == 1)
        service.kill()
        peer.publish("b", json.dumps({"n": 1, "v": [2, 3, 4]})).wait_for_publish()
        service.start()
        eventually(lambda: service.status("s")["samples"] == 4)
        assert (service.status("s")["unmatched"], service.status("s")["gaps"]) == (0, 0)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_passwords_tls_and_a_persistent_session(tmp_path, version):
    broker, port = Mosquitto(tmp_path / "broker"), free_port()
    key, certificate, users = (tmp_path / name for name in ("key.pem", "certificate.pem", "users"))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [require_tool("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    subprocess.run([require_tool("mosquitto_passwd"), "-c", "-b", users, "tap", "s3cret"], check=True)
    config = broker.folder / "mosquitto.conf"
    guarded = f"listener {port} 127.0.0.1\npassword_file {users}\ncertfile {certificate}\nkeyfile {key}\n"
    config.write_text(f"per_listener_settings true\nuser {getpass.getuser()}\n{config.read_text()}{guarded}")
    options = {"mqtt": f"mqtts://tap:wrong@127.0.0.1:{port}", "mqtt_ca": certificate, "mqtt_version": version}
    with broker, Service(tmp_path / "service", **options) as service, broker.peer() as peer:
        assert service.http.get("/readyz").json()["mqtt_connected"] is False
        service.create("a", FIR)
        service.stop()
        service.settings["mqtt"] = f"mqtts://tap:s3cret@127.0.0.1:{port}"
        service.start().kill()
        peer.publish("sparsetap/a/samples", '{"u": 1, "y": 2}').wait_for_publish()
        service.start()
        eventually(lambda: service.status("a")["samples"] == 1)
        assert "s3cret" not in service.log
