"""Price large grids of European options on Dask, into xarray datasets stored in zarr.

The names in `__all__` here and in `batchprice.expm` are the public interface. Each is imported on
first use, so that the command line starts without NumPy, Numba or Dask.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Bounds": "methods.bounds",
    "Hermite": "methods.hermite",
    "InputError": "errors",
    "InputWarning": "errors",
    "Parameter": "models",
    "RunError": "errors",
    "calibrate": "risk.calibration",
    "define_model": "models",
    "grid": "scenarios",
    "implied_vol": "methods.implied",
    "open_risk": "risk.archive",
    "open_run": "batch",
    "price": "batch",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'batchprice' has no attribute {name!r}")
    return getattr(import_module(f"batchprice.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
