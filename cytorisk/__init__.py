"""Malignancy probabilities for breast fine-needle aspirates, in process or over HTTP.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cytorisk.errors import CytoriskError, InputError, Issue, ModelFileError, ServiceError, UnreachableError
from cytorisk.features.wdbc import FEATURES
from cytorisk.results import Contribution, Prediction, Refusal

if TYPE_CHECKING:
    from cytorisk.api.client import Client
    from cytorisk.api.local import Model, load_model

__version__ = "0.2.0"
__all__ = [
    "FEATURES",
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
    "UnreachableError",
    "load_model",
]
# Loaded on first use: the command line must limit BLAS threads before numpy is imported.
_LAZY = {"Client": "cytorisk.api.client", "Model": "cytorisk.api.local", "load_model": "cytorisk.api.local"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'cytorisk' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)
