"""`"realtime": true`: searches run in the background, and nothing that a user can see depends on when they end."""

import gc
import itertools
import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sparsetap as st
from sparsetap.online.automatic import trial
from sparsetap.online.engine import Engine
from tests.support import radio
from tests.support.servers import eventually
from tests.support.systems import BILINEAR, ECHOES, distance, fir_run, miss, narx_run, room

LIVE = {"realtime": True, "rate": 400}
CASES = {
    "sparse": ({"kind": "fir", "taps": 32}, fir_run(3000)),
    "dense": ({"kind": "fir", "auto": True, "reach": 512, "rate": 3000}, fir_run(12_000, taps=room(200))),
    "complex": (radio.SPEC, (radio.U[:3000], radio.Y[:3000])),
    "paper": (
        {"kind": "fir", "taps": 32, "penalty": {"weight": 4, "low": 0.002, "high": 0.005}},
        fir_run(1000),
    ),
    "narmax": ({"kind": "narmax", "degree": 2, "e_lags": 1, "forgetting": "auto"}, narx_run(3000)),
    "lasso": ({"kind": "narmax", "degree": 2, "penalty": 0.002}, narx_run(1500)),
    "automatic": ({"auto": True, "reach": 64, "rate": 150}, narx_run(1300)),
}
every_case = pytest.mark.parametrize("name", CASES)


def searches():
    return [thread for thread in threading.enumerate() if thread.name == "sparsetap search"]


def fed(name, cuts, between=lambda online: online):
    """The predictions and the filter. It has a gap at samples 500 and 510."""
    spec, (u, y) = CASES[name]
    online, predicted, edges = st.create(LIVE | spec), [], sorted({0, 500, 510, *cuts, len(y)})
    for start, stop in itertools.pairwise(edges):
        if start in (500, 510):
            online.gap(3 if start == 500 else None)
        predicted.append(online.update(u[start:stop], y[start:stop]))
        online = between(online)
    return np.concatenate(predicted), online


@every_case
def test_no_cut_and_no_checkpoint_changes_a_result(name):
    predicted, whole = fed(name, ())
    under_way = []

    def restored(online):
        under_way.append(b'"taped"' in (stored := online.checkpoint()))
        return st.restore(stored)

    cuts = np.random.default_rng(0).integers(len(predicted), size=4 if name == "automatic" else 25).tolist()
    again, cut = fed(name, cuts, restored)
    np.testing.assert_array_equal(again, predicted)
    assert cut.checkpoint() == whole.checkpoint()
    assert any(under_way) == (name != "paper")


def test_a_slow_machine_gives_the_same_results_and_a_notice(monkeypatch):
    predicted, quick = fed("sparse", ())
    search = Engine.search

    def slow(self, check):
        time.sleep(0.15)
        search(self, check)

    monkeypatch.setattr(Engine, "search", slow)
    again, late = fed("sparse", ())
    np.testing.assert_array_equal(again, predicted)
    assert late.model() == quick.model()
    assert "not keeping real time" in late.notices["falling_behind"]
    late.retune(rate=1e-3)
    late.update(*fir_run(3000))
    assert "falling_behind" not in late.notices


def test_no_call_waits_for_a_search_before_its_time(monkeypatch):
    online, (u, y), opened = st.SparseTLS(32, realtime=True, rate=10_000), fir_run(), threading.Event()
    search = Engine.search

    def held(self, check):
        assert threading.current_thread() in searches()
        assert opened.wait(60)
        search(self, check)

    monkeypatch.setattr(Engine, "search", held)
    online.update(u[:400], y[:400])  # 40 ms, which is less than any search is given.
    assert (online.samples, online.status().active) == (400, 0)
    opened.set()
    online.update(u[400:], y[400:])
    assert miss(online.coef) < 0.005


@pytest.mark.parametrize(("name", "true"), [("narmax", BILINEAR), ("automatic", BILINEAR), ("dense", None)])
def test_it_learns_what_it_would_without_a_deadline(name, true):
    (spec, (u, y)), (predicted, online) = CASES[name], fed(name, ())
    errors = [np.std((y - guess)[-300:]) for guess in (predicted, st.create(spec).update(u, y))]
    assert errors[0] < 1.1 * errors[1]
    assert true is None or distance(online.model().terms, true) < 0.03
    assert not online.model().spec.realtime


def test_a_change_is_told_once_when_its_search_is_adopted():
    u, y = fir_run(6000)
    y[4000:] += 0.4 * u[3980:-20]
    online, told = st.SparseTLS(32, **LIVE), []
    for start in range(0, len(y), 10):
        online.update(u[start : start + 10], y[start : start + 10])
        told += [(change, start) for change in online.take_changes()]
    ((change, start),) = told
    assert 4000 < start <= change.sample < start + 10 < 4400
    assert list(change.appeared) == ["u[k-20]"]
    assert change.size == pytest.approx(0.4 / np.linalg.norm([*ECHOES.values(), 0.4]), rel=0.3)


def test_a_tracker_with_a_short_window_stays_sound_through_a_long_search():
    u, y = narx_run(30_000)
    online = st.RecursiveNarmax(degree=2, forgetting=0.97, realtime=True, rate=100_000)
    assert np.std((y - online.update(u, y))[-5000:]) < 0.06


@pytest.mark.parametrize("ending", ["dropped", "retuned"])
def test_a_search_ends_with_its_filter(monkeypatch, ending):
    gc.collect()
    eventually(lambda: not searches())
    online, begun = st.create({"auto": True, "kind": "narmax"} | LIVE), threading.Event()

    def endless(spec, recent, rival, check):
        begun.set()
        while True:
            check()
            time.sleep(0.001)

    monkeypatch.setattr(trial, "transfer_of", endless)
    online.update(*narx_run(600))
    assert begun.wait(60)
    if ending == "dropped":
        del online
    else:
        online.retune(realtime=False)
    eventually(lambda: not searches())


def test_a_search_that_fails_raises_in_the_call_that_adopts_it(monkeypatch):
    online = st.SparseTLS(32, **LIVE)
    monkeypatch.setattr(Engine, "search", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        online.update(*fir_run(200))


def test_it_needs_a_rate_and_a_rate_alone_is_only_a_label():
    with pytest.raises(ValueError, match="realtime needs rate"):
        st.create({"auto": True, "realtime": True})
    u, y = fir_run(1000)
    np.testing.assert_array_equal(st.SparseTLS(32, rate=1e4).update(u, y), st.SparseTLS(32).update(u, y))
    assert "realtime" not in st.SparseTLS(32).spec.model_dump()
    assert not st.fit({"kind": "fir", "taps": 32} | LIVE, u, y).spec.realtime


def test_blas_has_one_thread_during_a_small_fit_and_its_own_again_after():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    during = {}
    st.fit({"kind": "fir", "taps": 8}, *fir_run(300))
    with threadpool_limits(2, "blas"):
        st.fit(
            {"kind": "fir", "taps": 8},
            *fir_run(300),
            progress=lambda _, stage: during.update({stage: counts()}),
        )
        assert (during["choosing taps"], counts()) == ({1}, {2})
