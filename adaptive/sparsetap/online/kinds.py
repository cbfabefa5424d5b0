"""Which engine serves a spec."""

from ..specs import AnySpec, AutoSpec, NarmaxSpec, PaperPenalty
from .automatic.engine import AutomaticEngine
from .engine import Engine
from .fir.engine import FirEngine
from .fir.paper.engine import PaperEngine
from .narmax.engine import NarmaxEngine


def engine_for(spec: AnySpec) -> type[Engine]:
    if isinstance(spec, AutoSpec):
        return AutomaticEngine
    if isinstance(spec, NarmaxSpec):
        return NarmaxEngine
    return PaperEngine if isinstance(spec.penalty, PaperPenalty) else FirEngine
