"""How kernels are compiled: Numba's settings, and its cache."""

from collections.abc import Callable
from typing import Any

import numba

# Fused multiply-adds only. The other fast-math flags drop NaN checks or reorder sums, and a
# reordered sum would make a price depend on its place in the batch.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL so that Dask's heartbeats go on, and cache on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # A read-only install with no writable home has nowhere to cache.
        return numba.njit(**_OPTIONS)(function)
