"""The online filters as users meet them. Each checks its arguments, and leaves the learning to an engine."""

from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Value, Values, as_signals
from ..frames import is_frame
from ..labels import brought, labels_of, matched
from ..model import Change, Model, Status
from ..specs import AnySpec, parse_spec
from . import checkpoint
from .engine import Engine
from .kinds import engine_for
from .scheduler import Scheduler
from .warmup import warm_up_for


class OnlineFilter:
    """A filter that owns its history. Use it from one thread at a time; its per-sample loop releases the GIL."""

    def __init__(self, spec: AnySpec) -> None:
        if spec.realtime:
            warm_up_for(spec)
        self._spec = spec
        self._scheduler = Scheduler(engine_for(spec)(spec.untimed()), spec.deadline_rate)

    @staticmethod
    def memory_needed(spec: Any) -> int:
        """The most bytes that a filter for a checked spec will hold."""
        return Scheduler.memory_needed(spec, engine_for(spec).memory_needed(spec))

    @property
    def spec(self) -> AnySpec:
        """As it was given. The spec of `model()` has the values chosen for whatever is "auto" here."""
        return self._spec

    @property
    def _engine(self) -> Engine:
        return self._scheduler.engine

    @property
    def samples(self) -> int:
        """How many samples it has been given, missing ones included."""
        return self._engine.samples

    @property
    def coef(self) -> Values:
        """A dense copy of the coefficients, laid out as `Model.coef`."""
        return self.model().coef

    @property
    def notices(self) -> dict[str, str]:
        """The notices of `model()`, without building it, and `falling_behind` if it cannot keep real time."""
        return self._engine.notices() | self._scheduler.notices

    @overload
    def update(self, u: ArrayLike | None, y: complex) -> Value: ...
    @overload
    def update(self, u: ArrayLike | None, y: ArrayLike) -> Values: ...
    def update(self, u: ArrayLike | None, y: ArrayLike) -> Value:
        """Learn from one sample or many. Returns the predictions of `y`, each made before it was learnt from.

        NaN or infinity marks a missing value. How samples are cut into calls never changes the result.
        """
        if is_frame(u) or is_frame(y):
            u = matched(labels_of(self.spec), u, y)
        inputs, output = as_signals(u, y, self.spec.inputs, self.spec.dtype)
        if not self.samples and (labels := brought(u, y)):
            self.retune(**labels | labels_of(self.spec))
        predicted = np.empty_like(output)
        self._scheduler.run(inputs, output, predicted)
        return predicted.item() if len(output) == 1 and np.ndim(y) == 0 else predicted

    def gap(self, length: int | None = None) -> None:
        """Mark a break in time that no lag reaches across.

        Given the `length` of the break in samples, it takes those as missing, and keeps the ones before.
        """
        if length is not None and (not isinstance(length, int | np.integer) or length < 1):
            raise ValueError(f"the length of a gap must be a whole number from 1 up, not {length!r}")
        self._scheduler.gap(None if length is None else int(length))

    def status(self) -> Status:
        """Health, residual level and fit, without building a model."""
        return self._engine.status()

    def model(self) -> Model:
        """The model as it stands."""
        return self._engine.model()

    def take_changes(self) -> list[Change]:
        """The changes of the system noticed since the last call. They are not part of a checkpoint."""
        changes = self._engine.changes
        return [changes.popleft() for _ in range(len(changes))]

    def retune(self, **changes: Any) -> None:
        """Change settings such as `forgetting` while keeping what has been learnt."""
        old, new = self.spec, parse_spec(self.spec.model_dump() | changes)
        if fixed := [name for name in old.STRUCTURE if getattr(new, name, None) != getattr(old, name)]:
            raise ValueError(f"{', '.join(fixed)} cannot change while a filter runs; create a new one")
        if new == old:
            return
        if new.realtime:
            warm_up_for(new)
        before = engine = self._engine
        if engine_for(new) is not engine_for(old):
            engine = engine_for(new)(new.untimed())
            engine.samples, engine.changes = before.samples, before.changes
            engine.warm_start(before.model(), before.past_inputs())
        elif new.untimed() != before.spec:
            engine.retune(new.untimed())
        self._spec = new
        self._scheduler.retune(engine, new.deadline_rate)

    def checkpoint(self) -> bytes:
        """Everything needed for `sparsetap.restore` to carry on exactly from here."""
        contents = self._scheduler.stored()
        return checkpoint.pack(
            contents._replace(shape={"spec": self.spec.model_dump(mode="json")} | contents.shape)
        )

    def _load(self, header: dict[str, Any], payload: memoryview) -> Self:
        self._scheduler.load(header, payload)
        return self


class SparseTLS(OnlineFilter):
    """Identifies an FIR channel, sparse or dense, whose input and output may both be noisy.

    It minimises |b − Ax|² / (|x|² + γ) over an exponential window, with no more taps than the evidence calls for.
    The arguments are the fields of `FirSpec`, among them `forgetting` (λ) and `noise_ratio` (γ). With `auto=True`,
    it learns each of `taps`, `delay`, `forgetting` and `noise_ratio` that is left out.
    """

    def __init__(self, taps: int | str | None = None, **settings: Any) -> None:
        super().__init__(parse_spec({"kind": "fir"} | ({} if taps is None else {"taps": taps}) | settings))


class RecursiveNarmax(OnlineFilter):
    """Identifies a sparse polynomial in past outputs, inputs and residuals, with exponential forgetting.

    The arguments are the fields of `NarmaxSpec`: `y_lags`, `u_lags`, `e_lags`, `inputs`, `degree`, `forgetting`
    (λ) and `penalty`. A fixed penalty α minimises Σw e² / (2 Σw) + α |θ|₁, with the constant left free.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(parse_spec({"kind": "narmax"} | settings))
