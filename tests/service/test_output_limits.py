"""Outputs and staleness where time, memory, the store or the filter must be steered. No sockets."""

import asyncio
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sparsetap as st
from sparsetap_client.wire import decode_outputs
from sparsetap_service.errors import NotFound, Unavailable
from sparsetap_service.runtime.embedded import Embedded
from sparsetap_service.settings import Settings, load
from sparsetap_service.store.sqlite import SqliteStore
from sparsetap_service.streams import journal
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.ordering.counters import Counters
from sparsetap_service.streams.pipeline.admission import Envelope
from sparsetap_service.streams.pipeline.resources import SharedResources
from sparsetap_service.streams.state import outputs, staleness
from sparsetap_service.streams.state.learner import Learner
from tests.service.helpers import ROWS, block, predictions
from tests.service.test_hub import store_block, with_hub


async def predict(hub, name, samples):
    (answer,) = await hub.admission.predict([Envelope(name, samples)])
    return decode_outputs(answer)


@with_hub(stream_output_bytes=1024)
async def test_a_sender_gets_more_than_the_stream_holds(hub, store):
    assert_array_equal((await predict(hub, "a", block(0, 5000, 0))).predicted, predictions(5000))
    again = await predict(hub, "a", block(4000, 5100, 4000))
    assert np.isnan(again.predicted[:744]).all()
    assert_array_equal(again.predicted[744:], predictions(5100)[4744:])


@with_hub()
async def test_after_a_crash_a_replay_answers_repeats_and_readers_and_the_silence_goes_on(hub, store):
    await hub.configure("a", {"stale_after": 1e-3})
    await hub.reset("a")
    await store_block(hub, "a", block(0, 3000, 0))
    before = await hub.status("a")
    await hub.stop(0)
    heir = Hub(store, Settings(), resources := SharedResources(Settings()))
    await heir.start()
    assert await heir.outputs.cursor("a") == (1, 3000)
    assert_array_equal(
        (await predict(heir, "a", block(1000, 3000, 1000))).predicted, predictions(3000)[1000:]
    )
    assert_array_equal(
        decode_outputs(await heir.outputs.follow("a", (1, 500))).predicted, predictions(3000)[500:]
    )
    await asyncio.sleep(2e-3)
    after = await heir.status("a")
    assert (after["stale"], after["last_sample_time"]) == (True, before["last_sample_time"])
    await heir.stop()
    resources.workers.close()


@with_hub()
async def test_a_reader_is_told_of_what_a_checkpoint_has_spared_the_replay(hub, store):
    await store_block(hub, "a", block(0, 3000))
    await hub.model("a")
    await hub.checkpoint()
    await hub.stop()
    heir = Hub(store, Settings(), resources := SharedResources(Settings()))
    await heir.start()
    told = decode_outputs(await heir.outputs.follow("a", (0, 500)))
    assert (told.first, told.missed, len(told.predicted)) == (3000, 2500, 0)
    await heir.stop()
    resources.workers.close()


@with_hub()
async def test_a_sender_is_answered_when_a_reset_or_a_deletion_discards_its_samples(hub, store):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Learner, "idle", True)
        waiting = {name: asyncio.create_task(predict(hub, name, block(0, 10))) for name in "ab"}
        await asyncio.sleep(0)
        await hub.reset("a")
        await hub.delete("b")
    answer = await waiting["a"]
    assert (answer.samples, answer.run, np.isnan(answer.predicted).sum()) == (10, 0, 10)
    with pytest.raises(NotFound):
        await waiting["b"]


@with_hub()
async def test_a_filters_fault_gives_no_predictions_and_a_failed_commit_none_twice(hub, store):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(st.SparseTLS, "update", lambda *_: 1 / 0)
        assert np.isnan((await predict(hub, "a", block(0, 10))).predicted).sum() == 10
    await store.limit(1)
    with pytest.raises(Unavailable):
        await predict(hub, "b", block(9000, 18_000))
    await store.limit(10**6)
    assert_array_equal((await predict(hub, "b", block(0, 9000))).predicted, predictions(9000))


def test_a_declared_stream_has_the_options_of_its_file_at_each_start(tmp_path, monkeypatch):
    monkeypatch.setattr("sparsetap_service.runtime.base.compile_filters", lambda: asyncio.sleep(0))

    async def started(options):
        (file := tmp_path / "s.toml").write_text(
            f'[streams.a]\nmodel = {{ kind = "fir", taps = 4 }}\n{options}'
        )
        await (runtime := Embedded(load(file), SqliteStore(tmp_path))).start()
        status = await runtime.fleet.of("a").status("a")
        await runtime.stop()
        return status["stale_after"], status["publish_outputs"]

    assert asyncio.run(started('stale_after = 5\npublish_outputs = "binary"')) == (5, "binary")
    assert asyncio.run(started("")) == (60, False)


def test_streams_that_are_read_share_a_total_and_give_it_back(monkeypatch):
    budget, held = outputs.OutputBudget(240_000, 480_000), []
    for _ in range(9):
        held.append(outputs.RecentOutputs(2, 0, 0))
        budget.note_reading(held[-1])
        held[-1].add(outputs.Learnt(0, ROWS, ROWS[:, 1]))
        counts = [each.end - each.first for each in held]
        assert 10_000 <= sum(counts) <= 20_000
        assert len(set(counts)) == 1
    monkeypatch.setattr(outputs, "READ_SECONDS", -1)
    budget.expire()
    assert [each.end - each.first for each in held] == [256] * 9
    assert_array_equal(held[0].read(0, 1000).rows, ROWS[-256:])


@pytest.mark.parametrize(
    ("pauses", "period", "least", "most"),
    [
        ([0.01] * 100, 0, 60, 60),
        ([], 3600, 18_000, 18_000),
        ([3600] * 5, 0, 18_000, 18_000),
        (([600] + [0.1] * 500) * 4, 0, 2900, 3000),  # Bursts.
        ([1] * 10 + [86_400], 0, 300, 300),  # An outage...
        ([1] * 10 + [86_400] + [1] * 1200, 0, 60, 60),  # ...is soon forgotten.
    ],
)
def test_the_default_limit_of_silence_follows_the_usual_pause(pauses, period, least, most):
    counters = Counters()
    for now in time.time() + np.cumsum([0, *pauses]):
        staleness.note_arrival(counters, float(now), period)
    assert least - 0.01 <= staleness.default_limit(counters, period) <= most + 0.01


def test_the_new_counters_are_stored_where_the_release_passes_over_them():
    counters = Counters(arrived=1.5e9, usual_pause=2.5, restarts=3)
    record = journal.pack(counters, [])
    assert (record[4], journal.unpack(record)[0]) == (1, counters)
    assert record.endswith(b'"receipts":""},"entries":[],"progress":[1500000000.0,2.5,3]}')


@with_hub(history_seconds=3600)
async def test_a_summary_is_worked_out_once_for_many_scrapes_and_goes_with_a_reset(hub, store):
    await store_block(hub, "a", block(0, 3000))
    model = st.Model.from_dict(await hub.model("a"))
    known, fresh = (status["summary"] for status in (await hub.reports.figures(2, 60))["streams"])
    assert fresh == ()
    assert {name: value for name, _, value in known}["gain"] == pytest.approx(model.coef.sum())
    await predict(hub, "a", block(3000, 4000))
    assert (await hub.reports.figures(1, 60))["streams"][0]["summary"] is known
    await hub.reset("a")
    assert (await hub.reports.figures(1, 60))["streams"][0]["summary"] == ()
