"""Price valid scenarios of one model. This is the work of a task."""

from dataclasses import replace

import numpy as np

from batchprice.arrays import Columns, Indices
from batchprice.methods.method import Settings
from batchprice.methods.problem import Problem
from batchprice.methods.results import Results
from batchprice.models import Model


def evaluate(
    model: Model, columns: Columns, settings: Settings, out: Results, rows: Indices | None = None
) -> list[str]:
    """Price the scenarios into `rows` of `out` (by default, its first rows), and return warnings.

    `columns` holds `option` as an index into `PAYOFFS`, `spot`, `strike`, `maturity`, `rate`,
    `dividend` and the model's parameters. `out` holds `result_variables`, still blank in `rows`.
    """
    with np.errstate(all="ignore"):
        problem = Problem.of(model, columns, settings.tolerance)
        if rows is not None:
            problem = replace(problem, row=rows[problem.row])
        settings.method.solve(problem, settings, out)
        caution = settings.method.caution(problem)
    return [caution] if caution else []
