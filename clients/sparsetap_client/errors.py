"""Everything that can go wrong between a client and a service. Bad arguments raise `ValueError` instead."""


class ClientError(Exception):
    """The root of the client's errors."""


class Unreachable(ClientError, ConnectionError):
    """There is no connection, or no answer came in time."""


class Refused(ClientError):
    """The service answered with an error. `status` is the HTTP status, where there is one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class NotFound(Refused):
    """There is no such stream or snapshot."""
