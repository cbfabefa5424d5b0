"""Following Sparkplug B nodes: births name the aliases, deaths end the values, and sequence numbers show losses.

What is remembered is plain JSON: each node's last `seq`, time and `bdSeq` and any message that came early, and each
signal's alias, datatype, last value, trouble, and the time of its device's last message.
"""

import base64
import math
from dataclasses import dataclass, field
from typing import Any

from ..sparkplug_topics import Address, parse
from ..spec import Source
from .readings import Absent, Numbers, PayloadError, Reading, only, seconds_in
from .sparkplug_wire import Metric, Payload, decode

SEQUENCE = 256
OVERTAKEN = 8
"""A message that is so few behind, and older, has come late."""
MOST_EARLY_BYTES = 65_536
"""A larger message does not wait for the one that it has overtaken."""
UNBORN, LOST, DEAD = "unborn", "lost", "dead"
"""A signal's trouble, which lasts until it is reported again."""

Json = dict[str, Any]


@dataclass
class Report:
    """What one message says."""

    memory: Json
    time: float
    found: dict[int, list[Reading]] = field(default_factory=dict)
    faults: dict[int, PayloadError] = field(default_factory=dict)
    void: dict[int, float | None] = field(default_factory=dict)
    """Signals whose values have become unknown, each with the last time for which its device vouched."""
    before: dict[int, float] = field(default_factory=dict)
    """The values that the device's signals had until this message."""
    alive: bool = False
    """Whether it vouches for any signal. One device's message says nothing of what another has yet to send."""
    late: int = 0
    """Stored readings of a time that has passed."""
    wants_birth: bool = False


class Nodes:
    def __init__(self, sources: dict[int, Source], asks_for_births: bool) -> None:
        self._sources, self._asks_for_births = sources, asks_for_births
        self._addresses = {column: parse(source.topic or "") for column, source in sources.items()}
        self._numbers = {column: Numbers(source) for column, source in sources.items()}

    def signals_of(self, sender: Address) -> list[int]:
        """Those of its node, whichever device they belong to."""
        return [
            c for c, own in self._addresses.items() if (own.group, own.node) == (sender.group, sender.node)
        ]

    def in_turn(self, memory: Json, topic: str, payload: bytes) -> tuple[Json, list[tuple[str, bytes]]]:
        """The messages to read now. One that has overtaken another waits for the next, which may be that other."""
        sender, message = parse(topic), decode(payload)
        key = f"{sender.group}/{sender.node}"
        node = dict(memory.get(key, {}))
        is_numbered = message.seq is not None and "seq" in node and not _is_of_node(sender, "BIRTH", "DEATH")
        ahead = ((message.seq or 0) - node["seq"]) % SEQUENCE if is_numbered else 0
        due = [(topic, payload)]
        if early := node.pop("early", None):
            due.insert(ahead == 1, (early[0], base64.b64decode(early[1])))
        elif ahead == 2 and len(payload) <= MOST_EARLY_BYTES:
            node["early"], due = [topic, base64.b64encode(payload).decode()], []
        return memory | {key: node}, due

    def read(self, memory: Json, sender: Address, payload: bytes, now: float) -> Report:
        message, key = decode(payload), f"{sender.group}/{sender.node}"
        node, of_node = dict(memory.get(key, {})), self.signals_of(sender)
        time = seconds_in(message.milliseconds, "ms") if message.milliseconds else now
        signals = {
            str(column): {"time": node.get("time")} | memory.get(str(column), {}) for column in of_node
        }
        report = Report(memory | {key: node} | signals, time)
        own = [column for column in of_node if self._addresses[column].device == sender.device]
        session = next((m.value(m.datatype or 8) for m in message.metrics if m.name == "bdSeq"), None)
        session = session if isinstance(session, int) else None
        if _is_of_node(sender, "DEATH"):
            # A will that an earlier session left may come after the next birth.
            if session is None or node.get("session") in (None, session):
                node.pop("seq", None)
                self._end(report, of_node, DEAD)
            return report
        ahead = 1 if message.seq is None else (message.seq - node.get("seq", message.seq - 1)) % SEQUENCE
        if _is_of_node(sender, "BIRTH"):
            node["session"] = session
            self._forget_aliases(report, of_node)
            if ahead != 1:  # It may have been away, and its death not heard of.
                report.void = {column: signals[str(column)]["time"] for column in of_node}
        elif ahead >= SEQUENCE - OVERTAKEN and time < node.get("time", time):
            report.late = len(message.metrics)
            return report
        elif ahead > 1:
            self._end(report, of_node, LOST)
            report.wants_birth = True
            # A node's birth starts the count again.
            if self._asks_for_births or node["seq"] + ahead > SEQUENCE:
                self._forget_aliases(report, of_node)
        if message.seq is not None:
            node["seq"] = message.seq % SEQUENCE
        node["time"], report.alive = time, bool(own)
        if sender.event == "DEATH":
            self._end(report, own, DEAD)
            return report
        for column in own:
            try:
                self._read_signal(report, column, message, sender.event == "BIRTH")
            except PayloadError as fault:
                report.faults[column] = fault
        return report

    def _end(self, report: Report, columns: list[int], trouble: str) -> None:
        for column in columns:
            signal = report.memory[str(column)]
            report.void[column] = signal["time"]
            if trouble == DEAD or signal.get("trouble") is None:
                signal |= {"trouble": trouble, "value": None}
        if trouble == DEAD:
            self._forget_aliases(report, columns)

    def _forget_aliases(self, report: Report, columns: list[int]) -> None:
        """A birth may give others."""
        for signal in (report.memory[str(column)] for column in columns):
            if signal.pop("alias", None) is not None:
                signal["born"] = signal["named"] = False

    def _read_signal(self, report: Report, column: int, message: Payload, birth: bool) -> None:
        signal, path = report.memory[str(column)], self._sources[column].path
        report.before[column] = math.nan if signal.get("value") is None else signal["value"]
        vouched = signal["time"] or -math.inf
        if birth:
            signal.clear()
            signal |= {"born": True, "time": report.time}
            if (named := next((m for m in message.metrics if m.name + m.member == path), None)) is None:
                raise Absent(f'the birth has no "{path}", {only(m.name + m.member for m in message.metrics)}')
            signal |= {"alias": named.alias, "member": named.member, "datatype": named.datatype}
        readings = []
        for metric in filter(lambda metric: _is(metric, path, signal), message.metrics):
            # A birth gives the present value, however long ago that last changed.
            time = seconds_in(metric.milliseconds, "ms") if metric.milliseconds and not birth else report.time
            if metric.is_historical and not birth and time <= vouched:
                report.late += 1
            elif (value := metric.value(metric.datatype or signal.get("datatype", 0))) is not None:
                readings.append(Reading(self._numbers[column].of_all(value), time))
        stored = [
            metric.milliseconds or 0 for metric in message.metrics if metric.is_historical and not birth
        ]
        report.time = min(report.time, max(max(stored) / 1e3, vouched)) if stored else report.time
        signal["time"] = report.time
        if readings := [reading for reading in readings if reading.values]:
            last = max(readings, key=lambda reading: reading.time or 0).values[-1]
            signal |= {"value": last if math.isfinite(last) else None, "trouble": None, "named": True}
            report.found[column] = readings
        elif not (signal.get("born") or signal.get("named")):
            signal["trouble"], report.wants_birth = UNBORN, True


def _is_of_node(sender: Address, *events: str) -> bool:
    return sender.device is None and sender.event in events


def _is(metric: Metric, path: str, signal: Json) -> bool:
    if metric.name:
        return metric.name + metric.member == path
    return metric.alias is not None and (metric.alias, metric.member) == (
        signal.get("alias"),
        signal.get("member"),
    )
