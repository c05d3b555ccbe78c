"""The course of the interior-point method: when lambda rises, the barrier is dropped and it stops."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from qrejax.certify.certificate import Candidate
from qrejax.continuation.homotopy import Count, Flag, Scalar
from qrejax.continuation.landing import TARGET_ERROR
from qrejax.continuation.state import Goal, State, choose, size
from qrejax.continuation.status import ARRIVED, OUT_OF_STEPS, RUNNING, STALLED
from qrejax.games import payoffs
from qrejax.methods.interior import equations, steps
from qrejax.methods.interior.equations import Plan, Vector, motion
from qrejax.methods.interior.steps import BarrierPoint
from qrejax.methods.method import DERIVATIVE_LAMBDAS, Drive, Method, Root
from qrejax.precision import EPSILON
from qrejax.problems.logit import LogitProblem

LIMIT_LAMBDA = 1e7
"""The search starts at this lambda or below, and a search for the limit ends at it or above."""
_SELECTED = 1e-4
"""The barrier must be this low when damping sets in. Any more would stay in the answer, and less is slow."""
_UNDAMPED = 1e10
"""A solve that needs no damping is taken to need it here, which paces the rise of lambda."""
_RISE = 0.28
"""Lambda rises as this power of the barrier's fall, in payoff units. Any faster jams the steps."""
_SPARE = 1.25
"""Regret must be this many times below tol, since the last steps still move it."""
_NEAR = 1e-3
"""Once the barrier times lambda is below this, taking the barrier out leaves nearly a QRE."""
_DROPPED = 10.0
"""Once the barrier times lambda squared is below this, Newton's method is safe without it."""
_LIMIT_ERRORS = (1e-4, 2e-3)
"""The distance from the logit response that ends the search, and one that will do if it gets no better."""
_PATIENCE = 10
"""After so many steps without a better point, rounding error has won."""
_MAX_STEPS = 200
"""This is over twice what a million sequences take."""


class BarrierFree(NamedTuple):
    """A point with its barrier taken out."""

    log_behavior: Vector
    lam: Scalar
    error: Scalar  # from the logit response; infinite if it is not at the goal
    steps: Count


class Search(NamedTuple):
    point: BarrierPoint
    plan: Plan  # of the point, as is the residual
    residual: Vector
    best: BarrierFree
    speed: Vector  # see `motion`; known on arrival at the limit
    decay: Vector
    trials: Count
    status: Count


@dataclass(frozen=True)
class InteriorPoint(Method[LogitProblem]):
    """A two-player constant-sum game has one QRE at each lambda, so no path need be followed to it."""

    def init(self, problem: LogitProblem, goal: Goal) -> State:
        """A start that is Nash is the QRE at every lambda."""
        log_behavior, count = steps.centre(problem), jnp.zeros((), int)
        plan, zeros = problem.model.plan(log_behavior), jnp.zeros_like(log_behavior)
        first = jnp.minimum(LIMIT_LAMBDA, _undamped(equations.stiffness_of(problem.model, plan)) / 2)
        first = first if goal.target is None else jnp.minimum(first, goal.target)
        point, there = steps.first(problem, log_behavior, plan, first), problem.start_is_nash() | (first == 0)
        best = BarrierFree(problem.log_reference, 0 * first, jnp.where(there, 0 * first, jnp.inf), count)
        status = count + jnp.where(there, ARRIVED, RUNNING)
        return State(Search._make([*_evaluated(problem, point, plan), best, zeros, zeros, count, status]))

    def step(self, problem: LogitProblem, goal: Goal, state: State) -> State:
        """One factorization, and one step."""
        old, forest = state.iterate, problem.structure.forest
        start, count, stiffness = old.point, old.trials + 1, equations.stiffness_of(problem.model, old.plan)
        damping = jnp.maximum(start.lam * stiffness - 1, 0.0)
        solve = equations.factor(problem.model, start.log_behavior, start.lam, start.slack + damping)
        point = steps.step(problem, start, old.plan, old.residual, damping, solve)
        sound = jnp.isfinite(size(point.log_behavior) + size(point.slack))
        point = choose(sound, point, start)
        plan = problem.model.plan(point.log_behavior)
        wanted = _wanted_lambda(problem, goal, point, plan)
        point = _raised(point, steps.barrier_of(forest, plan, point.slack), _undamped(stiffness), wanted)
        reached = _evaluated(problem, point, plan)

        # The barrier moves plans by about its size, and so logits by lambda times that.
        bias = steps.barrier_of(forest, plan, point.slack) * jnp.maximum(point.lam, 1.0)
        near = (point.lam >= wanted) & (bias < _NEAR)
        none = BarrierFree(point.log_behavior, point.lam, jnp.asarray(jnp.inf, float), count)
        candidate = lax.cond(near, lambda: _barrier_free(problem, goal, *reached, count), lambda: none)

        def dropped() -> tuple[BarrierPoint, Plan, Vector]:
            bare = BarrierPoint(candidate.log_behavior, jnp.zeros_like(point.slack), point.lam)
            return _evaluated(problem, bare, problem.model.plan(bare.log_behavior))

        dropping = near & (bias > 0) & (bias * point.lam < _DROPPED)
        point, plan, residual = lax.cond(dropping, dropped, lambda: reached)
        best = choose(candidate.error < old.best.error, candidate, old.best)
        status = _status(goal, best, count, gaining=candidate.error < old.best.error / 2, sound=sound)
        speed, decay = old.speed, old.decay
        if goal.target is None:
            moving = partial(motion, problem, start.log_behavior - start.slack, old.plan, start.lam, solve)
            speed, decay = lax.cond(status == ARRIVED, moving, lambda: (old.speed, old.decay))
            # A speed that the answer's own error can explain is no sign of an action that is dying out.
            decay = jnp.where(plan[:-1] * jnp.abs(speed) > 10 * best.error, decay, 1.0)
        return State(Search(point, plan, residual, best, speed, decay, count, status))

    def terminate(self, problem: LogitProblem, state: State) -> Candidate:
        """Short of an answer, this is the last point, all of whose probability may still have to move."""
        end, arrived = state.iterate, state.status == ARRIVED
        best, last = end.best, end.point
        x, lam = choose(arrived, (best.log_behavior, best.lam), (last.log_behavior, last.lam))
        speed, folds = jnp.where(arrived, end.speed, -1.0), jnp.zeros((), int)
        return Candidate(x, problem.lam(lam), speed, end.decay, end.trials, folds, folds > 0, end.status)

    def with_root(self, problem: LogitProblem, goal: Goal, start: State, drive: Drive) -> tuple[State, Root]:
        best = (end := drive(goal, start)).iterate.best
        return end, jnp.append(best.log_behavior, jnp.clip(best.lam, *DERIVATIVE_LAMBDAS))


def _evaluated(problem: LogitProblem, point: BarrierPoint, plan: Plan) -> tuple[BarrierPoint, Plan, Vector]:
    return point, plan, equations.residual(problem, point.log_behavior, plan, point.lam, point.slack)


def _wanted_lambda(problem: LogitProblem, goal: Goal, point: BarrierPoint, plan: Plan) -> Scalar:
    """Regret falls like 1 / lambda. It is read off the log ratios here, which rounding leaves alone."""
    if goal.target is not None:
        return goal.target
    logits = point.log_behavior - problem.log_reference - point.slack
    enough = payoffs.regret_given(problem.structure, plan, logits).max() / goal.tol
    wanted = jnp.where(point.lam < _SPARE * enough, 2 * enough, point.lam)
    return jnp.maximum(wanted, LIMIT_LAMBDA)


def _undamped(stiffness: Vector) -> Scalar:
    """The lambda at which damping sets in."""
    return 1 / stiffness.max(initial=1 / _UNDAMPED)


def _raised(point: BarrierPoint, barrier: Scalar, undamped: Scalar, wanted: Scalar) -> BarrierPoint:
    """Lambda waits for the barrier to fall, so that play is selected before damping holds it in place."""
    fallen = (_SELECTED / undamped) / (barrier / point.lam)
    allowed = undamped * fallen**_RISE
    lam = jnp.maximum(point.lam, jnp.minimum(wanted, allowed))
    return BarrierPoint(point.log_behavior, point.slack * (lam / point.lam), lam)


def _barrier_free(
    problem: LogitProblem, goal: Goal, point: BarrierPoint, plan: Plan, residual: Vector, count: Count
) -> BarrierFree:
    log_behavior = steps.without_barrier(problem, point, plan, residual)
    error = problem.response_error(jnp.append(log_behavior, point.lam))
    if goal.target is None:
        regret = problem.model.regret(log_behavior).max()
        error = jnp.where(regret <= goal.tol, error, jnp.inf)
    return BarrierFree(log_behavior, point.lam, error, count)


def _status(goal: Goal, best: BarrierFree, trials: Count, *, gaining: Flag, sound: Flag) -> Count:
    """A good candidate ends the search once its error stops falling; a passable one, once all hope has."""
    error, rounding = best.error, EPSILON * best.lam
    if goal.target is None:
        good, passable = (bound + 8 * rounding for bound in _LIMIT_ERRORS)
    else:
        good, passable = goal.tol, jnp.maximum(goal.tol, TARGET_ERROR + 8 * rounding)
    exact = error <= jnp.minimum(good, TARGET_ERROR + rounding)
    idle = jnp.isfinite(error) & (trials > best.steps + _PATIENCE)
    hopeless = ~sound | idle | (trials >= _MAX_STEPS)
    spent = trials >= goal.max_trials
    arrived = exact | ((error <= good) & (~gaining | spent)) | (hopeless & (error <= passable))
    status = jnp.where(spent, OUT_OF_STEPS, jnp.where(hopeless, STALLED, RUNNING))
    return jnp.where(arrived, ARRIVED, status).astype(int)
