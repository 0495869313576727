"""The one factorization that a search holds at a time."""

import numpy as np

from pwtiar.errors import InputError, SingularError
from pwtiar.nep.problem import Problem
from pwtiar.parallel.comm import Resource
from pwtiar.parallel.direct import Solver

_ATTEMPTS = 4


class Factors(Resource):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.comm = problem, problem.rows.comm
        self.shift = complex(np.nan)
        self._solver: Solver | None = None

    def at(self, shift: complex, nudge: complex = 0) -> Solver:
        """Collective. Where M is singular, move on by `nudge`; without one, the shift is the user's."""
        if self._solver is not None and shift == self.shift:
            return self._solver
        self.close()
        for _ in range(_ATTEMPTS):
            try:
                with self.problem.monitor.phase("factor"):
                    self._solver = self.problem.factorize(shift)
            except SingularError as error:
                if not nudge:
                    raise InputError(f"the shift {shift:g} is an eigenvalue: {error}") from None
                shift, nudge, failure = shift + nudge, 2 * nudge, error
            else:
                self.shift = shift
                return self._solver
        raise SingularError(
            f"M is singular everywhere: it is so at every shift tried ({failure}); check the terms"
        )

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
