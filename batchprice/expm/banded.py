"""The incremental exponential of a block Toeplitz matrix whose blocks are sparse.

For G = A0 + A1 D + A2 D², where D shifts by one degree, exp(G) is block Toeplitz too. Its action on
the first unit vector is a sequence u_0, u_1, ..., and a new degree needs one new vector u_n.
exp(G) is taken as `steps` powers of a Padé approximant in factored form. Each factor, or stage,
is a back substitution that needs only its own solutions at the two degrees before:

    (pole - A0 / steps) x_n = u + (A1 x_(n-1) + A2 x_(n-2)) / steps
    u ← constant u + Re(residue x_n)

That is the paper's idea, to keep the intermediates and add a block column, at a cost that is linear
in the size of the new block. Matrices that share a pattern are solved together, one in each lane.
"""

from typing import NamedTuple

import numpy as np

from batchprice.arrays import Array, Floats, Indices
from batchprice.compiled import kernel
from batchprice.compiled.lanes import WIDTH, join, load, load_complex, spread, store
from batchprice.expm.pade_factors import PAIR_CONSTANTS, PAIR_POLES, PAIR_RESIDUES


class Pattern(NamedTuple):
    """A0, A1 and A2 as compressed rows. A0 is upper triangular, and its diagonal is kept apart.

    Each entry is a fixed combination of a matrix's few coefficients.
    """

    # u_n has sizes[n] entries.
    sizes: Indices
    row_starts: Indices
    column: Indices
    # The entry belongs to A0, A1 or A2.
    lag: Indices
    # By entry and coefficient, and by row and coefficient.
    entries: Floats
    diagonal: Floats


class BandedExpm:
    """Grows the products readout · u_n for several matrices, each a row of both arrays."""

    def __init__(self, pattern: Pattern, coefficients: Floats, readout: Floats, steps: int) -> None:
        self._pattern = pattern
        self._readout = readout
        self._coefficients = coefficients / steps
        self._degree = -1
        # By vector of matrices, stage, degree (the last two), row, real or imaginary, and lane.
        self._kept = np.empty((0, steps * len(PAIR_POLES), 2, 0, 2, WIDTH))

    def extend(self, degree: int, survivors: Indices) -> Floats:
        """Drop all matrices but the `survivors`, and return their products for each new degree."""
        # Spare lanes repeat the last matrix.
        lanes = survivors[
            np.minimum(np.arange(-(-len(survivors) // WIDTH) * WIDTH), len(survivors) - 1)
        ]
        self._coefficients, self._readout = self._coefficients[lanes], self._readout[lanes]
        matrices = self._pattern, self._coefficients, self._readout
        products, self._kept = _extend(*matrices, self._kept, lanes, self._degree + 1, degree + 1)
        self._degree = degree
        return products[: len(survivors)]


@kernel
def _extend(
    pattern: Pattern,
    coefficients: Floats,
    readout: Floats,
    kept: Floats,
    lanes: Indices,
    first: int,
    stop: int,
) -> tuple[Floats, Floats]:
    """Pass degrees `first` to `stop` through each stage in turn, which keeps its work in cache."""
    rows, stages = pattern.sizes[stop - 1], kept.shape[1]
    count = pattern.row_starts[rows]
    products = np.zeros((len(lanes), stop - first))
    to_keep = np.empty((len(lanes) // WIDTH, stages, 2, rows, 2, WIDTH))
    entries, diagonal = np.empty((count, WIDTH)), np.empty((rows, WIDTH))
    reciprocals = np.empty((len(PAIR_POLES), rows, 2, WIDTH))
    u = np.empty((stop - first, rows, WIDTH))
    # x_n lives in third n % 3 of x. Its last row stays zero, for columns that do not exist yet.
    x, sources = np.zeros((3 * rows + 1, 2, WIDTH)), _sources(pattern, rows)
    for block in range(len(to_keep)):
        own = slice(block * WIDTH, (block + 1) * WIDTH)
        _combine(pattern.entries, coefficients[own], entries)
        _combine(pattern.diagonal, coefficients[own], diagonal)
        u.fill(0.0)
        store(u, 0, spread(1.0 if first == 0 else 0.0))
        for factor, pole in enumerate(PAIR_POLES):
            for row in range(rows):
                store(reciprocals, (factor, row), 1.0 / (pole - load(diagonal, row)))
        for stage in range(stages):
            # One whole step after another: powers of a single factor would amplify rounding.
            factor = stage % len(PAIR_POLES)
            _recall(kept, stage, lanes[own], first, x)
            for n in range(first, stop):
                _solve_stage(pattern, n, factor, entries, reciprocals, sources, x, u[n - first])
            for back in range(2):
                for row in range(rows):
                    value = load_complex(x, (stop + 2 - back) % 3 * rows + row)
                    store(to_keep, (block, stage, back, row), value)
        for n in range(stop - first):
            for lane in range(WIDTH):
                total, matrix = 0.0, block * WIDTH + lane
                for row in range(pattern.sizes[first + n]):
                    total += readout[matrix, row] * u[n, row, lane]
                products[matrix, n] = total
    return products, to_keep


@kernel
def _solve_stage(
    pattern: Pattern,
    n: int,
    factor: int,
    entries: Floats,
    reciprocals: Floats,
    sources: Array,
    x: Floats,
    u: Floats,
) -> None:
    """One back substitution, and the update of u: the two formulas at the top of this file."""
    constant, residue = PAIR_CONSTANTS[factor], PAIR_RESIDUES[factor]
    third = n % 3
    for row in range(pattern.sizes[n] - 1, -1, -1):
        total = join(load(u, row), 0.0)
        for entry in range(pattern.row_starts[row], pattern.row_starts[row + 1]):
            total += load(entries, entry) * load_complex(x, sources[third, entry])
        solution = total * load_complex(reciprocals, (factor, row))
        store(x, third * len(u) + row, solution)
        store(u, row, constant * load(u, row) + (residue * solution).real)


@kernel
def _sources(pattern: Pattern, rows: int) -> Array:
    """For each n % 3, the row of x that each entry multiplies."""
    sources = np.empty((3, pattern.row_starts[rows]), np.intp)
    for third in range(3):
        for entry in range(sources.shape[1]):
            place = (third + 3 - pattern.lag[entry]) % 3 * rows + pattern.column[entry]
            sources[third, entry] = place if pattern.column[entry] < rows else 3 * rows
    return sources


@kernel
def _combine(combinations: Floats, coefficients: Floats, out: Floats) -> None:
    by_lane = np.empty((coefficients.shape[1], WIDTH))
    for lane in range(WIDTH):
        for term in range(len(by_lane)):
            by_lane[term, lane] = coefficients[lane, term]
    for entry in range(len(out)):
        total = spread(0.0)
        for term in range(len(by_lane)):
            total += combinations[entry, term] * load(by_lane, term)
        store(out, entry, total)


@kernel
def _recall(kept: Floats, stage: int, lanes: Indices, first: int, x: Floats) -> None:
    """Gather a stage's last two solutions from the lanes that the matrices had before."""
    for row in range(len(x)):
        store(x, row, spread(0j))
    for back in range(2):
        start = (first + 2 - back) % 3 * (len(x) // 3)
        for lane, old in enumerate(lanes):
            block, place = old // WIDTH, old % WIDTH
            for row in range(kept.shape[3]):
                x[start + row, 0, lane] = kept[block, stage, back, row, 0, place]
                x[start + row, 1, lane] = kept[block, stage, back, row, 1, place]
