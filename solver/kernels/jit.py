"""How the solver's kernels are compiled.

This relies on two of numba's internals: that it names a cache file after `__qualname__`, and the undocumented
option `no_cfunc_wrapper`. That is why pyproject.toml gives numba an upper bound. Before raising the bound, check
that editing one kernel still recompiles its callers.
"""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # Unless inlined, a call reaches one copy of a kernel when newly compiled and another when loaded from the
    # cache. The copies order their sums differently, so the first run's last digits would differ from the rest.
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, release the GIL, and cache on disk where some folder is writable."""
    # numba checks only a kernel's own file for changes, not the files of the kernels that it calls.
    function.__qualname__ += _source_digest()
    try:
        compiled = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**OPTIONS)(function)
    return cast(Callable[P, R], compiled)


def inline[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile as part of the one kernel that calls it. Each layer of kernels compiles all those below it again."""
    return cast(Callable[P, R], numba.njit(inline="always", **OPTIONS)(function))


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
