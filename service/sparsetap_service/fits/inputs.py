"""What a spec leaves to the data: the number of inputs if it is automatic, and the signals' labels."""

from typing import TYPE_CHECKING

from sparsetap.specs import LABELS, AnySpec, AutoSpec, parse_spec

if TYPE_CHECKING:
    from sparsetap.recordings import OpenRecording, Recording


def fixed_inputs(spec: AnySpec) -> int | None:
    """None if the data decide."""
    return None if isinstance(spec, AutoSpec) and spec.inputs == 1 else spec.inputs


def with_inputs(spec: AnySpec, inputs: int) -> AnySpec:
    """The spec for data with this many inputs, if it leaves that open."""
    return parse_spec(spec.model_dump() | {"inputs": inputs}) if fixed_inputs(spec) is None else spec


def with_labels(spec: AnySpec, recording: "Recording | OpenRecording") -> AnySpec:
    """The spec with the recording's rate, names and units, where it has none of its own."""
    labels = {name: getattr(spec, name) or getattr(recording, name) for name in LABELS}
    return parse_spec(spec.model_dump() | labels)
