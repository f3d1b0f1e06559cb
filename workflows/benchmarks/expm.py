"""Time the incremental exponentials against one `scipy.linalg.expm` of the largest matrix.

    python -m workflows.benchmarks.expm

Each exponential of a leading matrix is compared with the same part of SciPy's.
"""

from collections import deque
from functools import partial

import numpy as np
from scipy.linalg import expm

from batchprice.expm import incexpm
from batchprice.methods.moments import Moments
from batchprice.methods.problem import Laws
from batchprice.models.generator import basis, basis_values
from batchprice.models.jacobi import JACOBI
from workflows.benchmarks.timing import best_time, print_table
from workflows.paper import problems
from workflows.paper.race import relative_error

# By scaling power: the highest ratio that is aimed for, and the paper's.
RATIOS = {6: (0.4, 0.72), 12: ("", 1.0), None: (0.6, 1.47)}


def dense() -> None:
    matrix, sizes = problems.random_matrix()
    reference, once = expm(matrix), best_time(partial(expm, matrix), repeats=2)
    rows = []
    for scaling, ratios in RATIOS.items():
        run = partial(incexpm, matrix, sizes, scaling)
        error = max(relative_error(found, reference[: len(found), : len(found)]) for found in run())
        seconds = best_time(lambda run=run: deque(run(), maxlen=0), repeats=2)
        rows.append([scaling or "adaptive", seconds, seconds / once, *ratios, error])
    print(
        f"All {len(sizes)} exponentials, up to {len(matrix)} rows. One expm takes {once:.3g} s.\n"
    )
    print_table(["Scaling", "Seconds", "Over one expm", "Target", "Paper", "Worst error"], rows)


def banded() -> None:
    degree, values = problems.DEGREE, problems.JACOBI_VALUES
    columns = {name: np.array([value]) for name, value in values.items()}
    laws = Laws(JACOBI, columns, np.array([problems.MATURITY]))

    def all_moments() -> Moments:
        moments = Moments(laws, "banded", degree)
        moments.grow(degree)
        return moments

    matrix, _ = problems.jacobi_matrix()
    once, seconds = best_time(partial(expm, matrix), repeats=2), best_time(all_moments, repeats=50)
    # SciPy's error is small in norm only, so the tiny high moments cannot be compared.
    means = basis_values((1, 1), degree, [0.0, values["v0"]]) @ expm(matrix)
    moments, monomials = all_moments(), basis((1, 1), degree)
    variance = means[monomials.index((2, 0))] - means[monomials.index((1, 0))] ** 2
    row = [1000 * seconds, once, once / seconds, 2000, abs(moments.sd[0] ** 2 / variance - 1)]
    print(f"All Jacobi moments to degree {degree}, whose generator has {len(matrix)} rows.\n")
    print_table(["Banded, ms", "One expm, s", "Times as fast", "Target", "Variance error"], [row])


if __name__ == "__main__":
    dense()
    banded()
