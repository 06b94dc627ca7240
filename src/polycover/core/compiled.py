"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile on first call, cached on disk wherever a cache folder can be written."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # a read-only install with a read-only home
            return numba.njit(nogil=True, **options)(function)

    return compile_lazily
