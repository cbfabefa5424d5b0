"""What instances say to each other: plain data, and the few types that a hub takes and gives."""

from typing import Any

import msgpack
import numpy as np

from .. import errors
from ..mapping.spec import Mapping

_ERROR, _MAPPING = 1, 2
_ERRORS = {
    kind.__name__: kind
    for kind in (
        errors.Invalid,
        errors.TooLarge,
        errors.NotFound,
        errors.Conflict,
        errors.Unavailable,
        errors.BirthWanted,
    )
}


def encode(value: object) -> bytes:
    try:
        return bytes(msgpack.packb(value, default=_special, unicode_errors="surrogatepass"))
    except (OverflowError, ValueError, TypeError):
        raise errors.Invalid("the request holds a number that is too large, or nests too deeply") from None


def decode(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_restore, unicode_errors="surrogatepass")


def _special(value: object) -> object:
    if isinstance(value, errors.ServiceError):
        return msgpack.ExtType(_ERROR, encode((type(value).__name__, str(value))))
    if isinstance(value, Mapping):
        return msgpack.ExtType(_MAPPING, value.model_dump_json(exclude_none=True).encode())
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(type(value).__name__)


def _restore(code: int, data: bytes) -> object:
    if code == _MAPPING:
        return Mapping.model_validate_json(data)
    kind, text = decode(data)
    return _ERRORS.get(kind, errors.ServiceError)(text)
