"""Starting, stopping, and what a data folder survives."""

import sqlite3
from contextlib import closing

import httpx
import pytest

import sparsetap as st
from sparsetap_service.settings import Settings
from sparsetap_service.store.sqlite import FILE_NAME, SqliteStore
from tests.service.helpers import SPEC, await_samples, expected, feed, frame, numbered
from tests.support.servers import PATIENCE, Service, eventually


def edit(folder, script):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.executescript(script)


@pytest.mark.parametrize("checkpoint_bytes", [20_000, 10**9])
def test_a_kill_leaves_every_change_in_its_place(tmp_path, checkpoint_bytes):
    with Service(tmp_path, checkpoint_bytes=checkpoint_bytes) as service:
        for name in ("a", "paused", "deleted"):
            service.create(name, SPEC)
        service.call("PATCH", "streams/paused", {"paused": True})
        service.call("DELETE", "streams/deleted")
        service.send("a", frame(0, 1000, 0))
        service.call("POST", "streams/a/reset")
        service.send("a", frame(1000, 2000, 1000))
        snapshot = service.call("POST", "streams/a/snapshots")["id"]
        service.send("a", frame(2000, 3000, 2000))
        service.call("POST", "streams/a/restore", {"snapshot": snapshot})
        service.send("a", frame(3000, 4000, 3000))
        service.call("PATCH", "streams/a", {"model": {"forgetting": 0.99}})
        with service.socket("a") as socket:
            for message in numbered(4000, 20_000, 20):
                socket.send(message)
            acknowledged = await_samples(socket, 3000)
            service.kill()
        service.start()
        assert service.model("a")["samples"] >= acknowledged
        assert service.send("a", frame(0, 20_000, 0)) == {"samples": 18_000}

        online = feed(st.create(SPEC), 1000, 2000)
        online.gap()
        feed(online, 3000, 4000).retune(forgetting=0.99)
        assert service.model("a") == feed(online, 4000, 20_000).model().to_dict()
        assert service.call("GET", f"snapshots/{snapshot}") == expected((1000, 2000))
        listed = service.call("GET", "streams")["streams"]
        assert {status["id"]: status["paused"] for status in listed} == {"a": False, "paused": True}


def test_a_restore_keeps_the_streams_labels(tmp_path):
    labels = {"rate": 50, "names": ["valve", "flow"], "units": ["%", "l/min"]}
    with Service(tmp_path) as service:
        service.create("rig", SPEC | {"rate": 1, "units": labels["units"]})
        service.send("rig", frame(0, 1000))
        snapshot = service.call("POST", "streams/rig/snapshots")["id"]
        service.create("plant", SPEC | labels | {"units": []})
        status = service.call("POST", "streams/plant/restore", {"snapshot": snapshot})
        assert {key: status["model"][key] for key in labels} == labels
        service.send("plant", frame(1000, 2000))
        model = service.model("plant")
        assert (model["samples"], model["spec"]["rate"]) == (2000, 50)
        service.kill()
        service.start()
        assert service.model("plant") == model


def test_damage_falls_back_and_stays_within_its_stream(tmp_path):
    names = ("newest", "both", "record", "definition")
    with Service(tmp_path, checkpoint_bytes=30_000) as service:
        for name in names:
            service.create(name, SPEC)
            for message in numbered(0, 300 if name == "record" else 4100, 100):
                service.send(name, message)
            service.model(name)
        assert service.stop() == 0
        edit(
            service.data,
            """
            UPDATE checkpoints SET payload = substr(payload, 1, 500)
                WHERE stream IN ('both', 'record') OR (stream = 'newest' AND position = 41);
            UPDATE journal SET payload = x'00' WHERE stream = 'record' AND position = 2;
            UPDATE streams SET definition = x'00' WHERE id = 'definition';
            """,
        )
        service.start()
        assert service.model("newest") == expected((0, 4100))
        assert service.model("record") == expected((0, 100), (200, 300))
        assert "damaged" in service.status("both")["fault"]
        assert "Reset it" in service.send("both", frame(0, 1), expect=409)["error"]
        service.call("POST", "streams/both/reset")
        service.send("both", frame(0, 500))
        service.kill()
        service.start()
        assert service.model("both") == expected((0, 500))
        assert 'stream "definition" is left out' in service.log


def test_it_is_alive_before_it_is_ready_and_can_be_stopped_while_it_compiles(tmp_path, monkeypatch):
    def alive():
        try:
            return service.http.get("/healthz").is_success
        except httpx.TransportError:
            return False

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    service = Service(tmp_path).start(wait=False)
    try:
        eventually(alive)
        assert service.http.get("/readyz").status_code == 503
        assert "starting" in service.call("GET", "streams", expect=503)["error"]
        assert "sparsetap_ready 0" in service.http.get("/metrics").text
        service.stop()
        assert "Traceback" not in service.log
    finally:
        service.__exit__()


@pytest.mark.parametrize(
    ("taken", "said"), [("data", "another sparsetap service"), ("port", "cannot listen")]
)
def test_a_folder_or_port_in_use_is_refused(embedded, tmp_path, taken, said):
    second = Service(tmp_path, **{taken: getattr(embedded, taken)}).start(wait=False)
    try:
        assert second.process.wait(PATIENCE) == 1
    finally:
        second.__exit__()
    assert said in second.log
    assert "Traceback" not in second.log


@pytest.mark.parametrize(
    ("script", "said"),
    [("PRAGMA user_version = 99", "upgrade sparsetap"), ("CREATE TABLE other (x)", "another program")],
)
def test_a_database_that_is_newer_or_foreign_is_left_alone(tmp_path, script, said):
    edit(tmp_path, script)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(OSError, match=said):
        SqliteStore(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize("bad", [{"mqtt": "http://me:hush@host"}, {"mqtt": "mqtt://me:hush@host:x"}])
def test_a_bad_broker_address_is_refused_without_its_password(bad):
    with pytest.raises(ValueError, match="looks like") as refused:
        Settings(**bad)
    assert "hush" not in str(refused.value)
