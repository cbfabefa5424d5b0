import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from sparsetap_client.wire import Block
from sparsetap_service.streams import journal
from sparsetap_service.streams.journal import Entry, Kind
from sparsetap_service.streams.ordering.counters import Counters
from tests.service.helpers import ROWS, block

RECORD = (
    "53544a520100ae741812d20000007b226c6564676572223a7b2273616d706c6573223a332c2267617073223a312c22647570"
    "6c696361746573223a302c2272656a6563746564223a302c22736b6970706564223a302c22706175736564223a66616c7365"
    "2c22696e746572727570746564223a66616c73652c2272756e223a322c226e6578745f736571223a312c226d61726b73223a"
    "2265636262222c226561726c696572223a5b5b312c322c223031323361626364225d5d7d2c22656e7472696573223a5b5b22"
    "676170222c305d2c5b2273616d706c6573222c31365d5d7d00000000000000000000000000000000"
)
RECORD_2 = (
    "53544a520200e1697dc9290100007b226c6564676572223a7b2273616d706c6573223a332c2267617073223a312c22647570"
    "6c696361746573223a302c2272656a6563746564223a302c22736b6970706564223a302c22636c6f636b223a302c226f7665"
    "7273697a6564223a302c22756e6d6170706564223a302c226c617465223a302c22756e6d617463686564223a302c22697272"
    "6567756c6172223a302c226c6173745f72656a6563746564223a6e756c6c2c226a6f696e223a6e756c6c2c22706175736564"
    "223a66616c73652c22696e746572727570746564223a66616c73652c2272756e223a302c226e6578745f736571223a2d312c"
    "226d61726b73223a22222c226561726c696572223a5b5d2c227265636569707473223a22227d2c22656e7472696573223a5b"
    "5b22676170222c385d5d7d0500000000000000"
)


def after(*blocks):
    counters = Counters()
    for each in blocks:
        counters.admit(each)
    return counters


@settings(derandomize=True, deadline=None)
@given(some.lists(some.tuples(some.integers(0, 400), some.integers(1, 200)), max_size=40))
def test_any_resending_stores_each_sample_once(moves):
    counters, stored, sent = Counters(), [], 0
    for back, size in moves:
        start = max(0, len(stored) - back)
        gap, old = counters.admit(block(start, start + size, start))
        assert not gap
        stored += range(start + old, start + size)
        sent += size
    assert stored == list(range(counters.samples))
    assert counters.duplicates == sent - len(stored)


def test_a_jump_forward_is_a_gap_but_a_late_start_is_not():
    counters = Counters()
    assert counters.admit(block(0, 10, 500)) == (False, 0)
    assert counters.admit(block(10, 20, 511)) == (True, 0)
    assert (counters.samples, counters.gaps) == (20, 1)


@pytest.mark.parametrize("first", [0, 5000])
def test_a_silent_reboot_is_not_a_duplicate(first):
    counters = after(block(0, 1000, first))
    assert counters.admit(block(1000, 1010, 0)) == (True, 0)
    assert counters.admit(block(1010, 1020, 10)) == (False, 0)
    assert counters.admit(block(1000, 1010, 0)) == (False, 10)


def test_a_reboot_is_found_though_its_first_message_is_lost():
    assert after(block(0, 1000, 0)).admit(block(2010, 2020, 10)) == (True, 0)


def test_a_reboot_that_begins_with_the_same_silence_costs_about_that_silence():
    def boot(rows):
        return [Block(row[None], seq) for seq, row in enumerate(np.vstack([np.zeros((5, 2)), rows]))]

    counters = after(*boot(ROWS[:995]), *boot(ROWS[1000:1095]))
    assert (counters.samples, counters.duplicates, counters.gaps) == (1092, 8, 1)


def test_a_new_run_is_taken_even_with_the_same_values():
    assert after(block(0, 100, 0, run=1)).admit(block(0, 100, 0, run=2)) == (True, 0)


def test_redelivery_may_reach_back_over_a_change_of_run():
    blocks = [block(0, 100, 0, run=1), block(100, 200, 0, run=2)]
    counters = after(*blocks, *blocks, block(200, 300, 100, run=2))
    assert (counters.samples, counters.duplicates, counters.gaps) == (300, 200, 1)


def test_a_record_of_format_1_is_still_read():
    stored = bytes.fromhex(RECORD)
    counters, entries = journal.unpack(stored)
    assert (counters.samples, counters.run, counters.next_seq, counters.earlier) == (
        3,
        2,
        1,
        ((1, 2, "0123abcd"),),
    )
    assert [(kind, bytes(data)) for kind, data in entries] == [(Kind.GAP, b""), (Kind.SAMPLES, bytes(16))]


def test_only_a_gap_with_a_length_needs_format_2():
    assert journal.gap_length(journal.unpack(bytes.fromhex(RECORD))[1][0]) is None
    assert journal.gap_length(journal.unpack(bytes.fromhex(RECORD_2))[1][0]) == 5
    assert [journal.pack(Counters(), [journal.gap_entry(length)])[4] for length in (None, 5)] == [1, 2]


def test_only_a_jump_forward_within_a_run_has_a_known_length():
    counters = after(block(0, 10, 500))
    following = [block(0, 1, 513), block(0, 1, 510), block(0, 1, 0), block(0, 1), block(0, 1, 513, run=1)]
    assert [counters.missed_before(each) for each in following] == [3, None, None, None, None]
    assert after(block(0, 10)).missed_before(block(0, 1, 513)) is None


def test_no_damage_to_a_record_goes_unnoticed():
    whole = journal.pack(after(block(0, 4, 0)), [Entry(Kind.SAMPLES, ROWS[:4].tobytes())])
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            with pytest.raises(ValueError, match=r"record|format|checksum|line 1"):
                journal.unpack(damaged)
