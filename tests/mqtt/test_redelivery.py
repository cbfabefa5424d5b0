"""Messages without `seq`: what the broker repeats is dropped and counted, and what may be new is taken."""

import asyncio
import json
from types import SimpleNamespace

import orjson
import pytest

from sparsetap_service.ingest.mqtt import session as sessions
from sparsetap_service.store.base import Record
from sparsetap_service.streams import journal
from sparsetap_service.streams.ordering.counters import Counters
from sparsetap_service.streams.ordering.redelivery import KEPT, RedeliveryFilter
from tests.service.helpers import SPEC, expected, frame
from tests.support.brokers import Bridged, Line
from tests.support.servers import Mosquitto, eventually

SAMPLES = "sparsetap/a/samples"
ON_AND_OFF = [json.dumps({"u": k % 2, "y": 3}) for k in range(20)]


def publish(broker, messages):
    with broker.peer() as peer:
        peer.publish_all(SAMPLES, messages)


def note(service):
    return service.run(service.hub.broker.session())


@pytest.mark.parametrize("persistent", [False, True], ids=["session lost", "session of an earlier save"])
def test_new_messages_with_old_ids_and_payloads_are_taken(tmp_path, persistent):
    saving = ["persistence true", f"persistence_location {tmp_path}/"] * persistent
    with (
        Mosquitto(tmp_path / "broker", *saving) as broker,
        Line(broker) as line,
        Bridged(tmp_path, line.url) as service,
    ):

        def restart(end):
            serial = note(service)["serial"]
            end()
            broker.start()
            eventually(lambda: note(service)["confirmed"] > serial + 20 and service.bridge.connected)

        service.create("a", SPEC)
        restart(broker.stop)
        publish(broker, ON_AND_OFF)
        service.await_samples("a", 20)
        restart(broker.kill)  # Its packet ids start again from where they were.
        line.down = False
        publish(broker, ON_AND_OFF)
        service.stop(crash=True)
        line.cut()
        status = service.start().await_samples("a", 40)
        assert (status["samples"], status["redelivered"]) == (40, 0)


@pytest.mark.parametrize("crash", [False, True], ids=["reconnection", "restart"])
def test_thousands_of_lost_acknowledgements_have_nothing_learnt_twice(tmp_path, crash):
    with (
        Mosquitto(tmp_path / "broker", "max_inflight_messages 0") as broker,
        Line(broker) as line,
        # So small that the records with the first fingerprints are trimmed from the journal.
        Bridged(tmp_path, line.url, checkpoint_bytes=4096) as service,
    ):
        service.create("a", SPEC)
        line.up = False
        for start in range(0, 3000, 500):
            publish(broker, [frame(at, at + 1) for at in range(start, start + 500)])
            service.await_samples("a", start + 500)
        if crash:
            service.stop(crash=True)
        line.cut()
        if crash:
            service.start()
        publish(broker, [frame(3000, 3001)])
        assert service.await_samples("a", 3001)["redelivered"] == 3000
        assert service.model("a") == expected((0, 3001))


class Notes:
    def __init__(self):
        self.note, self.hubs = {}, [SimpleNamespace(broker=self)]

    async def session(self):
        return self.note

    async def save_session(self, note):
        self.note = note


async def numbered(notes, ids):
    await (session := sessions.Session(notes)).load()
    await session.begin("sparsetap/+/samples")
    for mid in ids:
        await session.number([SimpleNamespace(mid=mid, dup=False)])
    return session


def test_no_match_counts_on_a_broker_that_takes_the_lowest_free_id():
    notes = Notes()
    assert asyncio.run(numbered(notes, [65_534, 65_535, 1, 2])).confirmed == -1
    for ids in ([1, 2, 1], [1]):  # It is remembered over a restart.
        session = asyncio.run(numbered(notes, ids))
        assert session.confirmed == session.serial
    session = asyncio.run(numbered(notes, range(1, sessions.REUSE_SPAN + 10)))
    assert session.confirmed < session.serial


def test_no_fingerprint_lasts_for_a_round_of_packet_ids():
    session = asyncio.run(numbered(notes := Notes(), range(1, 60_000)))
    most = sessions.UNCONFIRMED + sessions.SLACK
    assert sessions.UNCONFIRMED <= session.serial - notes.note["confirmed"] <= most <= KEPT
    assert 2 * most < sessions.PACKET_IDS


def test_records_without_serial_numbers_count_until_the_first_confirmation():
    released = journal.pack(Counters(receipts=b"message1".hex()), [])
    later = journal.pack(Counters(receipts=b"message2".hex(), serial=7, redelivered=1), [])
    assert b"delivery" not in released
    assert orjson.loads(later[14:])["ledger"].keys() == orjson.loads(released[14:])["ledger"].keys()
    assert journal.unpack(later)[0].redelivered == 1
    recovered = RedeliveryFilter()
    for lot in journal.fingerprints([Record("a", 1, released), Record("a", 2, later)]):
        recovered.settle(*lot)
    for confirmed, counts in ((-1, [True, True]), (6, [False, True]), (7, [False, False])):
        assert [
            recovered.awaits_confirmation(each, confirmed) for each in (b"message1", b"message2")
        ] == counts
