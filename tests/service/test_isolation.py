"""One stream's backlog, replay or slow sample holds up nothing else. A gate stands for a sample that takes long."""

import asyncio
import gc
import logging
import threading
from contextlib import asynccontextmanager, contextmanager, suppress

import numpy as np
import pytest

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from sparsetap_service.errors import NotFound, Unavailable
from sparsetap_service.settings import Settings
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.journal import Entry, Kind
from sparsetap_service.streams.pipeline.lanes import SPARE_THREADS
from sparsetap_service.streams.pipeline.resources import SharedResources
from sparsetap_service.streams.state import learner
from tests.service.helpers import ROWS, SPEC, block, expected, feed, frame
from tests.service.test_hub import stalls, store_block, with_hub
from tests.support.servers import Service, eventually

SLOW = {"kind": "fir", "taps": 300, "seed": 13}
"""The gate knows it by its seed."""
STEADY = {"kind": "fir", "taps": 200}
HEAVY = {"kind": "narmax", "y_lags": 10, "u_lags": 12, "degree": 3}


class Gate:
    def __init__(self):
        self.opened, self.calls = threading.Event(), []

    async def reached(self, count=1):
        await asyncio.to_thread(eventually, lambda: len(self.calls) >= count)


@contextmanager
def gated(held=lambda spec: getattr(spec, "seed", 0) == SLOW["seed"]):
    """Holds each such filter within its next call, until the gate is opened."""
    gate, update = Gate(), st.OnlineFilter.update

    def waiting(online, u, y):
        if held(online.spec):
            assert threading.current_thread() is not threading.main_thread()
            gate.calls.append(len(y))
            gate.opened.wait()
        return update(online, u, y)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(st.OnlineFilter, "update", waiting)
        try:
            yield gate
        finally:
            gate.opened.set()


@asynccontextmanager
async def restarted(hub, store, **settings):
    """The next hub on the store, after a stop that leaves no checkpoint. It is open, and has loaded nothing yet."""
    await hub.stop(0)
    again = Hub(store, Settings(**settings), resources := SharedResources(Settings(**settings)))
    await again.open()
    try:
        yield again
    finally:
        await again.stop(0)
        resources.workers.close()


async def until_idle(hub):
    await asyncio.to_thread(eventually, lambda: not hub._resources.workers.busy)


@with_hub(workers=1)
async def test_control_calls_do_not_wait_for_a_backlog(hub, store):
    await hub.create("slow", SLOW)
    with gated() as gate:
        await store_block(hub, "slow", block(0, 20_000))
        await gate.reached()
        model = asyncio.create_task(hub.model("slow"))
        status = await hub.status("slow")
        assert (status["samples"], status["learnt"]) == (20_000, 0)
        assert (await hub.update("slow", {"forgetting": 0.99}, None))["model"]["forgetting"] == 0.99
        assert (await hub.update("slow", None, True))["paused"]
        assert await stalls(model)
        status = await hub.reset("slow")
        assert (status["samples"], status["backlog_bytes"], status["model"]["forgetting"]) == (0, 0, 0.99)
        assert (await model)["samples"] == 0
        gate.opened.set()
        await until_idle(hub)
        assert len(gate.calls) == 1


@with_hub(checkpoint_bytes=1024)
async def test_a_replay_agrees_with_a_reset_that_discarded_a_backlog(hub, store):
    await hub.create("slow", SLOW)
    with gated() as gate:
        await store_block(hub, "slow", block(0, 5000, 0))
        await gate.reached()
        await hub.reset("slow")
    await store_block(hub, "slow", block(5000, 5020, 5000))
    await store_block(hub, "slow", block(5030, 5050, 5030))
    model, events = await hub.model("slow"), await hub.reports.timeline("slow", "event", 0, 10)
    assert model["samples"] == 40
    assert [event["type"] for event in events["events"]] == ["gap"]
    async with restarted(hub, store) as again:
        assert await again.model("slow") == model
        assert await again.reports.timeline("slow", "event", 0, 10) == events


@with_hub(workers=1, checkpoint_bytes=1024)
async def test_a_deleted_stream_stops_computing_and_blocks_no_deletion(hub, store):
    await hub.create("slow", SLOW)
    with gated() as gate:
        await store_block(hub, "slow", block(0, 20_000))
        await gate.reached()
        model = asyncio.create_task(hub.model("slow"))
        assert await stalls(model)
        await hub.delete("a")
        await hub.delete("slow")
        with pytest.raises(NotFound):
            await model
        await hub.drain()
        gate.opened.set()
        await until_idle(hub)
        assert len(gate.calls) == 1


@with_hub(workers=1, mqtt="mqtt://127.0.0.1")
async def test_others_learn_and_publish_while_searches_hold_every_thread(hub, store):
    await hub.create("steady", STEADY)
    await hub.create("slow", SLOW)
    with gated(lambda spec: spec.kind is None or spec.seed == SLOW["seed"]) as gate:
        for number in range(SPARE_THREADS + 2):
            await hub.create(f"auto{number}", {"auto": True})
            await store_block(hub, f"auto{number}", block(0, 10))
        await store_block(hub, "slow", block(0, 10))
        await gate.reached(SPARE_THREADS + 2)
        await store_block(hub, "steady", block(0, 500))
        assert await hub.model("steady") == expected((0, 500), spec=STEADY)
        published = set()
        while "steady" not in published:
            published |= {each.stream for each in await hub.publications.read(["slow", "steady"])}
        assert published == {"steady"}
        history = []
        while not history:
            history = (await hub.reports.timeline("steady", "model", 0, 10))["history"]


@with_hub()
async def test_a_small_filter_with_many_steps_stays_off_the_event_loop(hub, store):
    await hub.create("steps", {"kind": "fir", "taps": 8, "steps": 32_768})
    with gated(lambda spec: spec.steps) as gate:
        gate.opened.set()
        await store_block(hub, "steps", block(0, 1))
        assert (await hub.model("steps"))["samples"] == sum(gate.calls) == 1


def test_a_turn_ends_at_the_first_sample_past_its_deadline(monkeypatch):
    class Clock:
        """Each sample takes a second."""

        @staticmethod
        def monotonic():
            return float(online.samples)

    slow = learner.Learner(online := st.create(SPEC))
    monkeypatch.setattr(learner, "time", Clock)
    slow.queue.append(Entry(Kind.SAMPLES, ROWS[:100].tobytes()))
    for count in range(1, 5):
        assert slow.turn(Clock.monotonic() + learner.TURN_SECONDS).view.learnt == count
        assert slow.overran


@with_hub(max_backlog_bytes=40_000)
async def test_a_full_backlog_does_not_shut_out_a_small_stream(hub, store):
    await hub.create("slow", SLOW)
    with gated():
        await store_block(hub, "slow", block(0, 20_000))
        assert await store_block(hub, "a", block(0, 10)) == 10


@with_hub()
async def test_streams_serve_during_replays_which_give_the_same_models(hub, store):
    for name in ("slow", "slower"):
        await hub.create(name, SLOW)
        await store_block(hub, name, block(0, 2000))
        await hub.update(name, {"forgetting": 0.99}, None)
    await store_block(hub, "a", block(0, 100))
    online = feed(st.create(SLOW), 0, 2000)
    online.retune(forgetting=0.99)
    whole = feed(online, 2000, 2100).model().to_dict()
    with gated() as gate:
        # Only one of the two journals may be in memory at a time.
        async with restarted(hub, store, max_backlog_bytes=20_000) as again:
            assert again.recovery.progress == (0, 4)
            assert await store_block(again, "a", block(100, 200)) == 200
            assert await again.model("a") == expected((0, 200))
            for name in ("slow", "slower"):
                assert await store_block(again, name, block(2000, 2100)) == 2100
                status = await again.status(name, catch_up=False)
                assert (status["replayed"], status["model"]["forgetting"]) == (0, 0.99)
            assert (await again.reports.figures(0))["replaying"] == 2
            await gate.reached()
            assert len(gate.calls) == 1
            gate.opened.set()
            for name in ("slow", "slower"):
                assert await again.model(name) == whole
                assert (await again.status(name))["replayed"] == 1


@pytest.mark.parametrize("fails", [False, True])
def test_a_stop_in_the_middle_of_a_recovery_logs_no_fault(fails, tmp_path, caplog):
    @with_hub()
    async def stop_while_loading(hub, store):
        last_clock, asked, answered = store.last_clock, asyncio.Event(), asyncio.Event()

        async def deaf(name):
            asked.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
            try:
                if fails:
                    raise Unavailable("the connection is closed")
                return await last_clock(name)
            finally:
                answered.set()

        async with restarted(hub, store) as again:
            store.last_clock = deaf
            await asked.wait()
            again.recovery.stop()
            await answered.wait()
        gc.collect()

    stop_while_loading(tmp_path)
    gc.collect()
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


@with_hub()
async def test_a_stop_does_not_wait_for_every_checkpoint(hub, store):
    names, begun = [f"s{number}" for number in range(50)], []
    save = store.save_checkpoint

    async def slowly(checkpoint, fallback):
        begun.append(checkpoint.stream)
        await asyncio.sleep(0.1)
        await save(checkpoint, fallback)

    for name in names:
        await hub.create(name, SPEC)
        await store_block(hub, name, block(0, 10))
    store.save_checkpoint = slowly
    await hub.stop(0.05)
    assert len(begun) < len(names) / 2
    async with restarted(hub, store) as again:
        assert [await again.model(name) for name in names] == [expected((0, 10))] * len(names)


def test_resets_and_deletions_are_logged(tmp_path, caplog):
    @with_hub()
    async def run(hub, store):
        await hub.reset("a")
        await hub.delete("b")

    with caplog.at_level(logging.INFO):
        run(tmp_path)
    assert {'stream "a" is reset', 'stream "b" is deleted'} <= set(caplog.messages)


def test_a_service_serves_and_stops_during_a_long_replay(tmp_path):
    with Service(tmp_path) as service:
        service.create("small", SPEC)
        service.create("heavy", HEAVY)
        service.send("heavy", encode_binary(Block(np.tile(ROWS, (25, 1)))))
        service.kill()
        service.start()
        assert service.send("small", frame(0, 10)) == {"samples": 10}
        assert service.send("heavy", frame(0, 10)) == {"samples": 500_010}
        assert service.status("heavy")["replayed"] < 1
        assert "sparsetap_streams_replaying 1" in service.http.get("/metrics").text
        assert service.stop() == 0
        assert "Traceback" not in service.log
