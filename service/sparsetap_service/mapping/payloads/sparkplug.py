"""Following Sparkplug B nodes: births name the aliases, deaths end the values, and sequence numbers show losses.

What is remembered is plain JSON: each node's last `seq`, time and `bdSeq`, and each signal's alias, datatype, last
value and trouble.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from ..sparkplug_topics import Address, parse
from ..spec import Source
from .readings import Absent, Numbers, PayloadError, Reading, only, seconds_in
from .sparkplug_wire import Metric, Payload, decode

SEQUENCE = 256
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
    void: list[int] = field(default_factory=list)
    """Signals whose values are unknown from just after `previous` on."""
    previous: float | None = None
    """The time of the node's message before this one."""
    unchanged: dict[int, float] = field(default_factory=dict)
    """The last values of the device's signals that this message leaves out."""
    alive: bool = False
    wants_birth: bool = False


class Nodes:
    def __init__(self, sources: dict[int, Source]) -> None:
        self._sources = sources
        self._addresses = {column: parse(source.topic or "") for column, source in sources.items()}
        self._numbers = {column: Numbers(source) for column, source in sources.items()}

    def signals_of(self, sender: Address) -> list[int]:
        """Those of its node, whichever device they belong to."""
        return [
            c for c, own in self._addresses.items() if (own.group, own.node) == (sender.group, sender.node)
        ]

    def read(self, memory: Json, sender: Address, payload: bytes, now: float) -> Report:
        message, key = decode(payload), f"{sender.group}/{sender.node}"
        node, of_node = dict(memory.get(key, {})), self.signals_of(sender)
        time = seconds_in(message.milliseconds, "ms") if message.milliseconds else now
        signals = {column: dict(memory.get(str(column), {})) for column in of_node}
        report = Report(
            memory | {key: node} | {str(c): signals[c] for c in of_node}, time, previous=node.get("time")
        )
        own = [column for column in of_node if self._addresses[column].device == sender.device]
        session = next((m.value(m.datatype or 8) for m in message.metrics if m.name == "bdSeq"), None)
        session = session if isinstance(session, int) else None
        if sender.device is None and sender.event == "DEATH":
            # A will that an earlier session left may come after the next birth.
            if session is None or node.get("session") in (None, session):
                node.pop("seq", None)
                self._end(report, of_node, DEAD)
            return report
        if sender.device is None and sender.event == "BIRTH":
            node["session"] = session
            if "seq" in node and message.seq != (node["seq"] + 1) % SEQUENCE:
                report.void += of_node  # It may have been away, and its death not heard of.
        elif message.seq is not None and (message.seq - node.get("seq", message.seq)) % SEQUENCE > 1:
            self._end(report, of_node, LOST)
            report.wants_birth = True
        if message.seq is not None:
            node["seq"] = message.seq % SEQUENCE
        node["time"], report.alive = time, True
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
            if trouble == DEAD:
                signal.clear()  # The next birth may give other aliases.
            if trouble == DEAD or signal.get("trouble") is None:
                signal |= {"trouble": trouble, "value": None}
        report.void += columns

    def _read_signal(self, report: Report, column: int, message: Payload, birth: bool) -> None:
        signal, path = report.memory[str(column)], self._sources[column].path
        if birth:
            signal.clear()
            named = next((m for m in message.metrics if m.name + m.member == path), None)
            signal["born"] = True
            if named is None:
                raise Absent(f'the birth has no "{path}", {only(m.name + m.member for m in message.metrics)}')
            signal |= {"alias": named.alias, "member": named.member, "datatype": named.datatype}
        readings = []
        for metric in filter(lambda metric: _is(metric, path, signal), message.metrics):
            if (value := metric.value(metric.datatype or signal.get("datatype", 0))) is not None:
                # A birth gives the present value, however long ago that last changed.
                time = (
                    seconds_in(metric.milliseconds, "ms")
                    if metric.milliseconds and not birth
                    else report.time
                )
                readings.append(Reading(self._numbers[column].of_all(value), time))
        if readings := [reading for reading in readings if reading.values]:
            last = max(readings, key=lambda reading: reading.time or 0).values[-1]
            signal |= {"value": last if math.isfinite(last) else None, "trouble": None, "named": True}
            report.found[column] = readings
            return
        report.unchanged[column] = math.nan if signal.get("value") is None else signal["value"]
        if not (signal.get("born") or signal.get("named")):
            signal["trouble"], report.wants_birth = UNBORN, True


def _is(metric: Metric, path: str, signal: Json) -> bool:
    if metric.name:
        return metric.name + metric.member == path
    return metric.alias is not None and (metric.alias, metric.member) == (
        signal.get("alias"),
        signal.get("member"),
    )
