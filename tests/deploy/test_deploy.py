"""The shipped configurations, as far as they can be run without Docker or Grafana."""

import json
import re
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support.servers import HOST, Child, Mosquitto, Service, eventually, free_port, require_tool

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


class Prometheus(Child):
    def __init__(self, folder, target):
        super().__init__(folder)
        config = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("sparsetap:8750", target)
        config = re.sub(r"instance-\d:8750", lambda _: f"{HOST}:{free_port()}", config)
        (folder / "config.yml").write_text(
            config.replace("alerts.yml", str(DEPLOY / "prometheus/alerts.yml"))
        )

    def command(self):
        paths = [f"--config.file={self.folder}/config.yml", f"--storage.tsdb.path={self.folder}/data"]
        return [require_tool("prometheus"), f"--web.listen-address={HOST}:{self.port}", *paths]

    def ready(self):
        return self.query("up") is not None

    def query(self, text):
        try:
            answer = httpx.get(
                f"http://{HOST}:{self.port}/api/v1/query", params={"query": text}, trust_env=False
            )
        except httpx.TransportError:
            return None
        return answer.json()["data"]["result"] if answer.is_success else None


def test_compose_is_valid_pinned_and_on_loopback():
    command = [
        Path(sys.executable).with_name("docker-compose"),
        "--profile",
        "*",
        "config",
        "--format",
        "json",
    ]
    services = json.loads(subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout)[
        "services"
    ]
    cluster = {f"{kind}-{number}" for kind in ("nats", "instance") for number in (1, 2, 3)}
    assert set(services) == {"sparsetap", "mosquitto", "prometheus", "grafana", "demo", *cluster}
    assert {name for name, service in services.items() if service.get("profiles") == ["cluster"]} == cluster
    for name, service in services.items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+", service["image"])
        assert name == "demo" or service["healthcheck"]["test"]
        assert all(port["host_ip"] == HOST for port in service.get("ports", ()))


def test_alert_rules():
    done = subprocess.run(
        [require_tool("promtool"), "test", "rules", "alerts.yml"],
        cwd=Path(__file__).parent,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_panel_has_data_from_the_demo(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    config = (
        (DEPLOY / "mosquitto/mosquitto.conf").read_text().replace("1883 0.0.0.0", f"{broker.port} {HOST}")
    )
    (broker.folder / "mosquitto.conf").write_text(config.replace("/mosquitto/data", str(broker.folder)))
    panels = json.loads((DEPLOY / "grafana/dashboards/sparsetap.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel.get("targets", ())]
    assert len(queries) > 10
    with broker, Service(tmp_path / "service", mqtt=broker.url, mqtt_version=5) as service:
        command = [
            sys.executable,
            "-m",
            "sparsetap_service.cli",
            "demo",
            "--url",
            service.url,
            "--seconds",
            "120",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
            try:
                with Prometheus(tmp_path / "prometheus", f"{HOST}:{service.port}") as prometheus:
                    for query in queries:
                        filled = query.replace("$stream", "demo").replace("$__rate_interval", "1m")
                        eventually(lambda filled=filled: prometheus.query(filled), 60)
            finally:
                demo.terminate()
        linted = subprocess.run(
            [require_tool("promtool"), "check", "metrics"], input=service.http.get("/metrics").content
        )
        assert linted.returncode == 0
