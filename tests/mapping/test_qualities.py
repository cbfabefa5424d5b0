"""Payloads whose words or marks were once misread."""

import json

import pytest

from sparsetap_service.mapping.spec import Mapping
from sparsetap_service.mapping.trial import Heard, topics_in
from sparsetap_service.streams.ordering.rehearsal import rows_from
from tests.support.mappings import START, Fed


def line(payload, **mapping):
    return Fed({"topic": "t"} | mapping, [("t", payload)]).line


def offered(payload):
    (topic,) = topics_in([Heard("t", json.dumps(payload).encode(), START)])["topics"]
    return {field["name"]: field["source"] for field in topic["fields"]}


def test_a_status_that_is_no_verdict_chooses_an_element():
    pumps = [{"status": "standby", "flow": 0}, {"status": "running", "flow": 7}]
    assert line(pumps, y={"jsonpath": "$[?@.status=='running'].flow"}) == [[7]]
    assert line(pumps[:1], y={"jsonpath": "$[?@.status=='good'].flow"}) == [[None]]


@pytest.mark.parametrize("flag", [{"Status": {"Code": 2**31}}, {"StatusCode": 2**30}, {"quality": "Bad"}])
def test_the_sources_that_are_offered_heed_a_quality(flag):
    def messages(more):
        flow = {"Flow": {"Value": 3} | more}
        return flow, {"Messages": [{"DataSetWriterId": 1, "Payload": flow}]}

    for good, bad in zip(messages({}), messages(flag), strict=True):
        (source,) = (source for name, source in offered(good).items() if name.endswith("Value"))
        assert (line(good, y=source), line(bad, y=source)) == ([[3]], [[None]])


def test_channels_with_numbers_are_offered_apart():
    payload = {"channels": [{"id": 1, "v": 5}, {"id": 2, "v": 6}]}
    assert [line(payload, y=source) for source in offered(payload).values()] == [[[5]], [[6]]]


def test_a_boolean_of_lwm2m_is_a_value_and_no_base():
    pack = {"e": [{"n": "on", "bv": True}, {"n": "level", "v": 5}]}
    assert line(pack, format="senml", u="on", y="level") == [[1, 5]]


def test_line_protocol_may_have_a_quote_in_a_tag_and_a_newline_in_a_string():
    text = 'pipe,size=2" note="one\ntwo, a=9",a=1,b=2\npipe,size=2" a=3,b=4'
    assert line(text, format="influx", u="a", y="b") == [[1, 2], [3, 4]]


def test_a_trial_sees_a_counter_restart_as_a_stream_does():
    payloads = [{"n": k % 20, "y": k} for k in range(30)]
    heard = [Heard("t", json.dumps(payload).encode(), START) for payload in payloads]
    tried = rows_from(Mapping(topic="t", y="y", seq="n"), heard)
    assert (tried["samples"], tried["gaps"]) == (30, [{"row": 20, "length": None}])
