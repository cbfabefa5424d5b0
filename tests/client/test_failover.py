"""When a reader of updates gives up. tests/cluster has both clients moving to another instance."""

from types import SimpleNamespace

import pytest

from sparsetap_client import NotFound, Unreachable, failover


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(failover, "time", clock)
    return clock


def retries(policy, error=Unreachable):
    try:
        with policy.attempt():
            raise error("lost")
    except error:
        return False
    return True


def test_a_single_service_is_not_tried_again():
    assert not retries(failover.Failover(has_spares=False, timeout=30))


def test_a_refusal_is_not_taken_to_another_instance():
    assert not retries(failover.Failover(has_spares=True, timeout=30), NotFound)


def test_the_timeout_counts_from_the_end_of_the_last_connection(clock):
    policy = failover.Failover(has_spares=True, timeout=30)
    policy.connected()
    for clock.now, expected in ((1000, True), (1029, True), (1031, False)):
        assert retries(policy) == expected


def test_or_from_the_start_if_there_never_was_one(clock):
    policy = failover.Failover(has_spares=True, timeout=30)
    clock.now = 31
    assert not retries(policy)
