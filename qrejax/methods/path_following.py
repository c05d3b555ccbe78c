"""Path following: a predictor-corrector from lambda = 0, as in Turocy (2005)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from qrejax.certify.certificate import Candidate
from qrejax.continuation import recovery, tracker
from qrejax.continuation.homotopy import Count, Flag, JacobianCache
from qrejax.continuation.recovery import OFF_PATH
from qrejax.continuation.state import Goal, PathPoint, State, choose
from qrejax.continuation.status import ARRIVED
from qrejax.continuation.stepping import Stepping
from qrejax.methods.method import DERIVATIVE_LAMBDAS, Drive, Method, Root
from qrejax.methods.polish import polish
from qrejax.problems.logit import LogitProblem
from qrejax.problems.problem import Problem

_FURTHER_TRIALS = 500
_PURE = 1e-7
"""Play whose derivative is surely below this needs no point further along the path."""


@dataclass(frozen=True)
class PathFollowing(Method[Problem]):
    stepping: Stepping
    """The predictor and the rule for its step size."""
    fixed_iterations: int = 0
    """If not 0, the corrector makes this many, and a step that needs more is rejected."""

    def init(self, problem: Problem, goal: Goal) -> State:
        return recovery.begin(problem)

    def cache(self, problem: Problem, state: State) -> JacobianCache:
        return problem.jacobian_cache(state.iterate.current.point)

    def step(self, problem: Problem, goal: Goal, state: State) -> State:
        return tracker.trial(problem, self.stepping, goal, state, self.fixed_iterations)

    def resume(self, start: State, state: State) -> State:
        return recovery.resume(state)

    def pass_bifurcation(self, problem: Problem, goal: Goal, state: State) -> State:
        return recovery.pass_bifurcation(problem, goal, state)

    def polish(self, problem: Problem, goal: Goal, state: State) -> State:
        point = state.iterate.current.point
        if not isinstance(problem, LogitProblem):  # The polish works in log behavior.
            return recovery.leave_path(problem, state, point, jnp.array(False))
        answer, error = polish(problem, point, goal.target, goal.tol)
        return recovery.leave_path(problem, state, answer, error <= goal.tol)

    def terminate(self, problem: Problem, state: State) -> Candidate:
        def position(point: Array) -> tuple[Array, Array]:
            return problem.log_behavior(point), jnp.log1p(problem.lam(point[-1]) * problem.scale)

        def motion(at: PathPoint) -> tuple[Array, Array, Array]:
            velocity = at.tangent / problem.metric(at.point)
            (x, time), (change, rate) = jax.jvp(position, (at.point,), (velocity,))
            return x, change / rate, time

        current, status = state.iterate.current, state.status
        (x, speed, now), (_, earlier, then) = motion(current), motion(state.iterate.previous)
        decay = jnp.nan_to_num(jnp.log(jnp.abs(earlier / speed)) / jnp.abs(now - then))
        lam, branched = problem.lam(current.point[-1]), state.history.bifurcations > 0
        return Candidate(x, lam, speed, decay, current.steps, current.folds, branched, status)

    def with_root(self, problem: Problem, goal: Goal, start: State, drive: Drive) -> tuple[State, Root]:
        """Regret can be met long before lambda is large: matching pennies is Nash at 0.

        Unless play is pure, the path then goes on, straight through any bifurcation. The root is NaN if it
        cannot.
        """
        far = problem.parameter(jnp.clip(0.1 / goal.tol, *DERIVATIVE_LAMBDAS) / problem.scale)
        further = goal._replace(at_least=far, straight=jnp.array(True), max_trials=jnp.array(_FURTHER_TRIALS))

        def wanted(carry: tuple[Count, State, State]) -> Flag:
            done, answer, _ = carry
            point = answer.iterate.current.point
            plan = problem.model.plan(problem.log_behavior(point))
            short = (point[-1] < far) & (answer.history.phase != OFF_PATH)
            slope = plan * (1 - plan) * (1 + problem.lam(point[-1]) * problem.scale)
            return (done == 0) | ((done == 1) & (answer.status == ARRIVED) & short & (slope > _PURE).any())

        def run(carry: tuple[Count, State, State]) -> tuple[Count, State, State]:
            done, answer, _ = carry
            state = recovery.resume(answer)
            # Under `vmap` every game makes both runs, and one that is not wanted must cost nothing.
            state = state.changed(status=jnp.where(wanted(carry), state.status, ARRIVED))
            end = drive(choose(done == 0, goal, further), state)
            return done + 1, choose(done == 0, end, answer), end

        # A loop over the two runs compiles the tracker once.
        _, answer, beyond = lax.while_loop(wanted, run, (jnp.zeros((), int), start, start))
        point = beyond.iterate.current.point
        root = jnp.append(problem.log_behavior(point), problem.lam(point[-1]) * problem.scale)
        return answer, jnp.where(beyond.status == ARRIVED, root, jnp.nan)
