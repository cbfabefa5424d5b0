"""SenML packs in JSON, resolved as RFC 8428 has it."""

from typing import Any, NamedTuple

from ..spec import Source
from .readings import (
    Absent,
    Numbers,
    PayloadError,
    Reading,
    check_count,
    number_in,
    one_series,
    only,
    seconds_in,
)

RELATIVE = 2**28
"""A smaller time counts from now."""
VERSIONS = (*range(1, 11), 26)
"""RFC 9100 makes the version a set of features. The one that is registered only allows more units."""
SUM = ".sum"
"""After a name, it chooses the sum of a record that has a value too."""
_BASE = {"bn": "", "bt": 0, "bu": "", "bv": 0, "bs": 0, "bver": 10}


class Record(NamedTuple):
    base_name: str
    name: str
    unit: str
    value: Any
    time: float
    relative: bool

    @property
    def series(self) -> str:
        return f"{self.base_name}{self.name}" + (f"[{self.unit}]" if self.unit else "")

    def goes_by(self, path: str) -> bool:
        full = self.base_name + self.name
        return path in (full, self.name) or path in (f"{full}[{self.unit}]", f"{self.name}[{self.unit}]")


def records_in(pack: Any, now: float) -> list[Record]:
    base = dict(_BASE)
    if isinstance(pack, dict) and isinstance(pack.get("e"), list):  # The drafts' form, which LwM2M 1.0 kept.
        pack = [{key: pack[key] for key in base if key in pack}, *pack["e"]]
    if not isinstance(pack, list) or not all(isinstance(record, dict) for record in pack):
        raise PayloadError("a SenML pack is a list of objects")
    check_count(len(pack), "records")
    found = []
    for record in pack:
        if isinstance(record.get("bv"), bool):  # In LwM2M 1.0 it is a boolean value, and no base value.
            record = {"vb" if key == "bv" else key: value for key, value in record.items()}
        for key in record:
            if key in base:
                base[key] = record[key]
            elif key.endswith("_"):
                raise PayloadError(f'the SenML field "{key[:60]}" must be understood, and is not')
        if base["bver"] not in VERSIONS:
            raise PayloadError("the pack's bver is a version of SenML later than that of RFC 8428")
        name, unit = _text(record.get("n", ""), "n"), _text(record.get("u", base["bu"]), "u")
        values = []
        if record.get("v") is not None:
            values.append(number_in(record["v"], name) + number_in(base["bv"], "bv"))
        elif label := next((key for key in ("vb", "vs", "v") if key in record), None):
            values.append(record[label])
        if "s" in record:
            values.append(number_in(record["s"], name) + number_in(base["bs"], "bs"))
        if values:
            time = number_in(base["bt"], "bt") + number_in(record.get("t", 0), "t")
            when = seconds_in(time + now * (time < RELATIVE), "s"), time < RELATIVE
            for suffix, value in zip(("", SUM), values, strict=False):
                found.append(Record(_text(base["bn"], "bn"), name + suffix, unit, value, *when))
    return found


def read(records: list[Record], source: Source, numbers: Numbers) -> list[Reading]:
    readings = [
        Reading([numbers.of(record.value)], record.time, None, record.series, record.relative)
        for record in records
        if record.goes_by(source.path)
    ]
    if not readings:
        names = dict.fromkeys(record.base_name + record.name for record in records)
        raise Absent(f'there is no "{source.path}" here, {only(names)}')
    return one_series(readings, source.path)


def _text(value: Any, label: str) -> str:
    if isinstance(value, dict | list) or len(text := str(value)) > 256:
        raise PayloadError(f'the SenML field "{label}" must be a text of up to 256 characters')
    return text
