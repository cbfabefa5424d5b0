"""A stream in real time, whose searches are under way when the service is killed."""

import asyncio
import gc

import numpy as np
import pytest

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from tests.library.test_realtime import searches
from tests.service.test_complex_kernels import serve
from tests.service.test_hub import store_block
from tests.support.servers import PATIENCE, Service
from tests.support.systems import fir_run

SPEC = {"kind": "fir", "auto": True, "reach": 256, "realtime": True, "rate": 8000}


def test_a_restart_a_kill_and_a_snapshot_give_the_librarys_model(tmp_path):
    u, y = fir_run(9000)
    y[5000:] *= 1.5
    online = st.create(SPEC)
    online.update(u, y)
    with Service(tmp_path) as service:

        def send(start, stop):
            service.send("live", encode_binary(Block(np.c_[u, y][start:stop], start)))

        service.create("live", SPEC)
        send(0, 200)
        assert service.stop() == 0
        service.start()
        send(200, 5200)
        snapshot = service.call("POST", "streams/live/snapshots")["id"]
        send(5200, 5900)
        service.kill()
        service.start()
        send(5900, 9000)
        assert service.model("live") == online.model().to_dict()
        events = service.call("GET", "streams/live/events")["events"]
        changes = [event["sample"] for event in events if event["type"] == "change"]
        assert changes == [change.sample for change in online.take_changes()] != []

        assert service.call("POST", "streams/live/restore", {"snapshot": snapshot})["samples"] == 5200
        assert service.status("live")["model"]["realtime"] is True
        refusal = service.call("PATCH", "streams/live", {"model": {"rate": None}}, expect=422)
        assert "realtime needs rate" in refusal["error"]
        assert "Traceback" not in service.log


def test_it_can_be_turned_on_and_off(service, stream_id):
    service.create(stream_id, {"kind": "fir", "taps": 32, "rate": 1000})
    for wanted in (True, False):
        service.send(stream_id, encode_binary(Block(np.column_stack(fir_run(500)))))
        service.call("PATCH", f"streams/{stream_id}", {"model": {"realtime": wanted}})
        assert service.status(stream_id)["model"].get("realtime", False) is wanted
    assert abs(service.model(stream_id)["terms"]["u[k-3]"] - 0.8) < 0.05


@pytest.mark.parametrize("ending", ["reset", "delete"])
def test_a_stream_that_ends_leaves_no_search_behind(tmp_path, ending):
    async def work(hub):
        before = set(searches())
        await hub.create("live", SPEC)
        await store_block(hub, "live", Block(np.column_stack(fir_run(100)), 0))
        await hub.model("live")
        (thread,) = set(searches()) - before
        await getattr(hub, ending)("live")
        await asyncio.to_thread(thread.join, PATIENCE)
        assert not thread.is_alive()

    gc.disable()  # A filter in a cycle of references would run on until a collection.
    try:
        serve(tmp_path, work)
    finally:
        gc.enable()
