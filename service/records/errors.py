"""Why a record cannot be used. The messages never quote a row or a password."""

from cytorisk.errors import CytoriskError


class RecordError(CytoriskError):
    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"cannot use the record {name}: {reason}")


class UnavailableError(RecordError):
    """The database cannot be reached or written at the moment."""


def reason_of(error: Exception) -> str:
    """Returns the first line of the driver's or the system's message. Later lines may quote a row."""
    cause = getattr(error, "orig", error)
    return getattr(cause, "strerror", None) or " ".join(str(cause).partition("\n")[0].split())
