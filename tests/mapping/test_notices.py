"""A mapping that yields nothing, or not what was meant, says why until the cause ends."""

import pytest

from tests.support.mappings import APART, START, TOGETHER, Fed

TIMED = {"time": "t", "period": 1}
INFLUX = TOGETHER | {"format": "influx"}


def both(k, **changed):
    return [("t", {"u": k, "y": k, "t": START + k} | changed)]


def apart(k, behind=0):
    return [("u", {"v": k, "t": START + k}), ("y", {"v": k, "t": START + k - behind})]


def tagged(k, *lines):
    return [("t", "\n".join(f"rig,line={line} u={k},y={k}" for line in lines))]


def blocks(k, seq):
    return [("t", {"u": [k] * 4, "y": [k] * 4, "n": seq})]


def listed(k, *names):
    return [("t", {"values": [{"id": name, "v": k} for name in names]})]


FAULTS = {
    "path": (TOGETHER | TIMED, lambda k: [("t", {"u": k, "Y": k, "t": START + k})], both, 'only "u", "Y"'),
    "path of the time": (TOGETHER | TIMED, lambda k: [("t", {"u": k, "y": k})], both, 'no "t"'),
    "topic": (APART | TIMED, lambda k: apart(k)[:1], apart, 'on "y"'),
    "stopped": (APART | TIMED, lambda k: apart(k)[: 1 + (k < 5)], apart, 'y on "y"'),
    "series at once": (INFLUX, lambda k: tagged(k, "a", "b"), lambda k: tagged(k, "a"), "rig,line=b"),
    "series in turn": (INFLUX, lambda k: tagged(k, "ab"[k % 2]), lambda k: tagged(k, "a"), "rig,line=b"),
    "series by index": (
        {"topic": "t", "u": "values.0.v", "y": "values.1.v"},
        lambda k: listed(k, *("ab", "ba")[k % 2]),
        lambda k: listed(k, *"ab"),
        "id=b",
    ),
    "time_unit": (TOGETHER | TIMED, lambda k: both(k, t=1000 * k), both, '"time_unit"'),
    "period too short": (TOGETHER | TIMED, lambda k: both(k, t=START - 500 + 5 * k), both, "every 5 s"),
    "period too long": (TOGETHER | TIMED, lambda k: both(k, t=START + k / 10), both, "every 0.1 s"),
    "clocks": (APART | TIMED, lambda k: apart(k, 3600), apart, "3,600 s behind"),
    "seq": (TOGETHER | {"seq": "n"}, lambda k: blocks(k, k), lambda k: blocks(k, 4 * k), "seq_counts"),
    "rejected": (TOGETHER, lambda k: both(k, y="hot" if k % 5 == 0 else 1), both, '"hot"'),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_its_notice_ends_with_it(fault):
    mapping, wrong, right, named = FAULTS[fault]
    fed = Fed(mapping, [message for k in range(50) for message in wrong(k)])
    assert [*fed.notices] == [f"mapping_{fault.split()[0]}"]
    assert named in "".join(fed.notices.values())
    assert fed.send([message for k in range(50, 350) for message in right(k)]).notices == {}


def test_silence_is_remarked_on_after_a_while():
    fed = Fed(TOGETHER)
    assert fed.notices == {}
    fed.now += 5
    assert [*fed.notices] == ["mapping_topic"]
    assert fed.send([(*both(k)[0], START + 60 * k) for k in range(1, 5)]).notices == {}
    fed.now += 120
    assert fed.notices == {}
    fed.now += 600
    assert [*fed.notices] == ["mapping_stopped"]


def test_a_seq_may_count_messages():
    mapping = {
        "u": {"topic": "u", "path": "v"},
        "y": {"topic": "y", "path": "v"},
        "seq": "n",
        "seq_counts": "messages",
    }
    fed = Fed(mapping, [(s, {"n": n, "v": [2 * n, 2 * n + 1]}) for n in (0, 1, 3, 4) for s in "uy"])
    assert (fed.is_true(), fed.whole, fed.notices) == (True, 8, {})
