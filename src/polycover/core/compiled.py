"""The one way that hot loops are compiled.

A first run waits for the compiler, about in proportion to the lines it is given. So a loop that
numpy runs as fast is left to numpy, and numba is asked for nothing that goes unused.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# Without reference counts, array expressions or checks for division by zero.
_SCALAR_LOOPS = {"_nrt": False, "no_rewrites": True, "error_model": "numpy"}


def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile on first call, cached on disk wherever a cache folder can be written.

    Scalar loops over the caller's arrays compile much sooner with `allocates=False`. A part of a
    single kernel should be `inline="always"`, or it is optimised twice.
    """
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    if not allocates:
        options |= _SCALAR_LOOPS

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # a read-only install with a read-only home
            return numba.njit(**options)(function)

    return compile_lazily


def subroutine(function: Callable[..., Any]) -> Any:
    """Scalar loops that several kernels share, compiled without a way in from Python."""
    return register_jitable(no_cfunc_wrapper=True, **_SCALAR_LOOPS)(function)
