"""Making the right filter for a spec or a checkpoint."""

from ..dictionary.terms import foreign_terms
from ..model import Model
from ..specs import AnySpec, AutoSpec, NarmaxSpec, SpecLike, parse_spec
from . import checkpoint
from .automatic.engine import structure_for
from .filters import OnlineFilter, RecursiveNarmax, SparseTLS

_KINDS: dict[str, type[SparseTLS | RecursiveNarmax]] = {"fir": SparseTLS, "narmax": RecursiveNarmax}


def create(spec: SpecLike, warm_start: Model | None = None) -> OnlineFilter:
    """A new filter for `spec`. It starts from the coefficients and the confidence of `warm_start`, if given."""
    parsed = parse_spec(spec)
    if warm_start is not None:
        parsed = _fitted_to(parsed, warm_start)
        if not parsed.names and parsed.inputs == warm_start.spec.inputs:
            # The coefficients belong to those signals, in that order.
            parsed = parsed.model_copy(update={"names": warm_start.spec.names})
    online = _KINDS[parsed.kind](**parsed.model_dump()) if parsed.kind else OnlineFilter(parsed)
    if warm_start is not None:
        online._engine.warm_start(warm_start)
    return online


def _fitted_to(spec: AnySpec, model: Model) -> AnySpec:
    """The spec with the model's Gaussians, if it left them to be placed. Raises unless it has the model's terms."""
    if not isinstance(model, Model):
        raise ValueError(f"warm_start must be a Model, not {type(model).__name__}; see Model.from_json")
    theirs = model.spec
    if theirs.complex != spec.complex:
        raise ValueError(
            f"the model does not fit the spec: only the {'spec' if spec.complex else 'model'} is complex"
        )
    if isinstance(spec, NarmaxSpec) and isinstance(theirs, NarmaxSpec) and spec.rbf and theirs.rbf:
        if not spec.rbf.is_placed and spec.lags[:-1] == theirs.lags[:-1]:
            spec = parse_spec(spec.model_dump() | {"rbf": theirs.rbf})
        assert isinstance(spec, NarmaxSpec)
        if (spec.rbf, spec.lags[:-1]) != (theirs.rbf, theirs.lags[:-1]):
            raise ValueError(
                "the model does not fit the spec: its rbf terms have other centres, widths or lags"
            )
    candidates = structure_for(spec, model) if isinstance(spec, AutoSpec) else spec
    if foreign := foreign_terms(candidates, model.terms):
        more = f" and {len(foreign) - 20} more" * (len(foreign) > 20)
        raise ValueError(
            f"the model does not fit the spec, which has no term {', '.join(foreign[:20])}{more}"
        )
    return spec


def restore(data: bytes) -> OnlineFilter:
    """The filter that wrote the checkpoint `data`. Raises `ValueError` if it is damaged."""
    header, payload = checkpoint.unpack(data)
    try:
        return create(header["spec"])._load(header, payload)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the checkpoint does not fit its own spec: {error}") from None


def memory_needed(spec: SpecLike) -> int:
    """The most bytes that a filter for `spec` will hold, found without allocating them."""
    parsed = parse_spec(spec)
    return OnlineFilter.memory_needed(parsed)
