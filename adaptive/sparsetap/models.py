"""The models of several outputs of one system."""

import json
from typing import Any, Self

from .model import Model


class Models(tuple[Model, ...]):
    """One for each output, in their order."""

    def modes(self, input: int | None = None) -> list[dict[str, Any]]:
        """Each resonance once: its `frequency`, `damping` and complex `shape`, a value an output, with `errors`."""
        from .analysis.modes import modes

        return modes([model._parts() for model in self], input)

    def to_control(self, *, linearise: bool = False) -> Any:
        """One `control.TransferFunction` from all inputs to all outputs."""
        rows = [model.to_control(linearise=linearise) for model in self]
        names = [name for row in rows for name in row.output_labels]
        return type(rows[0])(
            [line for row in rows for line in row.num],
            [line for row in rows for line in row.den],
            rows[0].dt,
            inputs=rows[0].input_labels,
            outputs=names if len(set(names)) == len(names) else len(names),
        )

    def to_json(self) -> str:
        return json.dumps({"outputs": [model.to_dict() for model in self]}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        fields = json.loads(text)
        if not (isinstance(fields, dict) and isinstance(fields.get("outputs"), list)):
            raise ValueError(
                'these are not the models of several outputs: it is not an object with "outputs"'
            )
        return cls(map(Model.from_dict, fields["outputs"]))
