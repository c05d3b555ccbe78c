"""The interface of a method."""

import abc
from collections.abc import Callable
from typing import Generic, TypeVar

from qrejax.certify.certificate import Candidate
from qrejax.continuation.homotopy import JacobianCache, Point
from qrejax.continuation.state import Goal, State
from qrejax.problems.problem import Problem

P = TypeVar("P", bound=Problem)
Root = Point
"""A zero of the logit equations, at which a derivative is taken."""
Drive = Callable[[Goal, State], State]
"""Takes steps and recovers until the solve has ended."""

DERIVATIVE_LAMBDAS = (1e7, 1e8)
"""The limit's derivative is taken in this range. Below it play is not at the limit; above it digits go."""


class Method(abc.ABC, Generic[P]):
    """A way to solve a problem. A subclass is a frozen dataclass whose fields are its options."""

    @abc.abstractmethod
    def init(self, problem: P, goal: Goal) -> State: ...

    @abc.abstractmethod
    def step(self, problem: P, goal: Goal, state: State) -> State:
        """One trial, which sets the iterate's `status` if steps must stop."""

    @abc.abstractmethod
    def terminate(self, problem: P, state: State) -> Candidate:
        """The answer, if the solve were to end here."""

    @abc.abstractmethod
    def with_root(self, problem: P, goal: Goal, start: State, drive: Drive) -> tuple[State, Root]:
        """The end of a solve to the limit, and a point whose derivative is that of the limit."""

    def cache(self, problem: P, state: State) -> JacobianCache:
        """What one step may hand to the next. It is made anew at the start of each run of steps."""
        return None

    def resume(self, start: State, state: State) -> State:
        """Where to begin, for a goal beyond the one that `state` has arrived at."""
        return start

    def pass_bifurcation(self, problem: P, goal: Goal, state: State) -> State:
        """The recovery from the statuses `SINGULAR` and `PAUSED`."""
        return state

    def polish(self, problem: P, goal: Goal, state: State) -> State:
        """The recovery from the status `ILL_CONDITIONED`."""
        return state
