"""The service on the event loop that it uses on Windows, as far as another system can stand in for that."""

import sys

from tests.service.helpers import SPEC, expected, numbered
from tests.support.servers import START_PATIENCE, Service, eventually
from tests.support.systems import fir_run

AS_ON_WINDOWS = """
import asyncio

from sparsetap_service import cli, server


class Loop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__()
        print("on the selector loop", flush=True)

    def lacking(self, *arguments, **options):
        raise NotImplementedError

    subprocess_exec = subprocess_shell = add_signal_handler = lacking


asyncio.SelectorEventLoop, server.NEEDS_SELECTOR_LOOP = Loop, True
cli.main()
"""


class SelectorService(Service):
    def command(self):
        return [sys.executable, "-c", AS_ON_WINDOWS, "serve"]


def test_mqtt_fits_and_an_orderly_stop_work_on_the_selector_loop(tmp_path, broker):
    with SelectorService(tmp_path, mqtt=broker.url) as service:
        assert "on the selector loop" in service.log
        service.create("a", SPEC)
        with broker.peer("sparsetap/a/model") as peer:
            for message in numbered(0, 500, 100):
                peer.publish("sparsetap/a/samples", message)
            assert peer.until(lambda model: model["samples"] == 500) == expected((0, 500))

        def state(job):
            return service.call("GET", f"fits/{job['id']}")["state"]

        u, y = fir_run(300)
        body = {"model": SPEC, "u": u.tolist(), "y": y.tolist()}
        first, second = (service.call("POST", "fits", body) for _ in range(2))
        eventually(lambda: state(first) == "running")
        assert service.call("DELETE", f"fits/{first['id']}")["state"] == "cancelled"
        eventually(lambda: state(second) not in ("queued", "running"), START_PATIENCE)
        assert state(second) == "done"

        service.call("POST", "fits", body)
        assert service.stop() == 0
        assert "Traceback" not in service.log, service.log
