"""The automatic stream: an engine of one kind leads, and answers for it."""

from typing import Any

from ...arrays import Floats
from ...model import Model, Status
from ...specs import AutoSpec
from ..engine import Engine
from ..fir.engine import FirEngine
from ..narmax.engine import NarmaxEngine


class AutomaticEngine(Engine):
    spec: AutoSpec

    def __init__(self, spec: AutoSpec) -> None:
        super().__init__(spec)
        self._leader: Engine = FirEngine(spec.fir()) if spec.may_be_fir else NarmaxEngine(spec.narmax())
        self._leader.changes = self.changes

    @staticmethod
    def memory_needed(spec: AutoSpec) -> int:
        if spec.may_be_fir:
            return FirEngine.memory_needed(spec.fir())
        return NarmaxEngine.memory_needed(spec.narmax())

    def run(self, u: Floats, y: Floats, predicted: Floats) -> None:
        self._leader.run(u, y, predicted)
        self._leader.samples += len(y)

    def gap(self, length: int | None) -> None:
        self._leader.gap(length)

    def status(self) -> Status:
        return self._leader.status()

    def model(self) -> Model:
        return self._leader.model()

    def notices(self) -> dict[str, str]:
        return self._leader.notices()

    def retune(self, spec: AutoSpec) -> None:
        self.spec = spec
        self._leader.retune(spec.fir() if spec.may_be_fir else spec.narmax())

    def warm_start(self, model: Model, past: Floats | None = None) -> None:
        self._leader.warm_start(model, past)

    def stored(self) -> tuple[dict[str, Any], Any]:
        return self._leader.stored()

    def load(self, header: dict[str, Any], payload: memoryview) -> None:
        self._leader.samples = self.samples
        self._leader.load(header, payload)
