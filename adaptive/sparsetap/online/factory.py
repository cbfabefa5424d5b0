"""Making the right filter for a spec or a checkpoint."""

from ..specs import SpecLike, parse_spec
from . import checkpoint
from .base import OnlineFilter
from .narmax import RecursiveNarmax
from .tls import SparseTLS

_KINDS: dict[str, type[SparseTLS | RecursiveNarmax]] = {"fir": SparseTLS, "narmax": RecursiveNarmax}


def create(spec: SpecLike) -> OnlineFilter:
    """A new filter for `spec`."""
    parsed = parse_spec(spec)
    return _KINDS[parsed.kind](**parsed.model_dump())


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
    return _KINDS[parsed.kind].memory_needed(parsed)
