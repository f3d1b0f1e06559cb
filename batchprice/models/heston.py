"""Heston's model: the variance is a square-root process."""

import cmath
import math

import numpy as np

from batchprice.arrays import Array, Columns, Complexes, Floats
from batchprice.compiled import kernel
from batchprice.models.model import Model, Parameter, TransformValues


@kernel
def decay_and_mean(x: complex) -> tuple[complex, complex]:
    """exp(-x) and (1 - exp(-x)) / x, the second by its series where the difference cancels."""
    if x.real * x.real + x.imag * x.imag > 0.25:
        decay = cmath.exp(-x)
        return decay, (1 - decay) / x
    mean = 1 - x * _mean_deficit(x)
    return 1 - x * mean, mean


@kernel
def _mean_deficit(x: complex) -> complex:
    """(x - 1 + exp(-x)) / x² = 1/2! - x/3! + ..., for |x| up to 1/2."""
    total = 1 + 0j
    for n in range(15, 2, -1):
        total = 1 - total * x * (1 / n)
    return total * 0.5


@kernel
def _log_deficit(x: complex) -> complex:
    """1 - ln(1 + x) / x, by the series of atanh(x / (2 + x)) where the difference cancels."""
    if x.real * x.real + x.imag * x.imag > 0.04:
        y = 1 + x
        return 1 - complex(0.5 * math.log(y.real**2 + y.imag**2), math.atan2(y.imag, y.real)) / x
    half = 1 / (2 + x)
    square = (x * half) ** 2
    total = 0j
    for n in range(17, 1, -2):
        total = (total + 1 / n) * square
    return (x - 2 * total) * half


@kernel
def log_transform(
    z: complex, t: float, v0: float, kappa: float, theta: float, sigma: float, rho: float
) -> complex:
    """ln E[exp(z x_t)], in a form that neither crosses the logarithm's cut nor divides by σ or κ.

    With p = z² - z, b = κ - ρσz, d = √(b² - σ²p), e = (1 - exp(-dt)) / (dt), r = p / (b + d) and
    y = σ² r t e / 2, it is v0 p t e / (2 (1 + y)) + κθ r t (1 - e ln(1 + y) / y).
    """
    p = z * (z - 1)
    b = kappa - rho * sigma * z
    # Expanded, so that the terms in z² cancel exactly at ρ = ±1.
    d = cmath.sqrt(
        kappa**2 + sigma * z * (sigma - 2 * kappa * rho - sigma * (1 - rho) * (1 + rho) * z)
    )
    x = d * t
    e = decay_and_mean(x)[1]
    y = 0.5 * (b - d) * t * e
    result = 0.5 * v0 * p * t * e / (1 + y)
    if kappa * theta > 0 and abs(b.real + d.real) + abs(b.imag + d.imag) > 1e-150:
        r = p / (b + d)
        shortfall = 1 - e if x.real * x.real + x.imag * x.imag > 0.25 else x * _mean_deficit(x)
        result += kappa * theta * r * t * (shortfall + e * _log_deficit(0.5 * sigma**2 * r * t * e))
    return result


@kernel
def _log_transforms(z: Complexes, maturity: Floats, parameters: Floats) -> Complexes:
    result = np.empty_like(z)
    for row in range(z.shape[0]):
        v0, kappa, theta, sigma, rho = parameters[row]
        for node in range(z.shape[1]):
            result[row, node] = log_transform(
                z[row, node], maturity[row], v0, kappa, theta, sigma, rho
            )
    return result


def log_transforms(values: Columns, maturity: Floats, z: Complexes) -> Complexes:
    return _log_transforms(z, maturity, np.column_stack([values[name] for name in PARAMETERS]))


def closed_form(logs: Complexes, z: Complexes, log_ceiling: Floats) -> TransformValues:
    """The values of a transform whose logarithm is known, and continuous along each row."""
    span = z.imag[:, -1] - z.imag[:, 0]
    carrier = (logs.imag[:, -1] - logs.imag[:, 0]) / np.where(span > 0, span, 1.0)
    return TransformValues(np.exp(logs), np.exp(log_ceiling), carrier, np.zeros(len(z)))


def _transform(
    values: Columns, maturity: Floats, z: Complexes, accuracy: Floats, resolution: Array | None
) -> TransformValues:
    logs = log_transforms(values, maturity, z)
    return closed_form(logs, z, logs.real)


PARAMETERS = {
    "v0": Parameter(0, typical=(0.01, 0.25), role="variance"),
    "kappa": Parameter(0, typical=(0.3, 8)),
    "theta": Parameter(0, typical=(0.01, 0.25)),
    "sigma": Parameter(0, typical=(0.1, 1.5)),
    "rho": Parameter(-1, 1, typical=(-0.9, 0.3)),
}

HESTON = Model(
    name="heston",
    parameters=PARAMETERS,
    state={"v": "v0"},
    drift={"v": "kappa * (theta - v)"},
    covariance={("x", "x"): "v", ("x", "v"): "rho * sigma * v", ("v", "v"): "sigma**2 * v"},
    transform=_transform,
)
