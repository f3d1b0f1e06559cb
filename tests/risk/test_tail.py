import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batchprice.risk.tail import tail_losses, tail_size, worst_days


@pytest.mark.parametrize(
    ("days", "confidence", "size"),
    [(500, 0.99, 5), (250, 0.99, 3), (1000, 0.975, 25), (100, 0.95, 5), (20, 0.99, 1)],
)
def test_tail_size_is_free_of_rounding(days, confidence, size):
    assert tail_size(days, confidence) == size


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=64), st.sampled_from([0.5, 0.75, 0.875]))
def test_var_is_the_inverted_empirical_quantile(pnl, confidence):
    pnl = np.array(pnl)
    var, shortfall = tail_losses(pnl[worst_days(pnl, confidence)])
    assert var == -np.quantile(pnl, 1 - confidence, method="inverted_cdf")
    assert var - 1e-9 <= shortfall <= -pnl.min() + 1e-9
