"""The page, as a person uses it."""

import re
from pathlib import Path

import pytest

import sparsetap as st
from tests.support.browser import open_browser
from tests.support.servers import Service, eventually
from tests.support.systems import fir_run, narx_run, room

MARKUP = "<img src=x><b>bold</b>"


@pytest.fixture
def page():
    with open_browser() as browser:
        yield browser


def text(page, selector):
    return page.execute_script(
        "const e = document.querySelector(arguments[0]); return e?.checkVisibility() ? e.innerText : ''",
        selector,
    )


def press(page, label):
    eventually(lambda: page.find_elements("xpath", f"//button[.='{label}']"))[0].click()


def answer(page, *values):
    for field, value in zip(
        page.find_elements("css selector", "#fields input, #fields textarea"), values, strict=False
    ):
        field.clear()
        field.send_keys(value)
    press(page, "OK")
    eventually(lambda: not text(page, "#ask"))


def test_from_the_token_to_a_restore_and_a_lost_connection(page, tmp_path):
    with Service(tmp_path, token="open-sesame") as service:
        service.http.headers["Authorization"] = "Bearer open-sesame"
        page.get(service.url)
        eventually(lambda: "needs a token" in text(page, "#ask"))
        answer(page, "open-sesame")
        assert "curl -X PUT" in text(page, "#empty")
        page.get_log("browser")
        press(page, "New stream")
        answer(page, "echo")
        u, y = fir_run(5000)
        service.send("echo", {"u": u.tolist(), "y": y.tolist()})
        eventually(lambda: len(page.find_elements("css selector", "#stems circle.stem")) == 3)
        press(page, "Take snapshot")
        answer(page, MARKUP)
        assert MARKUP in text(page, "#snapshots")
        service.send("echo", {"u": u.tolist(), "y": (2 * y).tolist()})
        eventually(lambda: "u[k-3]" in text(page, "#events"))
        press(page, "Compare")
        eventually(lambda: "u[k-11]" in text(page, "#comparison"))
        press(page, "Retune")
        answer(page, '{"forgetting": 0.98}')
        assert service.status("echo")["model"]["forgetting"] == 0.98
        press(page, "Restore")
        page.switch_to.alert.accept()
        eventually(lambda: service.status("echo")["samples"] == 5000)
        service.create("plant", {"kind": "narmax", "degree": 2})
        service.send("plant", dict(zip("uy", (signal.tolist() for signal in narx_run()), strict=True)))
        eventually(lambda: page.find_elements("partial link text", "plant"))[0].click()
        eventually(lambda: "u[k-2]^2" in text(page, "#equation"))
        assert page.get_log("browser") == []
        service.kill()
        eventually(lambda: "connection lost" in text(page, "#link"))


def test_an_instance_shows_a_stream_that_another_runs(page, member, stream_id):
    member.create(stream_id, {"kind": "fir", "taps": 32})
    page.get(f"{member.url}/#{stream_id}")
    eventually(lambda: text(page, "#name") == stream_id)
    member.send(stream_id, dict(zip("uy", (signal.tolist() for signal in fir_run(5000)), strict=True)))
    eventually(lambda: len(page.find_elements("css selector", "#stems circle.stem")) == 3)


def test_notices_chosen_settings_and_a_dense_change_are_shown(page, tmp_path):
    with Service(tmp_path) as service:
        u, y = fir_run(30_000, taps=room(300), noise=0.1)
        service.create("room", {"auto": True})
        service.send("room", {"u": u.tolist(), "y": y.tolist()})
        service.call("POST", "streams/room/snapshots")
        service.send("room", {"u": u.tolist(), "y": (1.3 * y).tolist()})
        page.get(f"{service.url}/#room")
        eventually(lambda: f"taps {service.model('room')['spec']['taps']} " in text(page, "#chosen"))
        eventually(lambda: re.search(r"by \d+%", text(page, "#events")))
        press(page, "Compare")
        eventually(lambda: len(page.find_elements("css selector", "#stems .trace")) == 2)
        assert not page.find_elements("css selector", "#stems circle")
        service.create("short", {"kind": "fir", "taps": 200})
        service.send("short", {"u": u.tolist(), "y": y.tolist()})
        sentence = service.status("short")["notices"]["response_too_long"]
        eventually(lambda: page.find_elements("partial link text", "short"))[0].click()
        eventually(lambda: sentence in text(page, "#notices"))

        assert page.get_log("browser") == []


def test_a_stream_that_learns_its_kind_and_a_shaped_plant_are_shown(page, service, stream_id):
    fields = {"shapes": ["min(u,3.5)"], "limits": [None, 10], "names": ["<b>valve</b>", "level"]}
    model = st.Model({"kind": "narmax"} | fields, {"y[k-1]": 0.5, "min(u[k-1],3.5)": 1.0})
    service.call(
        "PUT", f"streams/{stream_id}", {"model": model.spec.model_dump(), "warm_start": model.to_dict()}
    )
    service.create(f"{stream_id}-auto", {"auto": True})
    page.get(f"{service.url}/#{stream_id}")
    eventually(lambda: "min(u[k-1],3.5)" in text(page, "#equation"))
    assert "y at most 10 · forgetting 0.999 · u is <b>valve</b>" in text(page, "#chosen")
    eventually(lambda: page.find_elements("partial link text", f"{stream_id}-auto"))[0].click()
    eventually(lambda: text(page, "#name") == f"{stream_id}-auto")
    assert "undefined" not in text(page, "body")
    press(page, "Retune")
    answer(page, '{"forgetting": 0.98}')
    assert service.status(f"{stream_id}-auto")["model"] == {"auto": True, "forgetting": 0.98}
    assert page.get_log("browser") == []


def test_the_browser_example(page, tmp_path):
    example = Path(__file__).parents[2] / "clients/examples/browser.html"
    with Service(tmp_path, allowed_origins="null,file://") as service:
        service.create("browser", {"kind": "fir", "taps": 8})
        page.get(f"{example.as_uri()}?service=127.0.0.1:{service.port}")
        eventually(lambda: '"u[k-2]": 0.' in text(page, "pre"))
