"""Every refusal that the service can give. The text is for the user, and names the cause."""

from collections.abc import Iterator
from contextlib import contextmanager


class ServiceError(Exception):
    """The root of the tree. `status` is the HTTP status that goes with each kind."""

    status = 500


class Invalid(ServiceError):
    """The request could never succeed as it is written."""

    status = 422


class TooLarge(Invalid):
    status = 413

    @classmethod
    def over(cls, limit: int, kind: str = "MESSAGE") -> "TooLarge":
        return cls(
            f"the {kind.lower()} is over {limit:,} bytes; split it, or raise SPARSETAP_MAX_{kind}_BYTES"
        )


class NotFound(ServiceError):
    status = 404


class Conflict(ServiceError):
    """The request does not fit the present state of a stream, or would pass a limit."""

    status = 409


class BirthWanted(ServiceError):
    """No refusal: a Sparkplug message was taken, and its node should be asked for a rebirth."""


class Unavailable(ServiceError):
    """The service is starting, is stopping or cannot use its store. The same request may succeed later."""

    status = 503


@contextmanager
def cluster_extra() -> Iterator[None]:
    """Around an import that needs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise OSError(
            f"--nats needs the module {error.name}; install sparsetap with the extra [cluster]"
        ) from None
