"""The paper's two test matrices, and its Jacobi call."""

import numpy as np

from batchprice.models.generator import generator_matrix
from batchprice.models.jacobi import JACOBI
from batchprice.models.norm_bounds import paper_diffusion

HESTON_VALUES = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 0.15, "rho": -0.5}
JACOBI_VALUES = HESTON_VALUES | {"vmin": 0.01, "vmax": 1.0}
MATURITY = 0.25
CALL = {"spot": 1.0, "strike": 1.1, "maturity": MATURITY, "rate": 0.0, "dividend": 0.0}
# Where the paper's series stopped, and where it took its reference price.
DEGREE, REFERENCE_DEGREE = 61, 100
BLOCKS = 46


def random_matrix(blocks: int = BLOCKS) -> tuple[np.ndarray, list[int]]:
    """The leading blocks of a simulated matrix like that of Table 1, and their sizes.

    It has 2491 rows in 46 blocks of 20 to 80, and is X diag(λ) X⁻¹ with λ in [-80, -0.5].
    """
    rng = np.random.default_rng(0)
    while (sizes := rng.integers(20, 80, BLOCKS, endpoint=True)).sum() != 2491:
        pass
    block = np.repeat(np.arange(blocks), sizes[:blocks])
    upper, rows = block[:, None] <= block, len(block)
    basis = np.eye(rows) + 0.045 * rng.standard_normal((2491, 2491))[:rows, :rows] * upper
    matrix = basis * rng.uniform(-80, -0.5, rows) @ np.linalg.inv(basis)
    return matrix * upper, sizes[:blocks].tolist()


def jacobi_matrix(degree: int = DEGREE) -> tuple[np.ndarray, list[int]]:
    """τ G_degree on the paper's monomials, and the sizes of its blocks."""
    generator, sizes = generator_matrix(paper_diffusion(JACOBI, JACOBI_VALUES), degree)
    return MATURITY * generator, sizes
