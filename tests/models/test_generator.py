import math

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from batchprice import InputError
from batchprice.models.generator import basis, expectations, generator_matrix
from batchprice.models.jacobi import JACOBI
from batchprice.models.norm_bounds import paper_diffusion
from batchprice.models.polynomial import Diffusion, Polynomial


def constant(dimension, value):
    return Polynomial(dimension, {(0,) * dimension: value})


def test_the_jacobi_generator_is_the_printed_g2():
    r, kappa, theta, sigma, rho, vmin, vmax = 0.03, 0.5, 0.04, 0.15, -0.5, 0.01, 0.9
    s = (math.sqrt(vmax) - math.sqrt(vmin)) ** 2
    cross, own = rho * sigma / s, sigma**2 / s
    printed = [
        [0, r, kappa * theta, 0, -cross * vmax * vmin, -own * vmax * vmin],
        [0, 0, 0, 2 * r, kappa * theta, 0],
        [0, -1 / 2, -kappa, 1, r + cross * (vmax + vmin), 2 * kappa * theta + own * (vmax + vmin)],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, -1, -kappa, 0],
        [0, 0, 0, 0, -1 / 2 - cross, -2 * kappa - own],
    ]
    values = dict(zip(JACOBI.parameters, (0.05, kappa, theta, sigma, rho, vmin, vmax), strict=True))
    matrix, sizes = generator_matrix(paper_diffusion(JACOBI, values, r), 2)
    np.testing.assert_allclose(matrix, printed, rtol=1e-14)
    assert sizes == [1, 2, 3]


def test_a_weighted_basis_holds_each_monomial_once():
    expected = [(p, q) for p in range(4) for q in range(7) if 2 * p + q <= 6]
    assert sorted(basis((2, 1), 3)) == expected


def test_geometric_brownian_motion_has_its_known_moments():
    x = Polynomial.variable(1, 0)
    diffusion = Diffusion((0.05 * x,), ((0.09 * x * x,),), (1,))
    n = np.arange(7)
    expected = 2.0**n * np.exp(1.5 * (0.05 * n + 0.09 * n * (n - 1) / 2))
    found = expectations(diffusion, [2.0], 1.5, [x**power for power in n])
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_coupled_gaussian_factors_have_their_known_moments():
    rng = np.random.default_rng(3)
    pull, root = rng.standard_normal((2, 3, 3))
    start, x = rng.standard_normal(3), [Polynomial.variable(3, axis) for axis in range(3)]
    drift = tuple(sum(b * variable for b, variable in zip(row, x, strict=True)) for row in pull)
    covariance = tuple(tuple(constant(3, entry) for entry in row) for row in root @ root.T)
    mean = expm(pull) @ start
    c = quad_vec(lambda t: expm(t * pull) @ root @ (expm(t * pull) @ root).T, 0, 1)[0]
    u, v, w = (variable - centre for variable, centre in zip(x, mean, strict=True))
    polynomials = [x[2], u * w, u * v * w, u * u * v * w]
    expected = [mean[2], c[0, 2], 0, c[0, 0] * c[1, 2] + 2 * c[0, 1] * c[0, 2]]
    found = expectations(Diffusion(drift, covariance, (1, 1, 1)), start, 1.0, polynomials)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def test_a_diffusion_that_is_not_polynomial_is_refused():
    x = Polynomial.variable(1, 0)
    with pytest.raises(InputError, match=r"drift at \[0\] has degree 2"):
        generator_matrix(Diffusion((x * x,), ((x,),), (1,)), 2)
