"""What earlier releases stored must still open. Add a sample for each new version, and never remake one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sparsetap as st
from tests.support.servers import Service
from tests.support.systems import BILINEAR, distance, narx_run

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


def test_model_format_1():
    model = st.Model.from_json((HERE / "model-1.json").read_bytes())
    assert distance(model.terms, BILINEAR) < 0.02
    assert st.create(model.spec, warm_start=model).model().terms == pytest.approx(model.terms)


@pytest.mark.parametrize("kind", ["fir", "narmax"])
def test_checkpoint_format_1(kind):
    online, (u, y) = st.restore((HERE / f"checkpoint-1-{kind}.bin").read_bytes()), narx_run(900)
    assert online.model().terms == pytest.approx(EXPECTED[kind], rel=1e-12)
    assert np.std(y[600:] - online.update(u[600:], y[600:])) < 1.3 * online.status().residual


def test_database_with_schema_journal_and_definition_of_format_1(tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(HERE / "database-1.db", tmp_path / "data" / "sparsetap.db")
    with Service(tmp_path) as service:
        status, (snapshot,) = service.status("plant"), service.call("GET", "snapshots")["snapshots"]
        assert (status["samples"], status["gaps"], status["mqtt"]["topic"]) == (150, 1, "a")
        assert (status["model"]["forgetting"], snapshot["label"]) == (0.99, "kept")
        assert service.model("plant")["terms"] == pytest.approx(EXPECTED["database"], abs=0.01)
        service.call("POST", "streams/plant/restore", {"snapshot": snapshot["id"]})
        assert service.model("plant")["terms"] == pytest.approx(EXPECTED["database"], rel=1e-12)
