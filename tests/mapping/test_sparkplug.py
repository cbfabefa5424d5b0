"""Sparkplug B, from an encoder that is not ours."""

import asyncio
import random
import struct
import sys
from types import SimpleNamespace

import pytest
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

from sparsetap_service.cluster import codec
from sparsetap_service.errors import BirthWanted, Invalid
from sparsetap_service.ingest.mqtt import rebirths
from sparsetap_service.mapping.payloads import sparkplug_wire
from sparsetap_service.mapping.spec import Mapping
from sparsetap_service.mapping.trial import Heard, topics_in
from sparsetap_service.streams.state.spec_checks import check_formats
from tests.support.mappings import START, UNKNOWN, Fed
from tests.support.sparkplug import MAPPING, Node


def flows(node, times):
    return [message for k in times for message in node.data(k, Flow=k)]


@pytest.mark.parametrize("device", ["rig", None])
def test_values_hold_until_they_change_through_a_wrap_of_seq_and_beside_another_device(device):
    node = Node(device)
    fed = Fed(
        MAPPING | ({} if device else {"topic": "spBv1.0/plant/NBIRTH/edge"}), node.births(0, Valve=-3, Flow=0)
    )
    for k in range(1, 200):
        fed.send(node.data(k, Flow=k, **({"Valve": 7} if k == 150 else {})) + node.data(k, "other", Flow=-1))
    assert (fed.line, fed.notices) == ([[-3 if k < 150 else 7, k] for k in range(199)], {})


def test_without_a_period_each_message_is_a_row():
    node = Node()
    messages = node.births(0, Valve=1, Flow=0) + node.data(1, Flow=1) + node.data(2, Valve=2)
    assert Fed(MAPPING | {"period": None}, messages).line == [[1, 0], [1, 1], [2, 1]]


@pytest.mark.parametrize("rebirth", [False, True])
def test_a_missed_birth_is_remarked_on_and_asked_for_only_if_the_mapping_says_so(rebirth):
    node = Node()
    node.births(0, Valve=1, Flow=0)
    fed = Fed(MAPPING | {"rebirth": rebirth}, flows(node, range(1, 4)))
    assert (fed.line, [*fed.notices], fed.births > 0) == ([], ["sparkplug_birth"], rebirth)
    fed.send(node.births(4, Valve=1, Flow=4) + flows(node, range(5, 8)))
    assert (fed.line, fed.notices) == ([[1, 4], [1, 5], [1, 6]], {})


def test_after_a_lost_message_a_value_is_missing_until_it_is_reported_again():
    node = Node()
    fed = Fed(MAPPING, node.births(0, Valve=1, Flow=0) + flows(node, range(1, 4)))
    node.data(4, Valve=2, Flow=4)
    fed.send(flows(node, range(5, 7)))
    assert [*fed.notices] == ["sparkplug_lost"]
    fed.send(node.data(7, Valve=3, Flow=7) + flows(node, [8]))
    assert (fed.line[3:], fed.notices) == ([[1, 3], [None, None], [None, 5], [None, 6], [3, 7]], {})


@pytest.mark.parametrize("of_node", [False, True])
def test_nothing_is_held_through_a_death(of_node):
    node = Node()
    fed = Fed(MAPPING, node.births(0, Valve=1, Flow=0) + flows(node, range(1, 4)))
    will = node.will()
    assert [*fed.send(will if of_node else node.device_death(4)).notices] == ["sparkplug_offline"]
    fed.send(node.births(500, Valve=2, Flow=500) + will + flows(node, range(501, 504)))
    known = [row for row in fed.line if row != [None, None]]
    assert known == [*([1, k] for k in range(4)), UNKNOWN, *([2, k] for k in range(500, 503))]
    assert fed.notices == {}


def test_a_metric_that_the_birth_lacks_is_named():
    fed = Fed(MAPPING | {"y": "Flwo"}, Node().births(0, Valve=1, Flow=0))
    assert 'no "Flwo", only "Valve", "Flow"' in fed.notices["mapping_path"]


def test_templates_arrays_qualities_and_units():
    birth = Payload(timestamp=1000 * START, seq=0)
    motor = birth.metrics.add(name="Motor", alias=5, datatype=19).template_value
    speed = motor.metrics.add(name="Speed", datatype=9, float_value=1.5)
    speed.properties.keys.extend(["engUnit", "Quality"])
    speed.properties.values.add(string_value="rpm")
    quality = speed.properties.values.add(int_value=192)
    birth.metrics.add(name="Shake", datatype=23, bytes_value=struct.pack("<2h", -1, 2))
    heard = [Heard("spBv1.0/plant/DBIRTH/edge/rig", birth.SerializeToString(), START)]
    (topic,) = topics_in(heard)["topics"]
    assert [(f["name"], f["value"], f["unit"]) for f in topic["fields"]] == [
        ("Motor/Speed", 1.5, "rpm"),
        ("Shake", 2, None),
    ]
    assert Fed({"y": topic["fields"][1]["source"]}, [heard[0][:2]]).line == [[-1], [2]]
    birth.metrics[0].ClearField("name")
    birth.seq, birth.timestamp, quality.int_value = 1, birth.timestamp + 1000, 0
    messages = [heard[0][:2], (MAPPING["topic"], birth.SerializeToString())]
    assert Fed({"y": topic["fields"][0]["source"]}, messages).line == [[1.5], [None]]


def test_no_damaged_payload_raises_anything():
    rng, node = random.Random(0), Node()
    messages = (
        node.births(0, Valve=1, Flow=0) + node.data(1, Valve=1, Flow=1) + node.device_death(2) + node.will()
    )
    for period in (None, 1):
        fed = Fed(MAPPING | {"period": period, "stale": 100})
        for _ in range(1000):
            topic, payload = rng.choice(messages)
            at = rng.randrange(len(payload))
            payload = payload[:at] + rng.randbytes(rng.randrange(3)) + payload[at + 1 :]
            assert all(fed.send([(topic, payload)]).notices.values())
            topics_in([Heard(topic, payload, START)])
        assert fed.errors


def test_a_mapping_and_the_wish_for_a_birth_pass_between_instances():
    mapping = Mapping(**MAPPING, rebirth=True, states={"fault": None})
    passed, wish = codec.decode(codec.encode([mapping, BirthWanted("missed")]))
    assert (passed, type(wish)) == (mapping, BirthWanted)


def test_a_missing_extra_is_named(monkeypatch):
    sparkplug_wire.payload_class.cache_clear()
    monkeypatch.setitem(sys.modules, "google.protobuf", None)
    with pytest.raises(Invalid, match=r"pip install .*\[sparkplug\]"):
        check_formats(Mapping(**MAPPING))


def stored(messages):
    for topic, data in messages:
        payload = Payload.FromString(data)
        for metric in payload.metrics:
            metric.is_historical = True
        yield topic, payload.SerializeToString()


def batch(node, times, valves):
    """One message, sent a little after the last of the times. The valve is reported by exception."""
    ((topic, data),) = node.data(times[-1] + 0.4)
    payload = Payload.FromString(data)
    for k in times:
        if valves[k] != valves[k - 1]:
            payload.metrics.add(
                alias=node.aliases["Valve"], timestamp=1000 * (START + k), int_value=valves[k]
            )
        payload.metrics.add(alias=node.aliases["Flow"], timestamp=1000 * (START + k), double_value=k)
    return [(topic, payload.SerializeToString())]


@pytest.mark.parametrize("period", [1, None])
@pytest.mark.parametrize("seed", range(12))
def test_batches_history_losses_swaps_and_rebirths_give_true_rows_or_a_notice(seed, period):
    rng, node = random.Random(seed), Node()
    valves = [k - k % 3 for k in range(1000)]
    fed = Fed(MAPPING | {"period": period}, node.births(0, Valve=0, Flow=0))
    k, troubles = 1, ["swap", "history", "other"] + ["loss", "rebirth", "missed birth"] * (seed % 2)
    while k < 600:
        event, messages = rng.choice(troubles + ["plain"] * 8), []
        if "birth" in event:
            node.aliases = dict(zip(("Valve", "Flow"), rng.sample([1, 2], 2), strict=True))
            heard = node.will() + node.births(k, Valve=valves[k], Flow=k)
            # A birth that is missed while the count is still low looks like any loss.
            messages, k = (
                heard * (event == "rebirth" or fed.state["sparkplug"]["plant/edge"]["seq"] < 6),
                k + 1,
            )
        elif event == "history":
            messages = [*stored(batch(node, range(max(k - 30, 0), k), valves))]
        elif event == "other":
            messages = node.data(k + 20, "tank", Flow=-1)
        for _ in range(2):
            times = range(k, k := k + rng.randint(1, 9))
            messages += batch(node, times, valves)
        fed.send({"swap": messages[::-1], "loss": messages[1:]}.get(event, messages))
    whole = [row for row in fed.line if row is not UNKNOWN and None not in row]
    flows = [flow for _, flow in whole]
    assert (whole, flows) == ([[valves[int(flow)], flow] for flow in flows], sorted(set(flows)))
    assert len(whole) > (590 if seed % 2 == 0 else 100)


def test_aliases_do_not_outlive_a_birth_that_was_missed():
    node = Node()
    fed = Fed(MAPPING, node.births(0, Valve=1, Flow=0) + flows(node, range(1, 9)))
    node.aliases = {"Valve": 2, "Flow": 1}
    node.births(9, Valve=1, Flow=9)
    fed.send(node.data(10, Valve=1, Flow=10) + node.data(11, Valve=1, Flow=11))
    assert (fed.whole, [*fed.notices]) == (9, ["sparkplug_birth"])


def test_a_templates_quality_reaches_its_members():
    birth = Payload(timestamp=1000 * START, seq=0)
    motor = birth.metrics.add(name="Motor", datatype=19)
    motor.template_value.metrics.add(name="Speed", datatype=9, float_value=1.5)
    motor.properties.keys.append("Quality")
    motor.properties.values.add(int_value=0)
    source = {"format": "sparkplug", "topic": MAPPING["topic"], "path": "Motor/Speed"}
    assert Fed({"y": source}, [("spBv1.0/plant/DBIRTH/edge/rig", birth.SerializeToString())]).line == [[None]]


def test_a_request_within_the_rest_is_sent_after_it_unless_a_birth_comes(monkeypatch):
    async def sent(*events):
        published = []

        async def publish(topic, *_, **__):
            published.append(topic)

        asking = rebirths.Rebirths(SimpleNamespace(publish=publish))
        sending = asyncio.create_task(asking.send())
        for event in events:
            (asking.hear if event == "NBIRTH" else asking.ask)(f"spBv1.0/plant/{event}/edge")
        await asyncio.sleep(2 * rebirths.REST_SECONDS)
        await asyncio.sleep(0.01)
        sending.cancel()
        return len(published)

    monkeypatch.setattr(rebirths, "REST_SECONDS", 0.1)
    assert asyncio.run(sent("NDATA", "NDATA", "NDATA")) == 2
    assert asyncio.run(sent("NDATA", "NDATA", "NBIRTH")) == 1
