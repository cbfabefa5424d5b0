import json

import pytest

import sparsetap as st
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
