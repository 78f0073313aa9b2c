"""The service's exceptions, and the problem document (RFC 9457) that reports an error."""

from dataclasses import dataclass

from cytorisk.errors import Code, CytoriskError, Issue

MEDIA_TYPE = "application/problem+json"


class RequestError(CytoriskError):
    """A request failed for a reason other than its input, such as a missing key, an unknown route or overload."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.errors = (Issue(None, code, message),)
        self.detail = message


class ClientLeftError(CytoriskError):
    """The client has disconnected, so no response is sent."""


@dataclass(frozen=True)
class Problem:
    """An error response. `errors` lists every problem that was found in the request."""

    type: str
    title: str
    status: int
    detail: str
    errors: tuple[Issue, ...]


class RecordError(CytoriskError):
    """A record cannot be used. The message never quotes a row or a password."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"cannot use the record {name}: {reason}")


class UnavailableError(RecordError):
    """The database cannot be reached or written at the moment."""


def reason_of(error: Exception) -> str:
    """Returns the first line of the driver's or the system's message. Later lines may quote a row."""
    cause = getattr(error, "orig", error)
    return getattr(cause, "strerror", None) or " ".join(str(cause).partition("\n")[0].split())
