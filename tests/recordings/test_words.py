"""Single readings and timestamps, which files and devices share."""

import math
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from sparsetap.recordings.instants import seconds_of
from sparsetap.recordings.words import number_of

EVENING = datetime(2026, 3, 25, 20, 5, 9, tzinfo=UTC).timestamp()
NUMBERS = {"1.234": 1.234, " -2e3 ": -2000, "ON": 1, "False": 0, "t": 1, "21,5": 21.5, "0,125": 0.125}
NUMBERS |= {"1,234.5": 1234.5, "21.5°C": 21.5, "−3 m³/h": -3, "45%": 45, "1e3mV": 1000, "7 widgets": 7}
NUMBERS |= {"1.200 V": 1.2, "2,5\u00a0bar": 2.5, "inf": math.inf}


@pytest.mark.parametrize(("text", "value"), NUMBERS.items())
def test_readings(text, value):
    assert number_of(text) == value


@pytest.mark.parametrize(
    "text",
    ["", "NaN", "Bad", "Bad_NotConnected", "unavailable", "I/O Timeout", "#N/A", "#DIV/0!", "---", "None"],
)
def test_words_for_no_value(text):
    assert math.isnan(number_of(text))


@pytest.mark.parametrize(
    "text", ["1,234", "1.5x", "1_0", "open", "badge", "10 Mar", "12 Bad", "1 2", "1.2.3", "10:00", "0x1F"]
)
def test_what_is_no_reading(text):
    with pytest.raises(ValueError, match=r"not a number|could be"):
        number_of(text)


@pytest.mark.parametrize(
    "stamp",
    [
        EVENING,
        EVENING * 1e3,
        f"{EVENING:.0f}000000000",
        "2026-03-25T21:05:09+01:00",
        "2026/03/25 20:05:09.000",
        "2026-03-25 20:05:09 +0000 UTC",
        "25/03/2026 20:05:09",
        "3/25/26 8:05:09\u202fPM",
        "25.03.2026 21:05:09 CET",
        "25.03.2026 20.05.09",
        "25-Mar-26 20:05:09",
        "March 25th, 2026 at 8:05:09 p.m.",
        "Wed Mar 25 20:05:09 2026",
        "Wed, 25 Mar 2026 15:05:09 -0500",
        "Wed Mar 25 2026 21:05:09 GMT+0100 (Central European Time)",
        "20260325_200509",
        "20260325200509",
        "2026年3月25日 20:05:09",
        "25 March 2026 20h05m09s",
    ],
)
def test_spellings_of_one_moment(stamp):
    assert seconds_of(stamp) == EVENING


def test_a_unit_is_obeyed():
    assert seconds_of(1500, "ms") == 1.5


@pytest.mark.parametrize(
    ("stamp", "why"),
    [
        ("10/03/2026 08:00", "day or the month"),
        ("08:00:01", "without a date"),
        ("31/02/2026", "exists"),
        ("25/03/2026 08:61", "exists"),
        ("March 2026", "neither"),
        ("soon", "neither"),
        (math.nan, "not a time"),
        (10**400, "too large"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_moment(stamp, why):
    with pytest.raises(ValueError, match=why):
        seconds_of(stamp)


def test_they_load_nothing_heavy():
    program = (
        "import sys, sparsetap.recordings.words, sparsetap.recordings.instants; print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
