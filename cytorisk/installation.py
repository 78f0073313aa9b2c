"""Explaining why an installation cannot train: a user's file hides one of our packages, or a library is missing."""

from importlib.util import find_spec
from pathlib import Path

from cytorisk.errors import CytoriskError

TRAINING_LIBRARIES = ("jinja2", "joblib", "matplotlib", "numba", "pandas", "scipy")


def check_not_hidden(package: str) -> None:
    """Refuse if a user's module has the name of this top-level package, and so would be imported instead."""
    """Raise an ImportError that names the user's file. The file is not run."""
    spec = find_spec(package)
    if spec and spec.origin and Path(spec.origin).parent != Path(__file__).parent.with_name(package):
        hiding = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
        raise ImportError(f"{hiding} hides cytorisk's own package {package!r}; rename it or move it")


def need_training_libraries() -> None:
    check_not_hidden("solver")
    lacking = [name for name in TRAINING_LIBRARIES if find_spec(name) is None]
    if lacking:
        raise CytoriskError(
            "this installation does not include the training libraries. To train, run pip install "
            f"{' '.join(lacking)}. You can also run make train in a clone, or use the image cytorisk-train"
        )
