"""The factorization of M at a shift.

The factors of a large problem take more memory than anything else, so a search holds only one set at a time.
"""

import numpy as np

from pwtiar.errors import InputError, SingularError
from pwtiar.nep.problem import Problem
from pwtiar.parallel.comm import Resource
from pwtiar.parallel.direct import Solver

_MOST_SHIFTS = 4  # if M is singular at so many, it is singular everywhere


class Factors(Resource):
    """Holds the solver for M at the latest shift, and frees it before it makes the next."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.comm = problem.rows.comm
        self.shift = complex(np.nan)
        self._solver: Solver | None = None

    def at(self, shift: complex, nudge: complex = 0) -> Solver:
        """Collective. Return a solver for M(shift), which is the present one if the shift is the same.

        Where M is singular, the shift moves on by `nudge`, and then by twice as much; `self.shift` says where
        it ended. Without a nudge the shift is the user's, and a singular M is an InputError.
        """
        if self._solver is not None and shift == self.shift:
            return self._solver
        self.close()
        for _ in range(_MOST_SHIFTS):
            try:
                with self.problem.monitor.phase("factor"):
                    self._solver = self.problem.factorize(shift)
            except SingularError as error:
                if not nudge:
                    raise InputError(f"the shift {shift:g} is an eigenvalue: {error}") from None
                failure = error
                shift += nudge
                nudge *= 2
            else:
                self.shift = shift
                return self._solver
        raise SingularError(
            f"M is singular everywhere: it is so at every shift tried ({failure}); check the terms"
        )

    def solver(self) -> Solver:
        """Collective. Return the solver at the present shift."""
        return self.at(self.shift)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
