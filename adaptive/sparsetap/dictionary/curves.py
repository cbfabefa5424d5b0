"""What named terms cannot say: a curve between a plant and its sensor, and a curve of an input's running sum."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..arrays import Floats
from ..specs import MAX_INPUTS

MOST_KNOTS = 256
Knots = Annotated[tuple[float, ...], Field(min_length=2, max_length=MOST_KNOTS)]
FLATTEST = 0.01
"""Where the square of a curve's slope is below this, a reading says little of what lies behind it."""
NEWTON_STEPS = 4


class Curve(BaseModel):
    """The model's terms then describe an inner signal z, and `y[k-1]` among them means z[k-1].

    With w = z - centre, the output is centre + |w| if it `rectifies`, and else z + square w² + cube w³. In those
    two terms w is held within ±`span`, beyond which the recording says nothing of the curve.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    centre: float
    square: float = 0.0
    cube: float = 0.0
    span: float = Field(0.0, ge=0)
    rectifies: bool = False

    def packed(self) -> Floats:
        """For a kernel."""
        return np.array([self.centre, self.square, self.cube, self.span, self.rectifies], np.float64)

    def at(self, inner: float) -> tuple[float, float]:
        """The output, and the slope."""
        return reading(self.packed(), inner)


def reading(curve: Floats, inner: float) -> tuple[float, float]:
    """The output of a packed curve, and its slope."""
    centre, square, cube, span = curve[0], curve[1], curve[2], curve[3]
    if curve[4]:
        return centre + abs(inner - centre), math.copysign(1.0, inner - centre)
    w = min(max(inner - centre, -span), span)
    return inner + w * w * (square + cube * w), 1.0 + (abs(w) < span) * w * (2 * square + 3 * cube * w)


class RunningSum(BaseModel):
    """Added to the output: `values`, interpolated at the sum of an input over all samples so far, as of a charge."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    input: int = Field(ge=1, le=MAX_INPUTS)
    knots: Knots
    values: Knots

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if len(self.knots) != len(self.values) or not (np.diff(self.knots) > 0).all():
            raise ValueError("knots must rise, and be as many as values")
        return self

    @property
    def slope(self) -> float:
        """On average."""
        return (self.values[-1] - self.values[0]) / (self.knots[-1] - self.knots[0])

    def along(self, u: Floats) -> Floats:
        """`u` has a column for each input. A missing value adds nothing."""
        total = np.nan_to_num(u[:, self.input - 1], posinf=0.0, neginf=0.0).cumsum()
        return np.asarray(np.interp(total, self.knots, self.values))
