"""Malignancy probabilities for breast fine-needle aspirates, in process or over HTTP.

The names in `__all__`, and `LogisticLassoCV`, are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cytorisk.errors import (
    CautionWarning,
    CytoriskError,
    InputError,
    Issue,
    ModelFileError,
    ServiceError,
    UnreachableError,
)
from cytorisk.features.wdbc import FEATURES
from cytorisk.installation import check_not_hidden
from cytorisk.results import Contribution, Prediction, Refusal
from cytorisk.version import __version__ as __version__

if TYPE_CHECKING:
    from cytorisk.api.client import Client
    from cytorisk.api.local import Model, load_model
    from training.api import TrainedModel, train
    from training.estimator import LogisticLassoCV as LogisticLassoCV

# LogisticLassoCV is left out, so that `import *` works without scikit-learn.
__all__ = [
    "FEATURES",
    "CautionWarning",
    "Client",
    "Contribution",
    "CytoriskError",
    "InputError",
    "Issue",
    "Model",
    "ModelFileError",
    "Prediction",
    "Refusal",
    "ServiceError",
    "TrainedModel",
    "UnreachableError",
    "load_model",
    "train",
]
# Loaded on first use: the command line must limit BLAS threads before numpy is imported.
_LAZY = {
    "Client": "cytorisk.api.client",
    "Model": "cytorisk.api.local",
    "load_model": "cytorisk.api.local",
    "TrainedModel": "training.api",
    "train": "training.api",
    "LogisticLassoCV": "training.estimator",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'cytorisk' has no attribute {name!r}")
        check_not_hidden(_LAZY[name].partition(".")[0])
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        """`help` fetches every name listed, so the estimator is listed only where it can be imported."""
        from importlib.util import find_spec

        optional = ["LogisticLassoCV"] if find_spec("sklearn") and find_spec("numba") else []
        return [*__all__, *optional, *(name for name in globals() if name.startswith("__"))]
