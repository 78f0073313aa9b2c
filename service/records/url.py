"""Reading a PostgreSQL URL without ever showing its password."""

import re

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from cytorisk.errors import CytoriskError

INVALID_URL = (
    "the record must be a file path or a URL of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE; "
    "percent-encode any @, : or / in the password"
)
# SQLAlchemy reads only one host before the path, where libpq reads a list.
PARTS = re.compile(r"(?P<start>postgres(?:ql)?(?:\+\w+)?://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<end>.*)")
PASSWORD_OPTION = re.compile(r"password\s*=", re.IGNORECASE)


def parse_url(source: str) -> tuple[URL, str]:
    """Returns the URL, and a name for messages that has neither the password nor the options."""
    parts = PARTS.match(source)
    if not parts or source.count("@") > 1:
        raise CytoriskError(INVALID_URL)
    try:
        urls = [make_url(parts["start"] + host + parts["end"]) for host in parts["hosts"].split(",")]
    except (ArgumentError, ValueError):
        raise CytoriskError(INVALID_URL) from None
    if any(map(_has_misplaced_password, urls)):
        raise CytoriskError(INVALID_URL)
    first = urls[0]
    url = first.set(drivername="postgresql+psycopg")
    if len(urls) > 1:
        hosts = ",".join(one.host or "" for one in urls)
        ports = ",".join(str(one.port or "") for one in urls)
        lists = {"host": hosts, "port": ports} if any(one.port for one in urls) else {"host": hosts}
        url = url.update_query_dict(lists)
    user = f"{first.username}@" if first.username else ""
    return url, f"postgresql://{user}{parts['hosts']}/{first.database or ''}"


def _has_misplaced_password(url: URL) -> bool:
    """After a mistyped separator, the password is part of another field, which an error message would quote."""
    options = [value for values in url.normalized_query.values() for value in values]
    fields = (url.username, url.password, url.host, url.database, *options)
    return any(PASSWORD_OPTION.search(field) for field in fields if field)
