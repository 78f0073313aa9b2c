"""Telling a serving-only install what it lacks."""

from importlib.util import find_spec

from cytorisk.errors import CytoriskError
from cytorisk.own_packages import check_not_hidden

TRAINING_LIBRARIES = ("jinja2", "joblib", "matplotlib", "numba", "pandas", "scipy")


def need_training_libraries() -> None:
    check_not_hidden("solver")
    lacking = [name for name in TRAINING_LIBRARIES if find_spec(name) is None]
    if lacking:
        raise CytoriskError(
            "this installation does not include the training libraries. To train, run pip install "
            f"{' '.join(lacking)}. You can also run make train in a clone, or use the image cytorisk-train"
        )
