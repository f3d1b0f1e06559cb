import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batchprice.models.generator import generator_matrix
from batchprice.models.heston import HESTON
from batchprice.models.jacobi import JACOBI
from batchprice.models.norm_bounds import (
    a_priori_scaling,
    heston_norm_bound,
    jacobi_norm_bound,
    paper_diffusion,
)
from workflows.paper import problems


@pytest.mark.parametrize(
    ("model", "lemma"), [(HESTON, heston_norm_bound), (JACOBI, jacobi_norm_bound)]
)
@given(
    values=st.fixed_dictionaries(
        {
            "v0": st.just(0.5),
            "kappa": st.floats(0, 20),
            "theta": st.floats(0, 2),
            "sigma": st.floats(0, 3),
            "rho": st.floats(-1, 1),
            "vmin": st.floats(0, 0.4),
            "vmax": st.floats(0.5, 4),
        }
    ),
    carry=st.floats(-1, 1),
    degree=st.integers(0, 12),
)
def test_the_lemmas_bound_the_norm(model, lemma, values, carry, degree):
    matrix, _ = generator_matrix(paper_diffusion(model, values, carry), degree)
    assert np.linalg.norm(matrix, 1) <= lemma(degree, values, carry) * (1 + 1e-14)


def test_the_jacobi_lemma_gives_the_papers_scaling():
    assert a_priori_scaling(jacobi_norm_bound(60, problems.JACOBI_VALUES), problems.MATURITY) == 7
    assert np.linalg.norm(problems.jacobi_matrix(60)[0], 1) == pytest.approx(450, abs=1)


def test_the_heston_lemma_is_the_printed_formula():
    values = {"kappa": 2.0, "theta": 0.25, "sigma": 0.5, "rho": -0.8}
    printed = 10 * (0.1 + 2 + 0.5 - 0.125) + 50 * (1 + 0.2 + 0.25)
    assert heston_norm_bound(10, values, carry=-0.1) == pytest.approx(printed)
