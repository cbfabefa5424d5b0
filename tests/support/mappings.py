"""A mapping fed without sockets, with its state stored and read again between messages."""

import json
import math

import orjson

from sparsetap_service.mapping.joins import Joiner
from sparsetap_service.mapping.notices import notices_of
from sparsetap_service.mapping.spec import Mapping

START = 1_773_129_600
APART = {"u": {"topic": "u", "path": "v"}, "y": {"topic": "y", "path": "v"}}
TOGETHER = {"topic": "t", "u": "u", "y": "y"}
UNKNOWN = "a gap of unknown length"


class Fed:
    """`line` is what the filter would see: rows with None for a missing value, and gaps of known length filled in."""

    def __init__(self, mapping, messages=(), state=None):
        self.joiner, self.state, self.now = Joiner(Mapping(**mapping)), state or {}, float(START)
        self.line, self.errors, self.late, self.births = [], [], 0, 0
        self.send(messages)

    def send(self, messages, retained=False):
        """Each message is a topic, a payload, and perhaps its time of arrival."""
        for topic, payload, *arrived in messages:
            self.now = arrived[0] if arrived else self.now
            if not isinstance(payload, bytes):
                payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
            if not self.joiner.listens_to(topic, retained):
                continue
            stored = orjson.dumps(self.state)
            joined = self.joiner.take(self.state, topic, payload, self.now, False, retained)
            assert orjson.dumps(self.state) == stored, "a failed commit could not go back to the state"
            self.state = orjson.loads(orjson.dumps(joined.state))
            self.errors += [joined.error] * bool(joined.error)
            self.late, self.births = self.late + joined.late, self.births + joined.wants_birth
            for number, rows in enumerate(joined.stretches):
                if number and (missed := joined.missed.get(number, math.inf)) < 1000:
                    self.line += [[None] * len(self.joiner.sources)] * missed
                elif number:
                    self.line.append(UNKNOWN)
                self.line += [[None if math.isnan(value) else value for value in row] for row in rows]
        return self

    @property
    def notices(self):
        return notices_of(self.joiner, self.state, self.now, self.now - START)

    def is_true(self):
        """For signals whose k-th readings are both k: no row mixes two samples, and none is out of its place."""
        first = None
        for place, row in enumerate(self.line):
            if row is UNKNOWN:
                first = None
                continue
            for value in row:
                first = value - place if first is None and value is not None else first
                if value is not None and value != first + place:
                    return False
        return True

    @property
    def whole(self):
        return sum(row is not UNKNOWN and None not in row for row in self.line)
