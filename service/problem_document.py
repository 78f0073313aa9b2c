"""The form of an error (RFC 9457), for the routes and for bytes that never reach one."""

from dataclasses import dataclass

from cytorisk.errors import Issue

MEDIA_TYPE = "application/problem+json"


@dataclass(frozen=True)
class Problem:
    """Why a request was refused. `errors` lists all that is wrong with it."""

    type: str
    title: str
    status: int
    detail: str
    errors: tuple[Issue, ...]
