import json

import numpy as np
import pytest

import sparsetap as st
from tests.support.radio import U, Y, learnt
from tests.support.servers import Service


@pytest.mark.parametrize("size", [[], ["--taps", 8]])
@pytest.mark.parametrize("by_mqtt", [False, True])
def test_a_recording_comes_back_as_the_librarys_model(sparsetap, channel, request, tmp_path, by_mqtt, size):
    settings = {"mqtt": request.getfixturevalue("broker").url} if by_mqtt else {}
    route = ["--mqtt", settings["mqtt"]] if by_mqtt else []
    with Service(tmp_path / "service", **settings) as service:
        words = ["send", "plant.csv", "--stream", "plant", "--url", service.url, *route]
        done = sparsetap(*words, *size, "--json")
        assert "exists already" in sparsetap(*words, "--taps", 16, status=1).stderr
        for again in (size or ["--auto"], []):
            assert "took all" in sparsetap(*words, *again).stderr
        assert service.status("plant")["samples"] == 9000
    online = st.SparseTLS(8) if size else st.SparseTLS(auto=True)
    online.update(*channel)
    assert json.loads(done.stdout)["terms"] == pytest.approx(online.model().terms, abs=1e-12)


def test_a_complex_recording_makes_a_complex_stream(command, embedded, stream_id, tmp_path):
    np.savez(tmp_path / "radio.npz", u=U[:1000], y=Y[:1000])
    words = ["send", "radio.npz", "--url", embedded.url, "--json", "--stream"]
    for size, spans in ((["--taps", 16], [(0, 1000)]), ([], [(0, 1000)] * 2)):
        model = st.Model.from_json(command(*words, stream_id, *size).out)
        assert model.terms == learnt(*spans).model().terms
    embedded.create(real := f"{stream_id}-real", {"kind": "fir", "taps": 16})
    for size in (["--taps", 16], []):
        assert "complex" in command(*words, real, *size, status=1).err
    assert embedded.status(real)["samples"] == 0
