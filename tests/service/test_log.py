"""The log: its limit and formats, and what a real service writes."""

import io
import json
import logging
import os
import signal
import socket
from contextlib import ExitStack

import pytest

from sparsetap_service.logs.formats import LONGEST_MESSAGE, JsonFormatter, TextFormatter
from sparsetap_service.logs.rate_limit import KINDS, LINES, RateLimitedHandler
from sparsetap_service.settings import load
from tests.service.helpers import SPEC
from tests.support.nats import Nats
from tests.support.servers import HOST, PATIENCE, Service, eventually
from tests.support.systems import fir_run

TOKEN = "open-sesame"
FORGED = "x\n2026-01-01 00:00:00,000 INFO ready\r\x1b[2K\u2028\ud800"


def logger(formatter, seconds=3600):
    output = logging.StreamHandler(text := io.StringIO())
    output.setFormatter(formatter)
    log = logging.Logger("test")
    log.addHandler(handler := RateLimitedHandler(output, seconds))
    return log, handler, lambda: text.getvalue().splitlines()


def test_a_flood_is_counted_and_hides_no_other_kind():
    log, handler, lines = logger(JsonFormatter([]))
    for number in range(500):
        log.warning("flood %d", number)
    log.warning("another kind")
    handler.flush()
    log.warning("flood %d", 500)
    handler.close()
    *first, other, count, later = map(json.loads, lines())
    assert [line["message"] for line in first] == [f"flood {number}" for number in range(LINES)]
    assert (other["message"], later["message"]) == ("another kind", "flood 500")
    assert count["held_back"] == 500 - LINES
    assert count["message"].endswith("flood 499")


def test_the_count_comes_without_a_further_line():
    log, handler, lines = logger(TextFormatter([]), seconds=0.1)
    with handler.lock:  # The window cannot end meanwhile.
        for _ in range(LINES + 3):
            log.warning("flood")
    eventually(lambda: "held back 3 more" in lines()[-1])


def test_endless_templates_share_one_count():
    log, handler, lines = logger(JsonFormatter([]))
    for number in range(5000):
        log.warning(str(number))
    handler.close()
    assert len(lines()) == KINDS + LINES + 1
    assert json.loads(lines()[-1])["held_back"] == 5000 - KINDS - LINES


@pytest.mark.parametrize("formatter", [TextFormatter, JsonFormatter])
def test_quoted_text_forges_no_line_and_shows_no_secret(formatter):
    log, handler, lines = logger(formatter([TOKEN]))
    log.warning("%s", FORGED + TOKEN * 10_000)
    assert len(lines()[0]) < 2 * LONGEST_MESSAGE
    log.error("failed", exc_info=ValueError(FORGED + TOKEN))
    handler.close()
    assert len([line for line in lines() if not line.startswith("  | ")]) == 2
    assert all(line.isprintable() and TOKEN not in line for line in lines())


def test_the_format_is_an_option_a_variable_and_a_key(tmp_path, monkeypatch):
    (config := tmp_path / "service.toml").write_text('log_format = "json"')
    assert (load().log_format, load(config).log_format) == ("text", "json")
    monkeypatch.setenv("SPARSETAP_LOG_FORMAT", "text")
    assert (load(config).log_format, load(log_format="json").log_format) == ("text", "json")
    with pytest.raises(ValueError, match="log_format"):
        load(log_format="xml")


class InTerminal(Service):
    """It leads a process group, all of which gets a Ctrl-C."""

    def command(self):
        program, *arguments = super().command()
        lead = "import os, sys; os.setpgid(0, 0); os.execv(sys.argv[1], sys.argv[1:])"
        return [program, "-c", lead, program, *arguments, "--log-format", "json"]

    def said(self, *words):
        messages = [json.loads(line)["message"] for line in self.log.rpartition("\n")[0].splitlines()]
        return [message for message in messages if all(word in message for word in words)]


@pytest.mark.parametrize(("clustered", "stop"), [(False, signal.SIGINT), (True, signal.SIGTERM)])
def test_an_operator_sees_each_event_and_a_busy_stop_has_no_traceback(tmp_path, broker, clustered, stop):
    header = {"Authorization": f"Bearer {TOKEN}"}
    with ExitStack() as stack:
        place = (
            {"nats": stack.enter_context(Nats(tmp_path, 1)).url, "nats_partitions": 2} if clustered else {}
        )
        service = stack.enter_context(InTerminal(tmp_path / "service", token=TOKEN, mqtt=broker.url, **place))
        for _ in range(3 * LINES):
            service.http.get("/v1/streams?token=mistaken", headers={"Authorization": "Bearer mistaken"})
        service.http.headers.update(header)
        for name in ("kept", "brief"):
            service.create(name, SPEC)
        service.send("kept", {TOKEN: 1}, expect=422)
        samples = stack.enter_context(service.socket("kept", additional_headers=header))
        stack.enter_context(service.socket("kept", "updates", additional_headers=header))
        samples.send("nonsense")
        assert "error" in samples.recv(PATIENCE)
        service.call("POST", "streams/brief/reset")
        service.call("DELETE", "streams/brief")
        peer = stack.enter_context(broker.peer())
        peer.publish("sparsetap/kept/samples", "nonsense")
        peer.publish("sparsetap/nobody/samples", '{"u": 1, "y": 1}')
        eventually(lambda: service.said("sparsetap/nobody/samples"))
        failing = service.call("POST", f"fits/upload?spec={json.dumps(SPEC)}", b"no recording")["id"]
        eventually(lambda: service.call("GET", f"fits/{failing}")["state"] == "failed")

        u, y = fir_run(50_000)
        fit = service.call("POST", "fits", {"model": {"auto": True}, "u": list(u), "y": list(y)})["id"]
        eventually(lambda: service.call("GET", f"fits/{fit}")["state"] == "running")
        unfinished = stack.enter_context(socket.create_connection((HOST, service.port), PATIENCE))
        head = f"POST /v1/streams/kept/samples HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {TOKEN}\r\n"
        unfinished.sendall(f"{head}Content-Length: 99\r\nExpect: 100-continue\r\n\r\n".encode())
        assert b" 100 " in unfinished.recv(1000)
        os.killpg(service.process.pid, stop)
        assert b" 503 " in unfinished.recv(1000)
        assert service.process.wait(PATIENCE) == 0

    assert not any(text in service.log for text in ("Traceback", TOKEN, "mistaken")), service.log
    denied = [json.loads(line) for line in service.log.splitlines() if "the token is wrong" in line]
    assert sum(line.get("held_back", 1) for line in denied) == 3 * LINES > len(denied)
    for words in (
        ("rejected POST /v1/streams/kept/samples",),
        ("rejected a WebSocket message", "kept"),
        ("rejected an MQTT message", "kept"),
        ("sparsetap/nobody/samples", "no such stream"),
        (failing, "failed"),
        ("brief", "reset"),
        ("brief", "deleted"),
        (f"stopping on {stop.name}",),
        ("stopped",),
    ):
        assert service.said(*words), service.log
