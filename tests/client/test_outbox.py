import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsetap_client import ClientError, Sender, Unreachable, wire
from sparsetap_client.outbox import Outbox, as_rows


class SlowService:
    """A link that answers only when it is waited for, and then for `stride` blocks at once."""

    def __init__(self, stored, stride):
        self.stored, self.stride = stored, stride
        self.blocks, self.answered, self.deepest, self.closed = [], 0, 0, False

    def send(self, payload):
        self.blocks.append(wire.decode(payload))
        self.deepest = max(self.deepest, len(self.blocks) - self.answered)

    def receive(self, timeout):
        taken = self.blocks[self.answered : self.answered + self.stride]
        if not timeout or not taken:
            return None
        self.answered += len(taken)
        self.stored += sum(len(block.rows) for block in taken)
        return self.stored

    def close(self):
        self.closed = True


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(0, 40), max_size=12), st.integers(1, 9), st.integers(1, 4), st.integers(1, 5))
def test_every_sample_arrives_once_in_order_within_the_window(sizes, batch, window, stride):
    link, total = SlowService(100, stride), sum(sizes)
    with Sender(link, Outbox(100, 2, batch=batch, window=window)) as sender:
        for part in np.split(np.arange(total), np.cumsum(sizes, dtype=int)):
            sender.send(part, -part)
        assert sender.flush() == 100 + total
    assert [row for block in link.blocks for row in block.rows.tolist()] == [[k, -k] for k in range(total)]
    assert all(block.seq == block.rows[0, 0] and len(block.rows) <= batch for block in link.blocks)
    assert len({block.run for block in link.blocks}) <= 1
    assert link.deepest <= window
    assert (sender.acknowledged, link.closed) == (total, True)


def test_a_silent_service_is_an_error_not_a_hang():
    link = SlowService(0, stride=0)
    with pytest.raises(Unreachable, match="0 of 1 samples"), Sender(link, Outbox(0, 2)) as sender:
        sender.send(1, 2)
    assert link.closed


def test_a_count_that_goes_back_is_an_error():
    with pytest.raises(ClientError, match="reset or restored"):
        Outbox(10, 2).acknowledge(3)


def test_the_caller_may_reuse_its_buffer():
    outbox, rows = Outbox(0, 2), np.ones((3, 2))
    outbox.add(rows)
    rows[:] = 0
    assert outbox.take().rows.all()


@pytest.mark.parametrize(
    ("u", "y", "rows"),
    [
        (1, 2, [[1, 2]]),
        ([1, 2], 3, [[1, 2, 3]]),
        ([1, None], [3, 4], [[1, 3], [np.nan, 4]]),
        (None, [5], [[5]]),
    ],
)
def test_shapes_of_samples(u, y, rows):
    np.testing.assert_array_equal(as_rows(u, y), rows)


@pytest.mark.parametrize(("u", "y"), [([1, 2], [1]), (1, [1, 2]), ("a", 1), ([1j], [1]), ([1], [[1, 2]])])
def test_bad_samples_are_refused(u, y):
    with pytest.raises(ValueError, match="u "):
        as_rows(u, y)
