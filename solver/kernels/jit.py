"""How the solver's kernels are compiled.

This relies on two of numba's internals: that it names a cache file after `__qualname__`, and the undocumented
option `no_cfunc_wrapper`. That is why pyproject.toml gives numba an upper bound. Before raising the bound, check
that editing one kernel still recompiles its callers.
"""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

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
}
# Only a kernel that is passed to another one needs this wrapper, which takes time to compile.
WITHOUT_WRAPPER = {"no_cfunc_wrapper": True}


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, release the GIL, and cache on disk where some folder is writable."""
    return _jit(function, **WITHOUT_WRAPPER)


def passed_kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile a kernel that another one takes as an argument. See `kernel_for`."""
    return _jit(function)


def kernel_for[**P, R](function: Callable[P, R], passed: Any, *arguments: object) -> Callable[P, R]:
    """Compile a kernel whose first argument is a `passed_kernel`, for further arguments of the same types as these.

    A kernel holds its own copy of every kernel that it calls by name. A passed one is called by its address instead,
    as a first-class function, and so is compiled only once. `passed` is its `function_type`.
    """
    return _jit(function, (passed, *map(numba.typeof, arguments)), **WITHOUT_WRAPPER)


def function_type(*arguments: object, returns: object) -> Any:
    """Return numba's type for a function that takes and returns values like these."""
    return numba.types.FunctionType(numba.typeof(returns)(*map(numba.typeof, arguments)))


def inline[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile as part of the one kernel that calls it. Each layer of kernels compiles all those below it again."""
    return cast(Callable[P, R], numba.njit(inline="always", **OPTIONS, **WITHOUT_WRAPPER)(function))


def _jit[**P, R](function: Callable[P, R], *signatures: object, **options: object) -> Callable[P, R]:
    # numba checks only a kernel's own file for changes, not the files of the kernels that it calls.
    function.__qualname__ = function.__name__ + _source_digest()
    try:
        compiled = numba.njit(*signatures, cache=True, **OPTIONS, **options)(function)
    except RuntimeError:
        compiled = numba.njit(*signatures, **OPTIONS, **options)(function)
    return cast(Callable[P, R], compiled)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
