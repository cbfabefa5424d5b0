"""The page, as a person uses it."""

import json
import re
import shlex
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import lfilter

import sparsetap as st
from tests.support.browser import open_browser
from tests.support.page import Page
from tests.support.servers import START_PATIENCE, Mosquitto, Service, eventually, require_tool
from tests.support.systems import fir_run, narx_run, room

MARKUP = "<img src=x><b>bold</b>"
TOKEN = "open-$esame's"
FIR = {"kind": "fir", "taps": 32}


@pytest.fixture(scope="module")
def browser():
    with open_browser() as opened:
        yield opened


@pytest.fixture
def page(browser, tmp_path):
    yield Page(browser, tmp_path)
    browser.get("about:blank")


def message(u, y):
    return {"u": u.tolist(), "y": y.tolist()}


def valve(length, seed=0):
    """A gain of 2, with a time constant of 10 samples, that starts to answer at lag 4."""
    rng, pole = np.random.default_rng(seed), np.exp(-0.1)
    u = np.repeat(rng.uniform(-10, 10, length // 5), 5)
    return u, lfilter([0, 0, 0, 0, 2 * (1 - pole)], [1, -pole], u) + 0.01 * rng.normal(size=length)


def figure(page, name):
    """The number and the unit that the summary gives under this name."""
    shown = eventually(lambda: re.search(rf"^{name}\n(\S+) ?(.*)", page.text("#summary"), re.M))
    return float(shown[1].replace("−", "-")), shown[2]


def test_from_the_token_to_a_restore_and_a_lost_connection(page, tmp_path):
    with Service(tmp_path, token=TOKEN) as service:
        service.http.headers["Authorization"] = f"Bearer {TOKEN}"
        page.open(f"{service.url}/docs")
        page.shows("body", "/v1/fits/columns")
        assert "Authorize" in page.text("button")
        fetched = page.browser.execute_script(
            "return performance.getEntriesByType('resource').map(e => e.name)"
        )
        assert all(url.startswith(service.url) for url in fetched)
        assert page.errors() == []

        page.open(service.url)
        page.shows("#ask", "needs a token")
        page.type("Token", "guess")
        page.press("OK")
        page.shows("#ask .note", "the token is wrong")
        page.answer(Token=TOKEN)
        assert shlex.split(page.text("#replay"))[-2:] == ["--token", TOKEN]
        for command in page.text("#first").splitlines():
            curl = [require_tool("curl"), "--fail", "--noproxy", "*", *shlex.split(command)[1:]]
            subprocess.run(curl, check=True, capture_output=True)
        assert service.status("first")["samples"] == 1
        page.shows("#name", "first")

        page.press("New stream")
        page.type("Id", "first")
        page.press("OK")
        page.shows("#ask .note", "already")
        page.errors()
        page.answer(**{"Id": "echo", "Name of y": MARKUP, "Samples a second": "1000"})
        page.shows("#commands", "--stream echo")
        u, y = fir_run(5000)
        service.send("echo", message(u, y))
        eventually(lambda: len(page.texts("#stems circle.stem")) == 3)
        page.shows("#outputs .legend", MARKUP)
        page.shows("#summary", " ms")
        page.press("Take snapshot")
        page.answer(Label=MARKUP)
        assert MARKUP in page.text("#snapshots")
        service.send("echo", message(u, 2 * y))
        page.shows("#events", "u[k-3]")
        assert re.search(r"\d:\d\d:\d\d", page.text("#events time"))
        page.press("Compare")
        page.shows("#comparison", "u[k-11]")
        assert st.Model.from_json(page.download("JSON", "echo.json")).terms == service.model("echo")["terms"]
        page.press("Retune")
        page.answer(Forgetting="0.98", Stale="3600")
        status = service.status("echo")
        assert (status["model"]["forgetting"], status["stale_after"]) == (0.98, 3600)
        page.press("Restore")
        page.confirm()
        eventually(lambda: service.status("echo")["samples"] == 5000)
        service.create("plant", {"kind": "narmax", "degree": 2})
        service.send("plant", message(*narx_run()))
        page.find("//a[b='plant']").click()
        page.shows("#equation", "u[k-2]^2")
        assert page.errors() == []
        service.kill()
        page.shows("#link", "connection lost")


def test_from_a_file_to_a_live_stream(page, embedded, stream_id, tmp_path):
    u, y = valve(600)
    rows = [
        f"{k / 2};{a:.4f};{20 + k % 7};{'Bad' if k == 99 else f'{b:.4f}'}"
        for k, (a, b) in enumerate(zip(u, y, strict=True))
    ]
    (file := tmp_path / "rig.csv").write_text(
        "\n".join(["time (s);valve (%);<b>room</b>;flow (l/min)", *rows])
    )
    (broken := tmp_path / "broken.zip").write_bytes(b"PK\x03\x04" + bytes(40))
    page.open(f"{embedded.url}/#/fit")
    page.choose_files(broken)
    page.shows("#file-problem", "broken.zip")
    page.errors()
    page.choose_files(file)
    page.shows("#columns", "<b>room</b>")
    page.press("Fit")
    page.shows("#start-problem", "Tick")
    page.tick("valve as u")
    page.tick("flow as y")
    page.press("Fit")
    page.shows("#title", "valve → flow", START_PATIENCE)
    assert figure(page, "Gain") == (pytest.approx(2, abs=0.01), "l/min/%")
    assert figure(page, "Time constant") == (pytest.approx(5, abs=0.05), "s")
    assert "1 of 600 values are missing" in page.text("#notes")
    assert "valve[k-4]" in page.text("#equation")
    page.shows("#step .legend", "flow (l/min)")
    model = st.Model.from_json(page.download("JSON", "flow.json"))
    assert (model.spec.rate, model.spec.names, model.spec.units) == (2, ("valve", "flow"), ("%", "l/min"))
    assert page.download("C", "flow.c") == model.to_c()

    page.press("Start a live stream")
    page.answer(Id=stream_id)
    page.shows("#name", stream_id)
    assert figure(page, "Gain") == (pytest.approx(2, abs=0.01), "l/min/%")
    embedded.send(stream_id, message(*valve(100, seed=1)))
    page.shows("#outputs .legend", "predicted")
    assert page.errors() == []


def test_a_pair_of_sound_files_is_dropped_and_fitted(page, embedded, tmp_path):
    for name, signal in zip(("far.wav", "a-mic.wav"), fir_run(4000), strict=True):
        wavfile.write(tmp_path / name, 8000, (3000 * signal).astype(np.int16))
    drop = """const files = new DataTransfer();
        files.items.add(new File([new Uint8Array(arguments[1])], arguments[0]));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer: files, bubbles: true, cancelable: true}));"""
    page.open(f"{embedded.url}/#no-such-stream")
    page.shows("#gone", "no stream")
    page.browser.execute_script(drop, "a-mic.wav", list((tmp_path / "a-mic.wav").read_bytes()))
    page.shows("#single", "only one signal")
    page.choose_files(tmp_path / "far.wav")
    page.shows("#files", "far.wav → a-mic.wav")
    page.field("Kind").send_keys("Echo")
    page.press("Fit")
    page.shows("#notes", "u is far.wav, y is a-mic.wav", START_PATIENCE)
    assert len(page.texts("#stems circle.stem")) == 3
    page.shows("#summary", "3.25")
    page.press("Back to the file")
    page.shows("#earlier", "far.wav, a-mic.wav")
    assert "far.wav → a-mic.wav" in page.text("#files")


def test_a_long_fit_shows_its_progress_and_is_cancelled(page, embedded):
    spec = {"kind": "narmax", "y_lags": 10, "u_lags": 10, "degree": 3}
    job = embedded.call("POST", "fits", {"model": spec, "method": "sal"} | message(*narx_run(20_000)))["id"]
    try:
        page.open(f"{embedded.url}/#/fits/{job}")
        page.shows("#stage", "%")
        page.press("Cancel the fit")
        page.shows("#problem", "cancelled")
    finally:
        embedded.call("DELETE", f"fits/{job}")


@contextmanager
def publishing(broker):
    """A rig that reports all the while, with a reading for every half second of its own clock."""
    stop = threading.Event()

    def publish(peer):
        for k, (u, y) in enumerate(zip(*valve(100_000), strict=True)):
            reading = {"ts": 1767607200 + k / 2, "valve": u, "flow": f"{y:.4f} l/min", MARKUP: 1}
            peer.publish("rig/<i>one</i>", json.dumps(reading), qos=0)
            if stop.wait(0.005):
                return

    with broker.peer() as peer:
        (thread := threading.Thread(target=publish, args=(peer,))).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_from_live_topics_to_a_stream(page, tmp_path):
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Service(tmp_path, mqtt=broker.url) as service,
        publishing(broker),
    ):
        page.open(service.url)
        page.press("Browse MQTT topics")
        page.type("Topics", "rig/#/x")
        page.press("Listen")
        page.shows("#listening .note", "is not a topic filter")
        page.errors()
        page.type("Topics", "rig/#")
        page.press("Listen")
        page.shows("#topic-fields", MARKUP)
        page.tick("rig/<i>one</i> valve as u")
        page.tick("rig/<i>one</i> flow as y")
        page.type("Unit of u", "%")
        page.press("Show the rows")
        page.shows("#made", "joined by time")
        assert page.texts("#rows th") == ["valve (%)", "flow (l/min)"]
        assert page.texts("#rows td")
        assert service.call("GET", "streams")["streams"] == []
        page.type("Id", "rig")
        page.field("Kind").send_keys("Plant")
        page.press("Create the stream")
        page.shows("#name", "rig")
        eventually(lambda: figure(page, "Gain") == (pytest.approx(2, abs=0.05), "l/min/%"))
        eventually(lambda: figure(page, "Time constant") == (pytest.approx(5, abs=0.25), "s"))
        assert service.status("rig")["mqtt"]["period"] == 0.5
        assert page.errors() == []


def test_the_list_is_searched_and_puts_the_worst_first(page, embedded):
    names = [f"listed-{number}" for number in range(120)]
    for name in names:
        embedded.call("PUT", f"streams/{name}", {"model": {"kind": "fir", "taps": 8}, "stale_after": 1e6})
    u, y = fir_run(3000, taps={3: 1.0})
    embedded.send("listed-99", message(u, y))
    embedded.call("PATCH", "streams/listed-99", {"stale_after": 0.1})
    embedded.send("listed-50", message(u, np.random.default_rng(5).normal(size=len(u))))
    page.open(f"{embedded.url}/#listed-1")
    page.type("Search", "listed-")
    eventually(lambda: page.texts("#streams b")[:4] == ["listed-99", "listed-50", "listed-0", "listed-1"])
    page.press("Show more")
    assert page.texts("#streams b")[119:] == ["listed-119"]
    page.field("Order").send_keys("By id")
    eventually(lambda: page.texts("#streams b") == names[:100])
    page.type("Search", "stale listed")
    page.find("//a[b='listed-99']").click()
    assert page.texts("#streams b") == ["listed-99"]
    page.shows("#trouble", "No sample has come since")
    for name in names:
        embedded.call("DELETE", f"streams/{name}")


def test_actions_are_confirmed_and_a_deleted_stream_gives_way_to_no_other(page, service, stream_id):
    other = f"{stream_id}-other"
    for name in (stream_id, other):
        service.create(name, FIR)
    page.open(f"{service.url}/#{stream_id}")
    page.shows("#name", stream_id)
    service.send(stream_id, message(*fir_run(5000)))
    eventually(lambda: len(page.texts("#stems circle.stem")) == 3)
    page.press("Delete")
    assert stream_id in page.confirm(accept=False)
    page.press("Reset")
    assert stream_id in page.confirm()
    eventually(lambda: service.status(stream_id)["samples"] == 0)
    page.press("Pause")
    page.shows("#health", "paused")
    page.press("Delete")
    page.confirm()
    page.shows("#gone", f'no stream "{stream_id}"')
    service.call("GET", f"streams/{stream_id}", expect=404)
    page.browser.refresh()
    page.shows("#gone", f'no stream "{stream_id}"')
    assert (page.text("#name"), page.texts("#view button")) == (stream_id, [])
    assert not service.status(other)["paused"]


def test_notices_chosen_settings_and_a_dense_change_are_shown(page, embedded, stream_id):
    u, y = fir_run(30_000, taps=room(300), noise=0.1)
    embedded.create(stream_id, {"auto": True})
    embedded.send(stream_id, message(u, y))
    embedded.call("POST", f"streams/{stream_id}/snapshots")
    embedded.send(stream_id, message(u, 1.3 * y))
    page.open(f"{embedded.url}/#{stream_id}")
    page.shows("#chosen", f"taps {embedded.model(stream_id)['spec']['taps']} ")
    eventually(lambda: re.search(r"by \d+%", page.text("#events")))
    page.press("Compare")
    eventually(lambda: len(page.texts("#stems .trace")) == 2)
    assert (len(page.texts("#stems .band")), page.texts("#stems circle")) == (1, [])
    embedded.create(short := f"{stream_id}-short", {"kind": "fir", "taps": 200})
    embedded.send(short, message(u, y))
    assert page.errors() == []
    page.open(f"{embedded.url}/#{short}")
    page.shows("#notices", embedded.status(short)["notices"]["response_too_long"])
    assert page.errors() == []


def test_a_stream_that_learns_its_kind_and_a_shaped_plant_are_shown(page, embedded, stream_id):
    fields = {"shapes": ["min(u,3.5)"], "limits": [None, 10], "names": ["<b>valve</b>", "level"]}
    model = st.Model({"kind": "narmax"} | fields, {"y[k-1]": 0.5, "min(u[k-1],3.5)": 1.0})
    body = {"model": model.spec.model_dump(), "warm_start": model.to_dict()}
    embedded.call("PUT", f"streams/{stream_id}", body)
    embedded.create(auto := f"{stream_id}-auto", {"auto": True})
    page.open(f"{embedded.url}/#{stream_id}")
    page.shows("#equation", "min(<b>valve</b>[k-1],3.5)")
    assert "y at most 10 · forgetting 0.999 · u is <b>valve</b>" in page.text("#chosen")
    page.type("Search", auto)
    page.find(f"//a[b='{auto}']").click()
    page.shows("#summary", "No model yet")
    assert not re.search("undefined|NaN", page.text("body"))
    page.press("Retune")
    page.answer(Any='{"forgetting": 0.98}')
    assert embedded.status(auto)["model"] == {"auto": True, "forgetting": 0.98}
    assert page.errors() == []


def radio(length, turn=1, seed=0):
    """QPSK through two paths, at lags 5 and 20."""
    rng = np.random.default_rng(seed)
    u, taps = 1j ** rng.integers(4, size=length), np.zeros(21, complex)
    taps[[5, 20]] = 0.8j, -0.3 * turn
    return u, lfilter(taps, 1, u) + rng.normal(size=(length, 2)) @ [0.01, 0.01j]


def test_a_complex_stream_is_made_fed_and_compared(page, embedded, stream_id):
    def send(u, y):
        embedded.send(stream_id, message(*(np.c_[signal.real, signal.imag] for signal in (u, y))))

    page.open(embedded.url)
    page.press("New stream")
    page.field("Signals").send_keys("Complex")
    page.field("Kind").send_keys("Echo")
    page.answer(**{"Id": stream_id, "Samples a second": "1000000"})
    page.shows("#commands", f"--stream {stream_id}", START_PATIENCE)
    embedded.send(stream_id, json.loads(shlex.split(page.text("#commands").splitlines()[0])[-1]))
    send(*radio(5000))
    page.shows("#summary", "Delay spread", START_PATIENCE)
    assert figure(page, "Delay") == (pytest.approx(5, abs=0.01), "µs")
    assert float(re.search(r"phase (\S+)°", page.text("#summary"))[1]) == pytest.approx(90, abs=1)
    eventually(lambda: len(page.texts("#stems circle.stem")) == len(page.texts("#stems circle.phase")) == 2)
    page.shows("#quadrature .legend", "Q of y")
    page.shows("#spectra .legend", "the residual")
    page.shows("#step .legend", "I of y")
    frequencies = embedded.call("GET", f"streams/{stream_id}/responses")["frequency"]["frequency"]
    assert (frequencies[0], frequencies[-1]) == (-5e5, 5e5)
    page.press("Take snapshot")
    page.answer()
    send(*radio(5000, turn=1j, seed=1))
    page.shows("#events", "u[k-20]")
    page.press("Compare")
    eventually(lambda: re.search(r"change\nu\[k-20\]\t.*\t0\.4\d*∠−4\d", page.text("#comparison")))
    page.shows("#past-note", "magnitudes")
    assert page.download("CSV", f"{stream_id}.csv").startswith("term,real,imaginary")
    assert page.errors() == []


def test_the_four_files_of_two_sigmf_recordings_are_fitted(page, embedded, tmp_path):
    u, y = radio(5000)
    description = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6}}
    for name, signal in (("tx", u), ("rx", y * np.exp(2j * np.pi * 2e-4 * np.arange(len(y))))):
        (tmp_path / f"{name}.sigmf-meta").write_text(json.dumps(description))
        signal.astype("<c8").tofile(tmp_path / f"{name}.sigmf-data")
    page.open(f"{embedded.url}/#/fit")
    page.choose_files(*sorted(tmp_path.glob("*.sigmf-*")))
    page.shows("#files", "tx.sigmf → rx.sigmf")
    page.field("Kind").send_keys("Echo")
    page.press("Fit")
    page.shows("#summary", "Carrier offset", START_PATIENCE)
    assert figure(page, "Carrier offset") == (pytest.approx(200, abs=1), "Hz")
    page.shows("#quadrature .legend", "predicted")
    assert page.errors() == []


def test_an_amplifier_is_shown_with_its_image_rejection(page, embedded):
    u, noise = np.random.default_rng(0).normal(size=(2, 2000, 2)) @ [0.5, 0.5j]
    y = 2j * u + 0.02 * u.conj() - 0.3 * u * abs(u) ** 2 + 0.01 * noise
    spec = {"kind": "narmax", "complex": True, "degree": 3, "conjugate": True, "names": ["tx", "rx"]}
    job = embedded.call(
        "POST", "fits", {"model": spec} | message(np.c_[u.real, u.imag], np.c_[y.real, y.imag])
    )
    page.open(f"{embedded.url}/#/fits/{job['id']}")
    page.shows("#summary", "small signals about tx = 0", START_PATIENCE)
    assert figure(page, "Image rejection") == (pytest.approx(40, abs=0.5), "dB")
    assert re.search(r"∠90°±\S+ tx\[k\].* tx\[k\]\*\|tx\[k\]\|\^2", page.text("#equation"), re.DOTALL)
    page.shows("#phase .legend", "phase")
    assert page.errors() == []


def test_each_input_of_a_channel_has_its_own_taps(page, embedded, stream_id):
    u = np.random.default_rng(0).normal(size=(3000, 2)) * [1, 100]
    y = (
        np.roll(u[:, 0], 3)
        + 0.004 * np.roll(u[:, 1], 110)
        + 0.01 * np.random.default_rng(1).normal(size=3000)
    )
    spec = FIR | {"inputs": 2, "delay": [0, 100], "noise_ratio": None, "names": ["left", MARKUP, "mic"]}
    embedded.create(stream_id, spec)
    embedded.send(stream_id, message(u, y))
    page.open(f"{embedded.url}/#{stream_id}")
    page.shows("#summary", f"{MARKUP} → mic", START_PATIENCE)
    page.shows("#chosen", "delay 0, 100")
    drawn = page.browser.execute_script(
        "return [...document.querySelectorAll('#stems :is(.title, title)')].map(e => e.textContent.split(':')[0])"
    )
    assert drawn == ["left", "u1[k-3]", MARKUP, "u2[k-110]"]
    page.press("Retune")
    page.answer(Noise=", 2")
    assert embedded.status(stream_id)["model"]["noise_ratio"] == [None, 2]
    assert page.errors() == []


def test_the_browser_example(page, tmp_path):
    example = Path(__file__).parents[2] / "clients/examples/browser.html"
    with Service(tmp_path, allowed_origins="null,file://") as service:
        service.create("browser", {"kind": "fir", "taps": 8})
        page.open(f"{example.as_uri()}?service=127.0.0.1:{service.port}")
        page.shows("pre", '"u[k-2]": 0.')
