"""The (12, 13) Padé approximant of exp(x) as a product of factors, each one linear solve.

It is L-stable: it tends to zero as x goes to minus infinity, so stiff modes die out. Each zero `a`
is paired with the pole `b` of the same rank in imaginary part, which keeps every factor near 1 in
size. The roots were found in 60-digit arithmetic, since doubles lose half their digits to them.
"""

import numpy as np

_REAL_POLE = 16.888818943978194
_UPPER_POLES = np.array(
    [
        16.654496177149245 + 3.365814466710597j,
        15.936917483804569 + 6.750238490098228j,
        14.687261982081155 + 10.17694433695051j,
        12.802756565681264 + 13.683537125257946j,
        10.066970773816232 + 17.345101389560494j,
        5.907187545478439 + 21.372466790776937j,
    ]
)
_UPPER_ZEROS = np.array(
    [
        -17.51250565197681 + 1.79147363521126j,
        -16.998988548521904 + 5.3878306018242705j,
        -15.933257213921683 + 9.028265315610811j,
        -14.220922823984777 + 12.758151549266781j,
        -11.654861774219796 + 16.66432233742872j,
        -7.679463987375028 + 20.984494906838247j,
    ]
)
_UPPER_RATIOS = _UPPER_POLES / _UPPER_ZEROS

# For complex matrices, 13 factors: (1 - x/a) / (1 - x/b) = ratio + (1 - ratio) / (1 - x/pole).
POLES = np.append(np.column_stack([_UPPER_POLES, _UPPER_POLES.conj()]), _REAL_POLE)
RATIOS = np.append(np.column_stack([_UPPER_RATIOS, _UPPER_RATIOS.conj()]), 0)

# For real matrices a factor and its conjugate need one solve, which leaves 7 factors:
# constant + Re(residue / (pole - x)).
PAIR_POLES = np.append(_UPPER_POLES, _REAL_POLE)
PAIR_CONSTANTS = np.append(np.abs(_UPPER_RATIOS) ** 2, 0)
PAIR_RESIDUES = np.append(
    PAIR_CONSTANTS[:-1]
    * (_UPPER_ZEROS - _UPPER_POLES)
    * (_UPPER_ZEROS.conj() - _UPPER_POLES)
    / (-1j * _UPPER_POLES.imag),
    _REAL_POLE,
)
