"""Rows become evenly spaced samples by their times."""

import numpy as np
import pytest

from sparsetap.recordings import RecordingError, open_recording, read_recording
from tests.recordings.plant import (
    COUNT,
    NAMED,
    TRUE,
    U,
    Y,
    assert_samples,
    moments,
    read,
    rows,
    said,
    samples,
    text,
    without,
)

HEAD = "time,valve,flow"
K = np.arange(COUNT)
CLOCKS = {
    "day first": ("Zeit", moments("%d.%m.%Y %H:%M"), 1 / 60),
    "month first": ("when", moments("%m/%d/%y %I:%M:%S %p"), 1 / 60),
    "two-digit year first": ("Time", moments("%y-%m-%d %H:%M"), 1 / 60),
    "month names": ("", moments("%d-%b-%Y %H:%M:%S", "2026-03-31 22:00"), 1 / 60),
    "two columns": ("Date,Time", moments("%d/%m/%Y,%H:%M:%S"), 1 / 60),
    "calendar": ("Year,Month,Day,Hour", moments("%Y,%m,%d,%H", step=3600), 1 / 3600),
    "compact": ("date", moments("%Y%m%d%H%M%S"), 1 / 60),
    "through midnight": ("Time", moments("%H:%M:%S"), 1 / 60),
    "minutes and seconds": ("Time", moments("%M:%S.%f", "2026-03-10 22:59", 0.5), 2),
    "epoch": ("logged", 1773147540000 + 250 * K, 4),
    "spreadsheet days": ("time", 46091.5 + K / 1440, 1 / 60),
    "wrapping uptime": ("micros", (2**32 - 100_000 + 2000 * K) % 2**32, 500),
    "thirds": ("t", (K / 3).round(2), 3),
    "44.1 kHz": ("Time (s)", [f"{k / 44100:.6f}" for k in K], 44100),
    "a counter": ("seq", (200 + K) % 256, None),
    "spring": ("time", moments(start="2026-03-29 00:00")[:120] + moments(start="2026-03-29 03:00"), 1 / 60),
    "autumn": ("time", moments(start="2026-10-25 01:00")[:120] + moments(start="2026-10-25 02:00"), 1 / 60),
}


@pytest.mark.parametrize(("name", "times", "rate"), CLOCKS.values(), ids=list(CLOCKS))
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_every_clock_shows_order_and_lost_rows(name, times, rate, order):
    lines = rows(times)
    del lines[30:33]
    recording = read(f"{name},valve,flow", lines[::order])
    assert_samples(recording, without([30, 31, 32]))
    assert recording.rate == (rate and pytest.approx(rate, rel=1e-6))
    assert "3 sample(s) are lost" in said(recording)
    assert ("reversed" in said(recording)) == (order < 0)


def test_day_and_month_that_cannot_be_settled():
    lines = rows(f"01/{month:02}/2026" for month in range(1, 13))
    assert "--dates dmy" in said(read(HEAD, lines))
    assert read(HEAD, lines, dates="dmy").rate == pytest.approx(1 / 30.4 / 86400, rel=0.03)
    with pytest.raises(RecordingError, match=r"cannot have the day first.*cannot have the month first"):
        read(HEAD, rows(["13/01/2026", "01/14/2026", "01/15/2026"]))


def test_stamps_coarser_than_the_period():
    lines = rows(moments(start="2026-03-10 22:00:00.3", step=0.1))
    del lines[47:67]
    recording = read(HEAD, lines)
    assert_samples(recording, without(slice(47, 67)))
    assert recording.rate == 10
    assert "same time" in said(recording)


def test_rows_that_come_in_bursts_keep_their_order():
    recording = read(HEAD, rows((K // 4 * 40 + K % 4) / 1000))
    assert_samples(recording)
    assert "no period" in said(recording)


def test_a_loop_that_sleeps_loses_no_rows():
    recording = read(HEAD, rows(np.random.default_rng(1).uniform(0.8, 1.2, COUNT).cumsum()))
    assert_samples(recording)
    assert not recording.notices


@pytest.mark.parametrize("first", [0, 500_000])
def test_a_restart_is_a_gap(first):
    recording = read("millis,valve,flow", rows(np.r_[first + 20 * K[:140], 7 + 20 * K[:100]]))
    assert_samples(recording, np.r_[TRUE[:140], np.full((100, 2), np.nan), TRUE[140:]])


def test_an_outage_adds_a_bounded_number_of_rows():
    recording = read(HEAD, rows(K + 10**8 * (K >= 100)))
    assert_samples(recording, np.r_[TRUE[:100], np.full((10_000, 2), np.nan), TRUE[100:]])
    assert "shortened" in said(recording)


def test_time_can_be_chosen_or_ignored():
    lines = rows(20 * K[::-1], "{u},{t},{y}")
    chosen = read("valve,x7,flow", lines, time="x7", time_unit="ms")
    assert_samples(chosen, TRUE[::-1])
    assert chosen.rate == 50
    assert_samples(read(HEAD, rows(K[::-1]), time="none"))


@pytest.mark.parametrize("seed", range(40))
def test_any_order_loss_repetition_and_jitter_give_the_true_rows(seed):
    rng = np.random.default_rng(seed)
    period, jitter = 10 ** rng.uniform(-3, 3), rng.choice([0, 0.1, 0.2, 0.3])
    lines = np.array(rows(period * (rng.uniform(0, 99) + K + rng.uniform(-jitter, jitter, COUNT))))
    lost = np.r_[False, rng.random(COUNT - 2) < rng.choice([0, 0.05, 0.3]), False]
    kept = np.repeat(K[~lost], 1 + (rng.random(np.sum(~lost)) < rng.choice([0, 0.1, 1])))
    late = np.argsort(np.arange(len(kept)) + 9 * (rng.random(len(kept)) < 0.03), kind="stable")
    kept = [kept, kept[::-1], rng.permutation(kept), kept[late]][seed % 4]
    recording = read(HEAD, lines[kept], **NAMED)
    assert_samples(recording, without(lost))
    assert recording.rate == pytest.approx(1 / period, rel=0.01)
    assert bool(recording.notices) == (not np.array_equal(kept, K))


def test_extra_reports_invent_no_rows():
    rng = np.random.default_rng(2)
    extra = [f"{k + rng.uniform(0.35, 0.65)},9,9" for k in K[5:-5:9]]
    lines = sorted(
        rows(K + rng.uniform(-0.1, 0.1, COUNT)) + extra, key=lambda line: float(line.split(",")[0])
    )
    recording = read(HEAD, lines)
    assert_samples(recording)
    assert f"{len(extra)} reading(s)" in said(recording)


@pytest.fixture
def pair(tmp_path):
    def read_pair(u_times, u, y_times, y, **options):
        for name, times, values in (("u", u_times, u), ("y", y_times, y)):
            (tmp_path / name).write_bytes(
                text("time,x", [f"{t},{v}" for t, v in zip(times, values, strict=True)])
            )
        return read_recording(tmp_path / "u", tmp_path / "y", **options)

    return read_pair


@pytest.mark.parametrize("offset", [-0.4, 0, 0.4])
@pytest.mark.parametrize("seed", range(4))
def test_two_files_keep_their_lag_through_offset_jitter_and_loss(pair, offset, seed):
    jitter, kept = (
        np.random.default_rng(seed).uniform(-0.2, 0.2, (2, COUNT)),
        np.delete(K, [0, 1, 50, 51, 90]),
    )
    recording = pair(K + jitter[0], U, (K + offset + jitter[1])[kept], Y[kept])
    assert_samples(recording, without([50, 51, 90], 1)[2:])


def test_files_with_no_time_in_common(pair):
    assert "start together" in said(pair(K, U, K + 3600, Y))
    with pytest.raises(RecordingError, match="no time in common"):
        pair(K, U, K[1:] + 3600, Y[1:])


def test_another_rate_is_refused_or_filtered(pair):
    fine, coarse = np.arange(4000) / 100, np.arange(1000) / 25
    given = fine, np.sin(2 * np.pi * fine) + np.sin(2 * np.pi * 22 * fine), coarse, np.cos(2 * np.pi * coarse)
    with pytest.raises(RecordingError, match=r"100 Hz.*25 Hz"):
        pair(*given)
    for rate in (25, 10):
        recording = pair(*given, resample=rate)
        angles = 2 * np.pi * np.arange(len(recording)) / rate
        assert (recording.rate, len(recording)) == (rate, 40 * rate)
        np.testing.assert_allclose(
            samples(recording)[20:-20], np.c_[np.sin(angles), np.cos(angles)][20:-20], atol=3e-3
        )


def test_uneven_readings_are_interpolated_on_request():
    times = np.r_[0, np.random.default_rng(3).exponential(0.1, 999).cumsum()]
    recording = read(HEAD, [f"{t},{np.sin(t / 3)},{2 * np.sin(t / 3)}" for t in times], resample=2)
    np.testing.assert_allclose(
        recording.u[15:-15, 0], np.sin(np.arange(len(recording)) / 6)[15:-15], atol=0.01
    )


def test_a_series_recorded_on_change_is_held(pair):
    changes = np.array([0, 13, 20, 71, 75, 140, 201])
    recording = pair(changes + 0.2, U[:7], K, Y)
    assert_samples(recording, np.c_[U[np.searchsorted(changes, K, "right") - 1], Y])
    assert "held" in said(recording)


@pytest.mark.parametrize("order", ["sorted", "reversed", "shuffled"])
def test_a_file_of_several_blocks(tmp_path, order):
    rng, count = np.random.default_rng(4), 140_000
    true = rng.integers(-999, 999, (count, 2)).astype(float)
    times = (100 * (np.arange(count) + rng.uniform(-0.25, 0.25, count))).round()
    lost = np.r_[False, rng.random(count - 2) < 0.02, False]
    kept = np.flatnonzero(~lost)
    kept = {"sorted": kept, "reversed": kept[::-1], "shuffled": rng.permutation(kept)}[order]
    lines = (f"{t},{u},{y}" for t, u, y in np.c_[times, true][kept].astype(int).tolist())
    (tmp_path / "long").write_bytes(text("time_ms,u,y", lines))
    true[lost] = np.nan
    with open_recording(tmp_path / "long") as recording:
        np.testing.assert_array_equal(np.vstack([np.c_[u, y] for u, y in recording.blocks(50_000)]), true)
        assert recording.rate == 10
