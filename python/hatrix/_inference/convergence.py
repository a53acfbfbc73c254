"""What an iterative fit says when it has not converged, in its warning and its summary."""

from hatrix._errors import ConvergenceWarning, warn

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


def convergence_note(termination: str, iterations: int) -> str:
    if termination == "converged":
        return f"Converged in {iterations} iterations"
    return _REASONS[termination].format(iterations)


def warn_unconverged(termination: str, iterations: int) -> None:
    if termination != "converged":
        note = convergence_note(termination, iterations)
        warn(note[0].lower() + note[1:], ConvergenceWarning)
