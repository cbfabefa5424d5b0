"""The examples, and the snippets in the README and the docs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from tests.support.servers import Service, eventually, require_tool

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "clients/examples"


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300, **options).stdout


def test_python_shell_and_micropython(tmp_path, broker, monkeypatch):
    require_tool("mosquitto_pub")
    with Service(tmp_path, mqtt=broker.url) as service, broker.peer() as peer:
        assert "'u[k-9]': 0." in output(sys.executable, EXAMPLES / "send.py", service.url)
        for name in ("shell", "board"):
            service.create(name, {"kind": "fir", "taps": 4})
        assert '"terms"' in output("sh", EXAMPLES / "publish.sh", "-h", "127.0.0.1", "-p", str(broker.port))
        # There is no board here, so its pins and its MQTT library are stood in for.
        pins = SimpleNamespace(Pin=int, ADC=lambda pin: SimpleNamespace(read_u16=lambda: pin))
        monkeypatch.setitem(sys.modules, "machine", pins)
        monkeypatch.setitem(
            sys.modules, "umqtt.simple", SimpleNamespace(MQTTClient=lambda *_: Mock(publish=peer.publish))
        )
        runpy.run_path(str(EXAMPLES / "micropython.py"))["run"]("127.0.0.1", blocks=2)
        eventually(lambda: [service.status(name)["samples"] for name in ("shell", "board")] == [3, 100])


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/batch.md", "docs/client.md"])
def test_python_snippets_run(page, service):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    assert snippets
    for snippet in snippets:
        exec(snippet.replace("http://127.0.0.1:8750", service.url), {})
