"""What a spec leaves to the data: the number of inputs, and whether the signals are complex."""

from typing import TYPE_CHECKING, Any

from sparsetap.specs import AnySpec, NarmaxSpec, parse_spec

if TYPE_CHECKING:
    from sparsetap.recordings import OpenRecording, Recording


def fixed_inputs(spec: AnySpec) -> int | None:
    """None if the data decide."""
    return None if not isinstance(spec, NarmaxSpec) and spec.inputs == 1 else spec.inputs


def with_inputs(spec: AnySpec, inputs: int) -> AnySpec:
    """The spec for data with this many inputs, if it leaves that open."""
    return _changed(spec, inputs=inputs) if fixed_inputs(spec) is None and inputs != 1 else spec


def with_type(spec: AnySpec, recording: "Recording | OpenRecording") -> AnySpec:
    """The spec made complex, if the recording is."""
    return _changed(spec, complex=True) if recording.complex and not spec.complex else spec


def _changed(spec: AnySpec, **fields: Any) -> AnySpec:
    """What was left out stays so: `send` holds only what was given against a stream."""
    return parse_spec(spec.model_dump(include={"kind", "auto", *spec.model_fields_set}) | fields)
