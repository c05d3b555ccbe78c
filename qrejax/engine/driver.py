"""The one loop that drives a solve: take steps, recover from whatever stopped them, and take steps again.

A runner applies the two moves to one game or to a batch, in compiled code or from Python.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import lax

from qrejax.continuation.homotopy import Count, Flag
from qrejax.continuation.state import Goal, State
from qrejax.continuation.status import ARRIVED, ILL_CONDITIONED, PAUSED, RUNNING, SINGULAR
from qrejax.games.arrays import is_traced
from qrejax.methods.method import Method
from qrejax.problems.problem import Problem

S = TypeVar("S")
Test = Callable[[Any], Any]
"""From a status, or an array of them, to a flag for each."""

RECOVERIES: dict[str, Test] = {
    "pass_bifurcation": lambda status: (status == SINGULAR) | (status == PAUSED),
    "polish": lambda status: status == ILL_CONDITIONED,
}
"""The functions of a `Method`, and when each is due. The host compiles one only when a game needs it."""


class Runner(abc.ABC, Generic[S]):
    @abc.abstractmethod
    def advance(self, state: S) -> S:
        """Take steps in the games that have not ended."""

    @abc.abstractmethod
    def recover(self, recovery: str, state: S) -> S:
        """Apply one of `RECOVERIES` to the games for which it is due."""

    def repeat(self, test: Test, body: Callable[[S], S], state: Any) -> S:
        """Apply `body` while the status of any game passes the test. Only compiled code has a traced one."""
        if is_traced(state.status):
            return lax.while_loop(lambda state: test(state.status).any(), body, state)
        while np.count_nonzero(test(state.status)):
            state = body(state)
        return state

    def drive(self, state: S) -> S:
        def advance_and_recover(state: S) -> S:
            state = self.advance(state)
            # A loop stands in for a condition, because under `vmap` a `cond` would run for every game.
            for recovery, is_due in RECOVERIES.items():
                state = self.repeat(is_due, partial(self.recover, recovery), state)
            return state

        return self.repeat(lambda status: status < ARRIVED, advance_and_recover, state)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OneGame(Runner[State]):
    """The runner of one game in compiled code. Every other runner makes its moves through this one."""

    method: Method = field(metadata={"static": True})
    problem: Problem
    goal: Goal

    def step(self, state: State) -> State:
        return self.method.step(self.problem, self.goal, state).logged()

    def with_cache(self, state: State) -> State:
        return state._replace(cache=self.method.cache(self.problem, state))

    def advance(self, state: State, trials: Count | int | None = None) -> State:
        """Take steps until one has a status, or until so many `trials` have been made."""
        last = None if trials is None else state.iterate.trials + trials

        def is_running(state: State) -> Flag:
            return (state.status == RUNNING) & (last is None or state.iterate.trials < last)

        return lax.while_loop(is_running, self.step, self.with_cache(state))._replace(cache=None)

    def recover(self, recovery: str, state: State) -> State:
        return getattr(self.method, recovery)(self.problem, self.goal, state).logged()
