"""Plan tasks, run them on Dask, and write the store. All Dask and zarr code is here.

`api` is the way in, and `run` leads. `layout` cuts the scenarios into chunks, `planner` makes tasks
of them, `task` prices one, here or on a `cluster`, and `memory` or `store` keeps what comes back.
"""

from batchprice.batch.api import open_run, price

__all__ = ["open_run", "price"]
