import json

import pytest

import sparsetap as st
from tests.support.servers import Service


@pytest.mark.parametrize("by_mqtt", [False, True])
def test_a_recording_comes_back_as_the_librarys_model(sparsetap, channel, request, tmp_path, by_mqtt):
    settings = {"mqtt": request.getfixturevalue("broker").url} if by_mqtt else {}
    route = ["--mqtt", settings["mqtt"]] if by_mqtt else []
    with Service(tmp_path / "service", **settings) as service:
        words = ["send", "plant.csv", "--stream", "plant", "--url", service.url, *route]
        assert "--taps" in sparsetap(*words, status=1).stderr
        done = sparsetap(*words, "--taps", 8, "--json")
    online = st.SparseTLS(8)
    online.update(*channel)
    assert json.loads(done.stdout)["terms"] == pytest.approx(online.model().terms, abs=1e-12)
