"""Checking a spec, or a change of one, before it reaches the journal."""

from collections.abc import Mapping
from typing import Any

import orjson

import sparsetap as st
from sparsetap.labels import filled_in
from sparsetap.specs import LABELS, AnySpec, AutoSpec, FirSpec, parse_spec

from ...errors import Conflict, Invalid
from ...mapping.labels import names_of, units_of
from ...mapping.payloads import PayloadError
from ...mapping.payloads.sparkplug_wire import payload_class
from ...mapping.spec import SHARED_ADVICE, is_shared
from ...mapping.spec import Mapping as MqttMapping
from .definition import Definition
from .stream import Stream


def parse(model: Mapping[str, Any] | str) -> AnySpec:
    try:
        return parse_spec(model)
    except ValueError as error:
        raise Invalid(f"model: {error}") from None


def start(defined: Definition) -> "st.OnlineFilter":
    try:
        return defined.create()
    except ValueError as error:
        raise Invalid(f"{'model' if defined.warm_start is None else 'warm_start'}: {error}") from None


def labels_from(mapping: MqttMapping | None, spec: AnySpec) -> dict[str, Any]:
    """The rate that a mapping gives a stream and, if that is automatic, the names and units. Each may be empty."""
    labels: dict[str, Any] = {"rate": None, "names": (), "units": ()}
    if mapping and mapping.period:
        labels["rate"] = 1 / mapping.period
    if mapping and getattr(spec, "auto", False) and len(mapping.u) == spec.inputs:
        labels |= {"names": names_of(mapping), "units": units_of(mapping)}
    return labels


def relabelling(stream: Stream, mapping: MqttMapping | None, asked: AnySpec) -> dict[str, Any]:
    """The labels that change with the mapping: those that the request leaves open, unless set in another way."""
    old, new = (labels_from(each, stream.spec) for each in (stream.defined.mqtt, mapping))
    present = {key: getattr(stream.spec, key) for key in LABELS if not getattr(asked, key)}
    return {
        key: new[key]
        for key, value in present.items()
        if value != new[key] and (not value or value == old[key])
    }


def check_same(stream: Stream, spec: AnySpec, warm_start: object) -> None:
    """Creating a stream again must not throw away what it has learnt, nor pretend to have changed it."""
    defined = stream.defined
    mapped = [key for key, value in labels_from(defined.mqtt, defined.spec).items() if value]
    first, present = (
        filled_in(spec, {key: getattr(own, key) for key in mapped}) for own in (defined.spec, stream.spec)
    )
    if contrast(defined.spec, first) and (difference := contrast(stream.spec, present)):
        raise Conflict(
            f'stream "{stream.id}" exists with {difference}; retune it with PATCH, or delete it first'
        )
    if warm_start not in (None, defined.warm_start, defined.warm_snapshot):
        raise Conflict(
            f'stream "{stream.id}" exists, so it cannot start anew; restore a snapshot, or delete it first'
        )


def fields_of(spec: AnySpec) -> dict[str, Any]:
    """Its JSON, with the fields that it leaves out while they have their defaults."""
    return dict(orjson.loads(orjson.dumps(dict(spec) | spec.model_dump(mode="json"))))


def retuned(old: AnySpec, changes: Mapping[str, Any]) -> AnySpec:
    fields = fields_of(old)
    fixed = [key for key in old.STRUCTURE if changes.get(key, fields[key]) != fields[key]]
    automatic = isinstance(old, AutoSpec)
    if old.kind != "fir" and changes.get("auto", automatic) != automatic:
        fixed.append("auto")
    if fixed:
        raise Invalid(f"model: {', '.join(fixed)} cannot change while a stream runs; create a new one")
    if automatic and (of_fir := changes.keys() & FirSpec.model_fields.keys() - fields.keys()):
        raise Invalid(f'model: {", ".join(sorted(of_fir))} can be set only in a stream of kind "fir"')
    return parse(fields | dict(changes))


def learns_structure(spec: AnySpec) -> bool:
    return isinstance(spec, AutoSpec) or (spec.kind == "fir" and spec.taps == "auto")


def contrast(has: AnySpec, wanted: AnySpec, keys: tuple[str, ...] = ()) -> str:
    """How two specs differ in `keys`, or in anything: "taps 64, not 32".

    Between FIR specs, `auto` is no difference: it only fills in other fields.
    """
    ours, theirs = ({"auto": False} | fields_of(spec) for spec in (has, wanted))
    if type(has) is not type(wanted):
        # A model may pass to a spec of another type, but never to other signals.
        signals = tuple(key for key in ("inputs", "complex") if ours[key] != theirs[key])
        keys = signals or (("kind",) if has.kind != wanted.kind else ("auto",))
    return "; ".join(
        f"{key} {_shown(key, ours[key])}, not {_shown(key, theirs[key])}"
        for key in keys or (key for key in ours if key != "auto")
        if ours[key] != theirs[key]
    )


def _shown(key: str, value: object) -> str:
    return (
        "left to be learnt" if value is None and key in AutoSpec.STRUCTURE else orjson.dumps(value).decode()
    )


def check_signals(mapping: MqttMapping | None, spec: AnySpec) -> None:
    if mapping and len(mapping.u) != spec.inputs:
        raise Invalid(f"mqtt: u has {len(mapping.u)} source(s), and the model takes {spec.inputs} input(s)")
    if mapping and mapping.is_complex and not spec.complex:
        raise Invalid('mqtt: a source with imag is complex, so the model needs "complex": true')
    if mapping and spec.complex and not mapping.is_complex:
        # A field that holds [re, im] would be read as two real samples.
        raise Invalid(
            'mqtt: the model is complex, so say where the imaginary parts are, as in {"path": "i", "imag": "q"}'
        )


def check_formats(mapping: MqttMapping | None) -> None:
    if mapping and any(source.format == "sparkplug" for source in mapping.sources):
        try:
            payload_class()
        except PayloadError as error:
            raise Invalid(f"mqtt: {error}") from None


def check_topics(mapping: MqttMapping | None, stream: Stream | None) -> None:
    """Refuse a shared subscription, unless the stream is stored with this very mapping."""
    shared = sorted(filter(is_shared, mapping.topics)) if mapping else ()
    if shared and not (stream and stream.defined.mqtt == mapping):
        raise Invalid(f"mqtt: {shared[0]!r} {SHARED_ADVICE}")
