import pytest

from benchmarks.coverage import SYSTEMS, coverage

CASES = [
    (name, online, coloured)
    for name in SYSTEMS
    for online, coloured in ([(False, False), (True, True)] + [(False, True)] * ("FIR" in name))
]


@pytest.mark.parametrize(("name", "online", "coloured"), CASES)
def test_errors_and_bands_hold_the_truth(name, online, coloured):
    held, distances = coverage(SYSTEMS[name], online, coloured, runs=8 if online or "FIR" in name else 4)
    assert min(held.values()) >= 0.75, held
    # Errors that are far too wide would cover too.
    assert distances["gain"] > 0.03
