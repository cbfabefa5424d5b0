"""The log of decisions."""

import logging
import re

import numpy as np
import pytest

import sparsetap as st
from tests.support.systems import fir_run, narx_run, room

LINE = re.compile(r"(?P<place>[^:]+): (?P<compared>[^(]+) \((?P<figures>.+)\): (?P<chosen>.+)")


@pytest.fixture
def decided(caplog):
    """Gives the lines since its last call, each in its four parts."""
    caplog.set_level(logging.DEBUG, "sparsetap.decisions")

    def lines():
        found = [LINE.fullmatch(r.getMessage()) for r in caplog.records if r.name == "sparsetap.decisions"]
        caplog.clear()
        return [line.groupdict() for line in found]

    return lines


def about(lines, compared):
    return [line for line in lines if line["compared"] == compared]


def test_a_change_is_told_from_the_refit_to_the_alarm(decided):
    u, y = fir_run(6000)
    y[4000:] += 0.4 * u[3980:-20]
    online = st.SparseTLS(32)
    online.update(u, y)
    lines, (change,) = decided(), online.take_changes()
    (added,) = [line for line in lines if "added [u[k-20]]" in line["figures"]]
    assert 4000 < int(added["place"].removeprefix("sample ").replace(",", "")) <= change.sample
    assert about(lines, "the model and a refit of the newest rows")[-1]["chosen"] == "a change"
    (alarm,) = about(lines, "the model and its frozen copy")
    assert (alarm["place"], alarm["chosen"]) == (f"sample {change.sample:,}", "alarm")


@pytest.mark.parametrize(
    ("spec", "signals", "compared", "chosen"),
    [
        (
            {"kind": "fir", "auto": True},
            fir_run(4000, taps=room(100)),
            "taps in use and candidates",
            "revise",
        ),
        ({"kind": "narmax", "degree": 2}, narx_run(500), "terms in use and candidates", "revise"),
        ({"auto": True}, narx_run(600), "the current model and its candidates", "take a new narmax model"),
    ],
)
def test_the_log_changes_no_result_and_no_cut_changes_the_log(
    decided, caplog, spec, signals, compared, chosen
):
    predicted, cut = st.create(spec).update(*signals), st.create(spec)
    lines = decided()
    assert chosen in [line["chosen"] for line in about(lines, compared)]
    assert all(line["place"].startswith("sample ") for line in lines)
    for block in np.array_split(np.column_stack(signals), 7):
        cut.update(*block.T)
    assert decided() == lines
    caplog.set_level(logging.INFO, "sparsetap.decisions")
    np.testing.assert_array_equal(st.create(spec).update(*signals), predicted)
    assert decided() == []


def test_a_fit_says_which_kind_won_and_by_what_errors(decided):
    model = st.fit({"auto": True}, *fir_run(1500))
    (line,) = about(decided(), "FIR and NARMAX")
    assert (line["place"], line["chosen"]) == ("all samples", model.spec.kind.upper())
    assert re.fullmatch(r"errors \[0\.0\d+ [\d.]+\], terms \[\d+ \d+\]", line["figures"])
