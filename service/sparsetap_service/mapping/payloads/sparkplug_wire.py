"""Sparkplug B's protobuf messages, as far as numbers need them. It needs the extra `sparkplug`."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .readings import PayloadError, check_count

MISSING_EXTRA = 'the format sparkplug needs protobuf; install it with: pip install "sparsetap[sparkplug]"'
REBIRTH = "Node Control/Rebirth"
GOOD = 192
"""Of the property Quality."""
BOOLEAN, DATE_TIME = 11, 13
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By datatype. Signed integers travel as unsigned ones, so only the datatype tells their sign."""
_ARRAYS = dict(enumerate(("<i1", "<i2", "<i4", "<i8", "<u1", "<u2", "<u4", "<u8", "<f4", "<f8"), 22))
_VALUES = (
    "int_value",
    "long_value",
    "float_value",
    "double_value",
    "boolean_value",
    "string_value",
    "bytes_value",
)
_TYPES = dict(zip(_VALUES, ("uint32", "uint64", "float", "double", "bool", "bytes", "bytes"), strict=True))
_SCHEMA: dict[str, dict[int, tuple[str, str]]] = {
    "Payload": {
        1: ("timestamp", "uint64"),
        2: ("metrics", "[Metric]"),
        3: ("seq", "uint64"),
        4: ("uuid", "bytes"),
    },
    "Metric": {
        1: ("name", "bytes"),
        2: ("alias", "uint64"),
        3: ("timestamp", "uint64"),
        4: ("datatype", "uint32"),
        5: ("is_historical", "bool"),
        7: ("is_null", "bool"),
        9: ("properties", "PropertySet"),
        **dict(enumerate(_TYPES.items(), 10)),
        18: ("template_value", "Template"),
    },
    "Template": {2: ("metrics", "[Metric]"), 5: ("is_definition", "bool")},
    "PropertySet": {1: ("keys", "[bytes]"), 2: ("values", "[PropertyValue]")},
    "PropertyValue": {3: ("int_value", "uint32"), 4: ("long_value", "uint64"), 8: ("string_value", "bytes")},
}
"""Field numbers are those of the specification. Texts are read as bytes, since a sender's may not be UTF-8."""


class Metric(NamedTuple):
    name: str
    """Empty if only the alias is sent."""
    alias: int | None
    member: str
    """Within a template's instance, the rest of the name, from its slash on."""
    milliseconds: int | None
    encoded: Any
    parent: "Metric | None" = None
    """The template's instance that it is a member of."""

    @property
    def is_good(self) -> bool:
        quality = self.property_named(b"Quality")
        if self.encoded.is_null or (quality and GOOD not in (quality.int_value, quality.long_value)):
            return False
        return self.parent is None or self.parent.is_good

    @property
    def is_historical(self) -> bool:
        return bool(self.encoded.is_historical or (self.parent and self.parent.is_historical))

    @property
    def datatype(self) -> int:
        return int(self.encoded.datatype)

    def property_named(self, key: bytes) -> Any:
        properties = self.encoded.properties
        return next(
            (value for name, value in zip(properties.keys, properties.values, strict=False) if name == key),
            None,
        )

    def value(self, datatype: int) -> Any:
        """A number, a text, a list, or NaN if it is null or bad. None if it cannot be told without a datatype."""
        metric = self.encoded
        field = next((field for field in _VALUES if metric.HasField(field)), None)
        if field is None or not self.is_good:
            return math.nan
        value = getattr(metric, field)
        if field == "string_value":
            return value.decode(errors="replace")
        if field in ("int_value", "long_value", "bytes_value") and not datatype:
            return None
        if field == "bytes_value":
            if datatype not in _ARRAYS or len(value) % np.dtype(_ARRAYS[datatype]).itemsize:
                raise PayloadError(f'"{self.name or self.alias}": its bytes are not an array of numbers')
            check_count(len(array := np.frombuffer(value, _ARRAYS[datatype])), "values in an array")
            return array.tolist()
        if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
            return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return value


class Payload(NamedTuple):
    milliseconds: int | None
    seq: int | None
    metrics: list[Metric]


@cache
def payload_class() -> Any:
    try:
        from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
    except ImportError:
        raise PayloadError(MISSING_EXTRA) from None
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, (name, kind) in fields.items():
            label = kinds.LABEL_REPEATED if kind.startswith("[") else kinds.LABEL_OPTIONAL
            field = described.field.add(name=name, number=number, label=label)
            if (kind := kind.strip("[]")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(payload: bytes) -> Payload:
    message = payload_class()()
    from google.protobuf.message import DecodeError

    try:
        message.ParseFromString(payload)
    except DecodeError:
        raise PayloadError("the payload is not Sparkplug B") from None
    if message.uuid == b"SPBV1.0_COMPRESSED":
        raise PayloadError("the Sparkplug payload is compressed; turn that off at the node")
    metrics: list[Metric] = []
    for metric in _flattened(message.metrics, None):
        metrics.append(metric)
        check_count(len(metrics), "metrics or more")
    return Payload(_given(message, "timestamp"), _given(message, "seq"), metrics)


def rebirth_request(now: float) -> bytes:
    message = payload_class()(timestamp=int(now * 1000))
    message.metrics.add(
        name=REBIRTH.encode(), timestamp=message.timestamp, datatype=BOOLEAN, boolean_value=True
    )
    return bytes(message.SerializeToString())


def _given(message: Any, field: str) -> int | None:
    return int(getattr(message, field)) if message.HasField(field) else None


def _flattened(metrics: Any, parent: Metric | None) -> Iterator[Metric]:
    for encoded in metrics:
        name, time = encoded.name[:256].decode(errors="replace"), encoded.timestamp or None
        if parent is None:
            metric = Metric(name, _given(encoded, "alias"), "", time, encoded)
        else:
            member = f"{parent.member}/{name}"[:256]
            metric = Metric(parent.name, parent.alias, member, time or parent.milliseconds, encoded, parent)
        if not encoded.HasField("template_value"):
            yield metric
        elif not encoded.template_value.is_definition:
            yield from _flattened(encoded.template_value.metrics, metric)
