"""How kernels are compiled: Numba's settings, and its cache."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Fused multiply-adds only. The other fast-math flags drop NaN checks or reorder sums, and a
# reordered sum would make a price depend on its place in the batch.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# The files whose code or constants end up inside other files' kernels.
_SHARED_SOURCES = (
    "compiled/*.py",
    "expm/pade_factors.py",
    "models/closed_form.py",
    "methods/filon.py",
    "methods/orthonormal.py",
    "methods/partial_sums.py",
    "methods/stopping.py",
    "methods/vectors.py",
    "methods/weight.py",
)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL so that Dask's heartbeats go on, and cache on disk."""
    # Numba checks a cached kernel against its own file alone, so an update to a checkout could
    # leave old code running. It names the cache after the function.
    function.__qualname__ = f"{function.__name__}_{_shared_checksum():08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # A read-only install with no writable home has nowhere to cache.
        return numba.njit(**_OPTIONS)(function)


@cache
def _shared_checksum() -> int:
    package = Path(__file__).parent.parent
    files = (path for pattern in _SHARED_SOURCES for path in sorted(package.glob(pattern)))
    return zlib.crc32(b"".join(path.read_bytes() for path in files))
