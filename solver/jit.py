"""How the solver's kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, release the GIL, and cache on disk where some folder is writable."""
    # numba checks only a kernel's own file for changes, not the files of the kernels that it calls.
    function.__qualname__ += _source_digest()
    # Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    # Unless inlined, a call reaches one copy of a kernel when newly compiled and another when loaded from the
    # cache. The copies order their sums differently, so the first run's last digits would differ from the rest.
    options["forceinline"] = True
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    return cast(Callable[P, R], compiled)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
