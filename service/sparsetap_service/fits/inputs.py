"""The number of inputs, which an automatic spec leaves to the data."""

from sparsetap.specs import AnySpec, AutoSpec, parse_spec


def fixed_inputs(spec: AnySpec) -> int | None:
    """None if the data decide."""
    return None if isinstance(spec, AutoSpec) and spec.inputs == 1 else spec.inputs


def with_inputs(spec: AnySpec, inputs: int) -> AnySpec:
    """The spec for data with this many inputs, if it leaves that open."""
    return parse_spec(spec.model_dump() | {"inputs": inputs}) if fixed_inputs(spec) is None else spec
