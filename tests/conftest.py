import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def published():
    """Read a table that belongs to another project, or skip the test without it."""
    folder = os.environ.get("BATCHPRICE_REFERENCE_DATA")
    if not folder:
        pytest.skip("BATCHPRICE_REFERENCE_DATA does not name a folder of published prices")
    return lambda name: pd.read_csv(Path(folder, name))
