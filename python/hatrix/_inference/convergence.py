"""The attributes that iterative fits share, and the warning for one that did not converge."""

from __future__ import annotations

from dataclasses import dataclass

from hatrix._errors import ConvergenceWarning, warn
from hatrix._inference.fit import ParametricFit
from hatrix._store.record import Record, State
from hatrix._types import Fields

_REASONS = {
    "iteration_limit": "Did not converge in {} iterations; raise max_iter, or simplify the model",
    "stalled": (
        "Did not converge: no step improved the fit after {} iterations, as when the optimum is "
        "at infinity or at the edge of the model's range; try another start, link or method"
    ),
    "boundary": (
        "The optimum lies on the boundary, where some fitted means are at the end of their range. "
        "Standard errors and tests do not hold there; use the family's default link"
    ),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IterativeFit(ParametricFit):
    _termination: str  # This is "converged", "separated", or one of the reasons above.
    _iterations: int

    @property
    def converged(self) -> bool:
        """Whether the iteration reached a finite optimum, which may lie on the boundary."""
        return self._termination in ("converged", "boundary")

    @property
    def n_iter(self) -> int:
        """The number of iterations on the full data. With several stages, only the last counts."""
        return self._iterations

    def _convergence_note(self) -> str:
        if self._termination == "converged":
            return f"Converged in {self.n_iter} iterations"
        return _REASONS[self._termination].format(self.n_iter)

    def _warn_unconverged(self) -> None:
        if self._termination != "converged":
            note = self._convergence_note()
            warn(note[0].lower() + note[1:], ConvergenceWarning)

    def _statistics(self) -> State:
        return super()._statistics() | {"termination": self._termination, "iterations": self.n_iter}

    @classmethod
    def _restored(cls, saved: Record) -> Fields:
        statistics = saved.part("statistics")
        return super()._restored(saved) | {
            "_termination": statistics.text("termination", ("converged", "separated", *_REASONS)),
            "_iterations": statistics.count("iterations"),
        }
