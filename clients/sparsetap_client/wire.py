"""Messages of samples and of outputs, as JSON or binary. The client, the service and every transport share them."""

import struct
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from .pairs import NUMBERS, as_pairs, complex_signal, complex_signals, holds_lists, listed

MAGIC = b"ST"
VERSION = 1
HEADER = struct.Struct("<2sBBHHq")
"""Magic, version, bytes a value, columns, run, and seq or -1."""
OUTPUTS_MAGIC = b"SO"
OUTPUTS_VERSION = 1
OUTPUTS_HEADER = struct.Struct("<2sBBHHqqq")
"""Magic, version, bytes a value, columns, run, first or -1, missed, and samples."""
COMPLEX = 128
"""Added to the bytes a value in either header, it says that each column has two values: `re`, then `im`."""
MAX_RUN = 2**16 - 1
MAX_SEQ = 2**62
"""Leaves room to add a count of samples within a signed 64-bit number."""

_VALUE_TYPES = {2: "<i2", 4: "<f4", 8: "<f8"}
_FIELDS = frozenset({"u", "y", "seq", "run"})
_BYTE_ORDER_MARK = "\ufeff".encode()
_QUOTED = 40
"""Characters of a bad value that an error repeats."""


class WireError(ValueError):
    """A message that cannot be read or written. The text names the field at fault."""


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Consecutive samples. `rows` is float64 or complex128, with one row of `u..., y` a sample; NaN is missing.

    `seq` is the number of the first row, if the sender counts. `run` changes when it starts counting anew.
    """

    rows: NDArray[Any]
    seq: int | None = None
    run: int = 0


@dataclass(frozen=True, slots=True, eq=False)
class Outputs:
    """The predictions of consecutive samples, and `y` less each: complex if the stream is. NaN marks a missing one.

    `first` is the stream's number for the first sample, if known. `run` changes when a reset or a restore makes it
    count anew. A reader has `missed` this many samples just before. The stream has stored `samples` so far.
    """

    predicted: NDArray[Any]
    residual: NDArray[Any]
    first: int | None
    run: int = 0
    missed: int = 0
    samples: int = 0

    @property
    def cursor(self) -> tuple[int, int]:
        """The `run` and `first` with which a reader carries on from here."""
        return self.run, (self.first or 0) + len(self.predicted)


def encode_binary(block: Block) -> bytes:
    rows = _checked(block)
    seq = -1 if block.seq is None else block.seq
    return HEADER.pack(MAGIC, VERSION, _width_of(rows), rows.shape[1], block.run, seq) + rows.tobytes()


def encode_json(block: Block) -> bytes:
    """NaN and infinity become `null`."""
    rows = _checked(block)
    if (
        rows.dtype.kind == "c"
    ):  # Missing values are pairs too, so that no reader can take the message for real.
        rows = as_pairs(rows)
    fields: dict[str, Any] = {"y": rows[:, -1].tolist()}
    if rows.shape[1] > 1:
        fields = {"u": (rows[:, 0] if rows.shape[1] == 2 else rows[:, :-1]).tolist()} | fields
    if block.seq is not None:
        fields["seq"] = int(block.seq)
    if block.run:
        fields["run"] = int(block.run)
    return orjson.dumps(fields)


def decode(payload: bytes | str, inputs: int | None = None, *, complex_inputs: int | None = None) -> Block:
    """Read either form. The rows of a binary message may be a read-only view of `payload`.

    Given the number of `inputs`, JSON may leave `y` out, or have one null for all its samples. A reader for a
    complex stream gives its number of `complex_inputs`, which tells a pair from a row of two where `y` does not.
    """
    if isinstance(payload, str):
        return _decode_json(payload.removeprefix("\ufeff"), inputs, complex_inputs)
    if payload[:2] == MAGIC:
        return _decode_binary(payload)
    return _decode_json(payload.removeprefix(_BYTE_ORDER_MARK), inputs, complex_inputs)


def encode_outputs(outputs: Outputs) -> bytes:
    numbers = outputs.run, -1 if outputs.first is None else outputs.first, outputs.missed, outputs.samples
    rows = _little_endian(np.column_stack([outputs.predicted, outputs.residual]))
    return OUTPUTS_HEADER.pack(OUTPUTS_MAGIC, OUTPUTS_VERSION, _width_of(rows), 2, *numbers) + rows.tobytes()


def encode_outputs_json(outputs: Outputs) -> bytes:
    """NaN and infinity become `null`."""
    numbers = {name: getattr(outputs, name) for name in ("samples", "first", "run", "missed")}
    signals = {name: np.ascontiguousarray(getattr(outputs, name)) for name in ("predicted", "residual")}
    if np.iscomplexobj(outputs.predicted):
        return orjson.dumps(numbers | {name: listed(signal) for name, signal in signals.items()})
    return orjson.dumps(numbers | signals, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_outputs(payload: bytes | str) -> Outputs:
    """Read either form."""
    try:
        if isinstance(payload, str) or payload[:2] != OUTPUTS_MAGIC:
            fields = orjson.loads(payload)
            paired = holds_lists(fields["predicted"])
            predicted, residual = (
                complex_signal(name, fields[name]) if paired else np.array(fields[name], np.float64)
                for name in ("predicted", "residual")
            )
            return Outputs(
                predicted, residual, *(fields[name] for name in ("first", "run", "missed", "samples"))
            )
        _, *layout, run, first, missed, samples = OUTPUTS_HEADER.unpack_from(payload)
        if layout not in ([OUTPUTS_VERSION, 8, 2], [OUTPUTS_VERSION, COMPLEX + 8, 2]):
            raise ValueError(
                f"its version, bytes a value and columns are {layout}, not {[OUTPUTS_VERSION, 8, 2]}"
            )
        values = np.frombuffer(payload, "<c16" if layout[1] & COMPLEX else "<f8", offset=OUTPUTS_HEADER.size)
        predicted, residual = values.reshape(-1, 2).T.copy()
    except (ValueError, TypeError, KeyError, struct.error) as error:
        raise WireError(f"this is not a message of outputs that this release reads: {error}") from None
    return Outputs(predicted, residual, None if first == -1 else first, run, missed, samples)


def from_fields(fields: object, inputs: int | None = None, *, complex_inputs: int | None = None) -> Block:
    """The block in a JSON message that has been parsed already."""
    if not isinstance(fields, dict):
        raise WireError(f'a message is an object such as {{"u": 0.1, "y": 0.2}}, not {_show(fields)}')
    if not fields.keys() <= _FIELDS:
        raise WireError(f"{_show(min(fields.keys() - _FIELDS))}: unknown field; there are u, y, seq and run")
    if inputs and "u" in fields and fields.get("y") is None:
        # A flat list is the samples of a single input, or one sample of several.
        u = fields["u"]
        many = type(u) is list and (inputs == 1 or not u or type(u[0]) is list)
        fields = fields | {"y": [None] * len(u) if many else None}
    if "y" not in fields:
        raise WireError("y: the field is missing; send null for a missing value, or ask for predictions")
    seq, run = fields.get("seq"), fields.get("run")
    return Block(
        _rows(fields, complex_inputs) if type(fields["y"]) is list else _one(fields),
        None if seq is None else _whole("seq", seq, MAX_SEQ),
        0 if run is None else _whole("run", run, MAX_RUN),
    )


def _little_endian(rows: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(rows, dtype="<c16" if np.iscomplexobj(rows) else "<f8")


def _width_of(rows: NDArray[Any]) -> int:
    return COMPLEX + 8 if rows.dtype.kind == "c" else 8


def _checked(block: Block) -> NDArray[Any]:
    rows = _little_endian(block.rows)
    if rows.ndim != 2 or not 0 < rows.shape[1] < 2**16:
        raise WireError(f"rows: must have the shape (samples, columns), not {rows.shape}")
    _whole("run", block.run, MAX_RUN)
    if block.seq is not None:
        _whole("seq", block.seq, MAX_SEQ)
    return rows


def _decode_binary(payload: bytes) -> Block:
    size = len(payload) - HEADER.size
    if size < 0:
        raise WireError(f"header: needs {HEADER.size} bytes, and the message has {len(payload)}")
    _, version, stated, columns, run, seq = HEADER.unpack_from(payload)
    width, parts = stated % COMPLEX, 1 + stated // COMPLEX
    if version != VERSION:
        raise WireError(f"version: is {version}, and this release reads version {VERSION}")
    if width not in _VALUE_TYPES:
        raise WireError(
            f"bytes a value: must be 2 (int16), 4 (float32) or 8 (float64), plus {COMPLEX} for complex pairs, "
            f"not {stated}"
        )
    if not columns:
        raise WireError("columns: must be 1 or more, the inputs and then y")
    if size % (parts * width * columns):
        raise WireError(
            f"rows: {size} bytes is not a whole number of rows of {columns} columns x {parts * width} bytes; "
            "the message is cut short, or its header is wrong"
        )
    values = np.frombuffer(payload, _VALUE_TYPES[width], offset=HEADER.size)
    values = values.astype(np.float64, copy=False)
    rows = (values.view(np.complex128) if parts == 2 else values).reshape(-1, columns)
    return Block(rows, None if seq == -1 else _whole("seq", seq, MAX_SEQ), run)


def _decode_json(payload: bytes | str, inputs: int | None, complex_inputs: int | None) -> Block:
    try:
        fields = orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        if not payload:
            raise WireError("the message is empty") from None
        near = error.doc[error.pos : error.pos + 4].lower().lstrip("-")
        advice = "; send null for a missing value" if near.startswith(("nan", "inf")) else ""
        raise WireError(f'the message is neither binary ("ST...") nor JSON: {error}{advice}') from None
    return from_fields(fields, inputs, complex_inputs=complex_inputs)


def _one(fields: dict[str, Any]) -> NDArray[np.float64]:
    u, y = fields.get("u", []), fields["y"]
    if type(y) not in NUMBERS:
        raise WireError(f"y: {_show(y)} is not a number, null or a list")
    if type(u) is list:
        return np.array([[*_numbers("u", u), y]], dtype=np.float64)
    if type(u) not in NUMBERS:
        raise WireError(f"u: {_show(u)} is not a number, null or a list")
    return np.array([[u, y]], dtype=np.float64)


def _rows(fields: dict[str, Any], complex_inputs: int | None) -> NDArray[Any]:
    """The samples of a message whose `y` is a list. Complex ones always come so, even one alone."""
    y = fields["y"]
    u = fields.get("u")
    if complex_inputs is not None and len(y) == 2 and not _is_complex(u, y, complex_inputs):
        raise WireError(
            "two real samples cannot be told from one complex sample; write each signal as a list of pairs, "
            'such as "y": [[0.1, 0.2]] for one sample or [[0.1, 0], [0.2, 0]] for two'
        )
    if "u" in fields and type(u) is not list:
        raise WireError(f"u: must be a list when y is one, not {_show(u)}")
    if u is not None and len(u) != len(y):
        raise WireError(f"u has {len(u)} samples and y has {len(y)}; they must be equally long")
    if complex_inputs is None or not _is_complex(u, y, complex_inputs):
        try:
            return _real_rows(u, y)
        except WireError:  # Pairs are looked for only now, so that real messages pay nothing for them.
            if not _is_complex(u, y, complex_inputs):
                raise
    try:
        return np.column_stack([signal for signal in complex_signals(u, y) if signal is not None])
    except ValueError as error:
        raise WireError(str(error)) from None


def _is_complex(u: object, y: list[Any], complex_inputs: int | None) -> bool:
    if holds_lists(y):
        return True
    if type(u) is not list:
        return False
    return holds_lists(u) if complex_inputs == 1 else any(map(holds_lists, u))


def _real_rows(u: list[Any] | None, outputs: list[Any]) -> NDArray[np.float64]:
    y = np.array(_numbers("y", outputs), dtype=np.float64)
    if u is None:
        return y[:, None]
    if u and type(u[0]) is list:
        if set(map(type, u)) != {list} or len(set(map(len, u))) > 1:
            at = next(k for k, row in enumerate(u) if type(row) is not list or len(row) != len(u[0]))
            raise WireError(f"u[{at}]: must be a row of {len(u[0])} value(s) like u[0], not {_show(u[at])}")
        if not set(map(type, chain.from_iterable(u))) <= NUMBERS:
            for at, row in enumerate(u):
                _numbers(f"u[{at}]", row)
    else:
        _numbers("u", u)
    return np.column_stack([np.array(u, dtype=np.float64), y])


def _numbers(name: str, values: list[Any]) -> list[Any]:
    if not set(map(type, values)) <= NUMBERS:
        at = next(k for k, value in enumerate(values) if type(value) not in NUMBERS)
        raise WireError(f"{name}[{at}]: {_show(values[at])} is not a number or null")
    return values


def _whole(name: str, value: Any, most: int) -> int:
    # Some devices write every number with a decimal point.
    if type(value) is int or isinstance(value, np.integer) or (type(value) is float and value.is_integer()):
        if 0 <= value <= most:
            return int(value)
        raise WireError(f"{name}: must be from 0 to {most}, not {value}")
    raise WireError(f"{name}: must be a whole number, not {_show(value)}")


def _show(value: object) -> str:
    if isinstance(value, list | dict):
        return f"a list of {len(value)}" if isinstance(value, list) else "an object"
    text = orjson.dumps(value, default=repr).decode()
    return text if len(text) <= _QUOTED else text[:_QUOTED] + "..."
