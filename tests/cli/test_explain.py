"""`--explain`, and the service's debug level."""

import pytest

from tests.service.helpers import SPEC, frame
from tests.support.servers import Service


@pytest.mark.parametrize(
    ("name", "line"),
    [("run", "added [u[k-3]]"), ("fit", "all samples: sparse and dense taps (sparse taps 1,")],
)
def test_decisions_go_to_standard_error_and_only_when_asked_for(command, channel, name, line):
    words = name, "plant.csv", "--taps", 8, "--json"
    explained, plain = command(*words, "--explain"), command(*words)
    assert line in explained.err
    assert line not in plain.err
    assert explained.out == plain.out


@pytest.mark.parametrize("level", ["info", "debug"])
def test_the_service_names_the_stream_of_each_decision_at_the_debug_level(tmp_path, level):
    with Service(tmp_path, log_level=level) as service:
        service.create("valve", SPEC)
        service.send("valve", frame(0, 300))
        service.model("valve")
        assert ("stream valve, sample 31: taps in use and candidates" in service.log) == (level == "debug")
