"""Jitter, offsets, drift, loss, repeats and disorder give the true rows, or a notice. The k-th readings are both k."""

import numpy as np
import pytest

from tests.support.mappings import APART, START, TOGETHER, UNKNOWN, Fed

TIMED = APART | {"time": "t", "period": 1}
HELD = TIMED | {"join": "hold"}
SEEDS = range(25)


def sensors(rng, count=200, jitter=0.0, offset=0.0, step=1.0, lost=0.0, repeated=0.0, delay=0.0, y_delay=0.0):
    """Messages in order of arrival. Each is up to `delay` periods on its way."""
    sent, phase = [], rng.random()
    for k in range(count):
        for topic in "uy":
            time = START + phase + k * step + offset * (topic == "y") + rng.uniform(-jitter, jitter)
            for _ in range(0 if k and rng.random() < lost else 1 + (rng.random() < repeated)):
                sent.append(
                    (time + delay * rng.random() + y_delay * (topic == "y"), topic, {"t": time, "v": k})
                )
    return [(topic, fields, arrived) for arrived, topic, fields in sorted(sent, key=lambda each: each[0])]


@pytest.mark.parametrize("seed", SEEDS)
def test_within_the_bounds_every_row_is_true_and_nothing_is_remarked(seed):
    rng = np.random.default_rng(seed)
    shape = {
        "jitter": rng.uniform(0, 0.2),
        "offset": rng.uniform(-0.3, 0.3),
        "step": rng.uniform(0.995, 1.005),
    }
    fed = Fed(TIMED, sensors(rng, lost=0.05, repeated=0.05, y_delay=rng.uniform(0, 2), **shape))
    assert fed.is_true()
    assert (fed.whole > 160, fed.notices) == (True, {})


@pytest.mark.parametrize("seed", SEEDS)
def test_readings_that_overtake_each_other_are_waited_for(seed):
    fed = Fed(TIMED, sensors(np.random.default_rng(seed), jitter=0.1, delay=4))
    assert fed.is_true()
    assert fed.whole > 180


@pytest.mark.parametrize("seed", SEEDS)
def test_beyond_the_bounds_the_rows_are_true_or_there_is_a_notice(seed):
    rng = np.random.default_rng(seed)
    harms = [
        {"jitter": 0.5},
        {"step": rng.uniform(1.1, 4)},
        {"step": rng.uniform(0.1, 0.9)},
        {"lost": 0.6},
        {"delay": 40},
    ]
    fed = Fed(TIMED, sensors(rng, **harms[seed % len(harms)]))
    assert fed.is_true() or fed.notices


@pytest.mark.parametrize("mapping", [TIMED, HELD])
@pytest.mark.parametrize("seed", range(4))
def test_an_offset_of_half_a_period_is_rounded_once(mapping, seed):
    fed = Fed(mapping, sensors(np.random.default_rng(seed), 500, jitter=0.1, offset=0.5))
    assert len({row[0] - row[1] for row in fed.line[40:]}) == 1


def test_a_drifting_clock_neither_loses_nor_invents_a_row():
    """As many periods of drift as 100 ppm gives in a year of readings a minute apart."""
    fed = Fed(TIMED, sensors(np.random.default_rng(0), 2600, jitter=0.1, step=1.02))
    assert (fed.is_true(), fed.whole, fed.notices) == (True, 2600, {})


def test_two_sensors_that_drift_apart_stay_paired_by_time_and_are_remarked_on():
    stamps = sorted((k * step, topic) for k in range(600) for topic, step in (("u", 1.0), ("y", 1.004)))
    fed = Fed(TIMED, [(topic, {"t": START + time, "v": time}) for time, topic in stamps])
    assert max(abs(u - y) for u, y in fed.line if None not in (u, y)) < 0.8
    assert [*fed.notices] == ["mapping_drift"]


@pytest.mark.parametrize("phase", [0.3, 0.5, 0.7])
def test_a_device_may_come_back_from_an_outage_at_another_phase(phase):
    rng, ticks = np.random.default_rng(0), [*range(40), *range(100, 140)]
    fed = Fed(
        TIMED,
        [
            (s, {"t": START + k + phase * (k > 50) + rng.uniform(-0.05, 0.05), "v": k})
            for k in ticks
            for s in "uy"
        ],
    )
    assert [row for row in fed.line if row not in (UNKNOWN, [None, None])] == [[k, k] for k in ticks]


@pytest.mark.parametrize("mapping", [{}, {"join": "hold"}])
@pytest.mark.parametrize("extra", [-4, -2, 1, 3])
def test_the_nearer_of_two_readings_takes_the_tick(mapping, extra):
    sent = [(10 * k, k) for k in range(60)] + [(10 * k + extra, -1) for k in range(5, 55, 5)]
    messages = [("t", {"t": START + time, "u": v, "y": v}) for time, v in sorted(sent)]
    fed = Fed(TOGETHER | {"time": "t", "period": 10} | mapping, messages)
    assert (fed.is_true(), fed.whole >= 59, fed.notices) == (True, True, {})


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hold_is_not_moved_by_jitter_an_offset_or_a_late_signal(seed):
    rng = np.random.default_rng(seed)
    shape = {"jitter": rng.uniform(0, 0.15), "offset": rng.uniform(-0.25, 0.25), "y_delay": rng.uniform(0, 2)}
    fed = Fed(HELD, sensors(rng, repeated=0.05, **shape))
    fed.line = fed.line[3:]  # The first readings cannot show a phase.
    assert (fed.is_true(), fed.whole > 190, fed.notices) == (True, True, {})


@pytest.mark.parametrize("seed", range(8))
def test_a_hold_of_changes_at_random_times_gives_the_latest_at_each_tick(seed):
    rng = np.random.default_rng(seed)
    changes = {topic: np.cumsum(rng.exponential(4, 100)) for topic in "uy"}
    sent = sorted((time, topic) for topic, times in changes.items() for time in times)
    fed = Fed(HELD | {"stale": 1000}, [(topic, {"t": START + time, "v": time}) for time, topic in sent])
    first = int(max(times[0] for times in changes.values())) + 1
    latest = [
        [times[times <= k + 1e-3][-1] for times in changes.values()]
        for k in range(first, int(sent[-1][0]) + 1)
    ]
    assert len(fed.line) == len(latest)
    assert np.mean([row == true for row, true in zip(fed.line, latest, strict=True)]) > 0.98


def test_a_retained_switch_starts_a_hold_and_never_goes_stale():
    fed = Fed({"u": {"topic": "u"}, "y": {"topic": "y"}, "join": "hold", "period": 1})
    fed.send([("u", "ON")], retained=True).send([("y", str(k), START + k + 0.5) for k in range(100)])
    fed.send([("u", "OFF", START + 100.2)]).send([("u", "ON")], retained=True)
    fed.send([("y", str(k), START + k + 0.5) for k in range(100, 200)])
    assert (fed.line, fed.notices) == ([[float(k < 100), k] for k in range(199)], {})


def test_an_input_that_always_reported_goes_stale_when_it_stops():
    messages = [(s, {"t": START + k, "v": k + 2}) for k in range(60) for s in "uy" if s == "y" or k < 20]
    fed = Fed(HELD, messages)
    assert [u for u, _ in fed.line[28:32]] == [21, 21, None, None]
    assert [*fed.notices] == ["mapping_stopped"]


def test_a_faster_signal_is_remarked_on_or_averaged():
    sent = sorted([(k / 5, "u", k % 5 - 2) for k in range(200)] + [(k, "y", 1) for k in range(40)])
    messages = [(topic, {"t": START + time, "v": v}) for time, topic, v in sent]
    assert "u comes every 0.2 s and y every 1 s" in Fed(TIMED, messages).notices["mapping_rates"]
    fed = Fed(TIMED | {"average": True}, messages)
    assert (fed.line[1:], fed.notices) == ([[0, 1]] * 38, {})


@pytest.mark.parametrize("mapping", [{"time": "t"}, {"time": "t", "join": "message"}])
def test_without_a_period_even_steps_show_a_loss_or_an_extra_report(mapping):
    times = sorted({*range(40), 20.3} - {10, 30, 31})
    fed = Fed(TOGETHER | mapping, [("t", {"t": START + k, "u": k, "y": k}) for k in times])
    assert (fed.is_true(), fed.whole, fed.line.count([None, None])) == (True, 38, 3)


def test_a_rejected_message_leaves_a_gap():
    messages = [("t", {"u": k, "y": k}) for k in range(8)]
    messages[2], messages[5] = ("t", {"u": 2, "y": "hot"}), ("t", '{"u": 5, "y')
    fed = Fed(TOGETHER, messages)
    assert fed.line == [[0, 0], [1, 1], [None, None], [3, 3], [4, 4], UNKNOWN, [6, 6], [7, 7]]
    assert "not JSON" in fed.notices["mapping_rejected"]


def test_a_period_shows_a_loss_by_the_time_of_arrival():
    fed = Fed(
        TOGETHER | {"period": 10}, [("t", {"u": k, "y": k}, START + 10 * k + k % 2) for k in (0, 1, 2, 4, 5)]
    )
    assert fed.line == [[0, 0], [1, 1], [2, 2], UNKNOWN, [4, 4], [5, 5]]


def test_the_times_of_line_protocol_and_senml_are_used():
    lines = [("t", f"rig {s}={k} {(START + k) * 10**9}") for k in range(20) if k != 7 for s in "uy"]
    fed = Fed(TOGETHER | {"format": "influx", "period": 1}, lines)
    assert (fed.is_true(), fed.whole, fed.errors) == (True, 19, [])
    packs = [
        [{"bt": START, "n": n, "t": k, "v": k} for k in range(i + 4, i - 1, -1) for n in "uy"]
        for i in (0, 5, 5, 15)
    ]
    del packs[0][2]
    fed = Fed(TOGETHER | {"format": "senml"}, [("t", pack) for pack in packs])
    assert (fed.is_true(), fed.whole, len(fed.line)) == (True, 14, 20)


def test_a_hold_that_the_release_stored_carries_on():
    stored = {
        "seen": [0, 1],
        "behind": 0,
        "openings": [],
        "tick": 11,
        "last": 10.6,
        "held": [[9.5, 1.0], [10.6, 2.0]],
    }
    fed = Fed(HELD, [("y", {"t": 12.5, "v": 3}), ("u", {"t": 13.7, "v": 4})], stored)
    assert fed.line == [[1, 2], [1, 2], [1, 3]]


def test_one_wild_time_of_one_signal_costs_two_rows():
    messages = [(s, {"t": START + k + 1e6 * (s == "y" and k == 20), "v": k}) for k in range(60) for s in "uy"]
    fed = Fed(TIMED, messages)
    assert (fed.is_true(), fed.whole) == (True, 58)
