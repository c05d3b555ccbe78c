"""How a solve ended, and what to do about it."""

import enum

from qrejax.continuation import status


class ConvergenceWarning(RuntimeWarning):
    """A solve returned a point that its certificate does not hold for."""


class Status(enum.IntEnum):
    """Under `jit` and in batches, a status is an integer array that compares equal to these members."""

    CONVERGED = status.ARRIVED
    OUT_OF_STEPS = status.OUT_OF_STEPS
    STALLED = status.STALLED
    INVALID = status.INVALID
    IMPRECISE = status.INVALID + 1
    NOT_CONSTANT_SUM = status.INVALID + 2
    INTERRUPTED = status.INVALID + 3
    NOT_REFINED = status.INVALID + 4

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


_MESSAGES = {
    Status.CONVERGED: "The certificate holds.",
    Status.OUT_OF_STEPS: (
        'The path took more than max_steps steps. Raise max_steps, or let method="warm_start" find '
        "an equilibrium that the path need not select."
    ),
    Status.STALLED: (
        "The path could not be followed further in float64. Loosen tol or lower lambda; "
        "at a branch point, try another seed."
    ),
    Status.INVALID: (
        "The input is not valid. Look for a NaN or infinite payoff, a negative chance probability, "
        "a reference that is not interior, a negative lambda or a tol that is not positive."
    ),
    Status.IMPRECISE: (
        "The point was reached, but rounding keeps its certificate above tol. Loosen tol, "
        "or lower lambda; for the limit, call solve. "
        "A PaperMethod's alpha shifts the point, and tol must cover that too."
    ),
    Status.NOT_CONSTANT_SUM: (
        "The interior-point method needs payoffs that add up to a constant. Use the default method."
    ),
    Status.INTERRUPTED: "The solve was stopped by Ctrl-C.",
    Status.NOT_REFINED: (
        "No path could be followed until the trembles vanished, so the refinement is not established. "
        "Try another seed or reference."
    ),
}
