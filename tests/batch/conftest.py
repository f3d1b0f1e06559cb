import pytest

import batchprice as bp
from tests.batch.traps import GRID, Trapped


@pytest.fixture
def grid():
    return bp.grid(**GRID)


@pytest.fixture
def trap(tmp_path):
    (tmp_path / "cues").mkdir()
    return Trapped(folder=str(tmp_path / "cues"))


@pytest.fixture
def undisturbed(grid, trap):
    return bp.price(grid, method=trap, workers=0)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def computed():
    """Run into a store in this process, and say how many scenarios that took."""
    from batchprice.batch.run import Run

    def run(scenarios, store, **options):
        job = Run(scenarios, {"store": store, "workers": 0} | options, warn=print)
        job.execute()
        return job.sink.missing

    return run
