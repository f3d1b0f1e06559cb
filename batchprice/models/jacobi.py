"""The Jacobi model of Ackerer, Filipović and Pulido: Heston's, with the variance in a band."""

from batchprice.models.heston import HESTON
from batchprice.models.model import Model, Parameter

_Q = "(v - vmin) * (vmax - v) / (sqrt(vmax) - sqrt(vmin))**2"

JACOBI = Model(
    name="jacobi",
    parameters={
        **HESTON.parameters,
        "vmin": Parameter(0, typical=(0.0005, 0.008)),
        "vmax": Parameter(0, typical=(0.5, 1.5)),
    },
    state=HESTON.state,
    drift=HESTON.drift,
    covariance={("x", "x"): "v", ("x", "v"): f"rho * sigma * {_Q}", ("v", "v"): f"sigma**2 * {_Q}"},
    rules=("vmin < vmax", "vmin <= v0 <= vmax", "vmin <= theta <= vmax"),
)
