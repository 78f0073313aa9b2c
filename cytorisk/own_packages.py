"""Noticing that a user's module has the name of one of our top-level packages, and so is imported instead."""

from importlib.util import find_spec
from pathlib import Path


def check_not_hidden(package: str) -> None:
    """Raise an ImportError that names the user's file. The file is not run."""
    spec = find_spec(package)
    if spec and spec.origin and Path(spec.origin).parent != Path(__file__).parent.with_name(package):
        hiding = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
        raise ImportError(f"{hiding} hides cytorisk's own package {package!r}; rename it or move it")
