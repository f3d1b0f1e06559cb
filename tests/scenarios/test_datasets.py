import numpy as np
import pandas as pd
import pytest
import xarray as xr

import batchprice as bp
from batchprice import InputError, InputWarning, scenarios

pytestmark = pytest.mark.filterwarnings("error::batchprice.InputWarning")


@pytest.fixture
def dataset(heston):
    """Strikes that depend on the maturity, with the two in different orders of dimensions."""
    return xr.Dataset(
        heston
        | {
            "maturity": ("tenor", [0.5, 1.0]),
            "strike": (("leg", "tenor"), [[95, 90], [100, 100], [105, 110]]),
            "v0": (("tenor", "leg"), [[0.01, 0.02, 0.03], [0.04, 0.05, -1]]),
        },
        {"leg": ["low", "mid", "high"]},
    )


def test_variables_broadcast_by_name(dataset, inputs):
    loaded = scenarios.load(dataset)
    (batch,), invalid = loaded.expand()
    assert loaded.sizes == {"leg": 3, "tenor": 2}
    assert batch.columns["strike"].tolist() == [95, 90, 100, 100, 105]
    assert batch.columns["v0"].tolist() == [0.01, 0.04, 0.02, 0.05, 0.03]
    assert batch.columns["maturity"].tolist() == [0.5, 1, 0.5, 1, 0.5]
    assert invalid.rows.tolist() == [5]
    assert inputs(dataset)["leg"] == ["low", "mid", "high"]


def test_stacked_dataset_keeps_its_levels(dataset, inputs):
    found = inputs(dataset.stack(point=["leg", "tenor"]))
    assert (found["leg"][:3], found["strike"][:3]) == (["low", "low", "mid"], [95, 90, 100])


def test_dimension_with_a_results_name_is_renamed(dataset):
    assert list(scenarios.load(dataset.rename(leg="degree")).sizes) == ["input_degree", "tenor"]


def test_missing_variable_suggests_the_nearest(dataset):
    with pytest.raises(InputError, match=r"no variable 'kappa'. Did you mean 'kapa'"):
        scenarios.load(dataset.rename(kappa="kapa"))


def test_variable_along_an_unused_dimension_is_left_out_with_a_warning(dataset, inputs):
    with pytest.warns(InputWarning, match="'history' is left out"):
        assert "history" not in inputs(dataset.assign(history=("day", np.arange(4))))


def test_result_can_be_priced_again(heston, tmp_path):
    table = pd.DataFrame([heston | {"id": "007", "price": 9.5}, heston | {"id": "8", "strike": 90}])
    dated = table.drop(columns="maturity").assign(valuation_date="2027-01-01", expiry="2027-03-15")
    grid = bp.grid(**heston | {"strike": [90, 110], "option": ["put", "call"], "v0": [0.03, 0.04]})
    for number, source in enumerate([table, dated, grid]):
        first = bp.price(source, method="fourier", workers=0, store=tmp_path / f"{number}.zarr")
        again = bp.price(first, method="fourier", workers=0)
        assert again.attrs["input_hash"] == first.attrs["input_hash"]
        np.testing.assert_array_equal(again.price, first.price)


def test_result_carries_its_own_models():
    flat = {"parameters": {"vol": [0, 2]}, "state": {}, "drift": {}, "covariance": {"x,x": "vol"}}
    grid = bp.grid(model="own", models={"own": flat}, spot=1, strike=[1, 2], maturity=0, vol=0.2)
    assert scenarios.load(bp.price(grid, workers=0)).models == grid.models
