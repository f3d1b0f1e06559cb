"""Lewis's integral."""

from dataclasses import dataclass

from batchprice.methods.method import Method, Settings
from batchprice.methods.problem import Problem
from batchprice.methods.results import Results


@dataclass(frozen=True)
class Fourier(Method):
    name = "fourier"

    def solve(self, problem: Problem, settings: Settings, out: Results) -> None:
        raise NotImplementedError
