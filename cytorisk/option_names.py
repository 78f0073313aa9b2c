"""How a message names an option: as a Python keyword, or as a flag while the command line is running."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)
# A repeatable flag is singular, where its keyword takes a list.
FLAGS = {"features": "feature", "categories": "category"}


def option(name: str, *values: object) -> str:
    """`labels_id='Subject'` or `--labels-id Subject`, as the caller would type it."""
    if _AS_FLAGS.get():
        return flag(name, *values)
    if not values:
        return f"{name}="
    return f"{name}={values[0] if len(values) == 1 else list(values)!r}"


def flag(name: str, *values: object) -> str:
    spelt = "--" + FLAGS.get(name, name).replace("_", "-")
    return " ".join(spelt if value is True else f"{spelt} {_word(value)}" for value in values) or spelt


@contextmanager
def named_as_flags() -> Iterator[None]:
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def _word(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    return shlex.quote(value) if value.isprintable() else repr(value)
