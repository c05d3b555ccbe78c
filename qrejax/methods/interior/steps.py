"""One step of the interior-point method.

A *barrier* keeps each plan away from 0, by raising its action's log reference by a *slack* of
barrier x weight / plan. The predictor and corrector of Mehrotra (1992) lower it, with one centrality
corrector of Gondzio (1996).
Lambda is for payoffs of range 1, so the entropy has weight 1 beside the barrier.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Count, Scalar
from qrejax.continuation.state import choose
from qrejax.games import payoffs, sweeps
from qrejax.games.forest import Forest, soft_best, weighted
from qrejax.methods.interior.equations import Change, Plan, Solve, Vector, action_values, centred, own_part
from qrejax.problems.problem import Problem

_MARGIN = 0.01
"""A step stops this share short of a plan or a slack of 0, until steps are sure."""
_LEAST_KEPT = 1e-4
"""A step aims to keep at least this share of the barrier."""
_BAND = 10.0
"""An action whose own barrier is further than this factor from the mean will block a step."""
_LEAST_WEIGHT = 1e-3
"""Without this floor, the barrier weights of a deep tree would underflow."""


class BarrierPoint(NamedTuple):
    """Once the barrier is dropped, every slack is 0."""

    log_behavior: Vector
    slack: Vector
    lam: Scalar


class _Direction(NamedTuple):
    change: Change
    aim: Vector  # the slack that the step would leave if plans stood still
    length: Scalar  # the longest step that keeps plans and slacks positive


def weights_of(forest: Forest) -> Float[np.ndarray, " sequences"]:
    """Each action's weight in the barrier, with a mean of 1 over the real choices.

    Deep sequences are many and matter little. The root of uniform play's plan saves a tenth of the steps.
    """
    sizes = forest.sizes[forest.set_of]
    depth = sweeps.down(forest, np.log(sizes), np.add)
    weights = (sizes > 1) * np.maximum(np.exp(-depth[:-1] / 2), _LEAST_WEIGHT)
    return weights * (np.count_nonzero(weights) / max(weights.sum(), _LEAST_WEIGHT))


def barrier_of(forest: Forest, plan: Plan, slack: Vector) -> Scalar:
    return (plan[:-1] * slack).sum() / max(forest.sizes[forest.sizes > 1].sum(), 1)


def centre(problem: Problem) -> Vector:
    """The log behavior at which the barrier alone would put play."""
    forest, weights = problem.structure.forest, weights_of(problem.structure.forest)
    below = forest.up(lax.optimization_barrier(jnp.asarray(weights)), weighted(np.ones(len(weights))))
    return forest.sets.log_softmax(jnp.log(jnp.where(weights > 0, below, 1.0)))


def first(problem: Problem, log_behavior: Vector, plan: Plan, lam: Scalar) -> BarrierPoint:
    """The centre, under a barrier as large as the regret there."""
    weights = weights_of(problem.structure.forest)
    regret = payoffs.regret_given(problem.structure, plan, action_values(problem, plan)).max()
    barrier = (1 + lam * regret) / max(weights.sum(), 1.0)
    return BarrierPoint(log_behavior, barrier * weights / plan[:-1], lam)


def without_barrier(problem: Problem, old: BarrierPoint, plan: Plan, residual: Vector) -> Vector:
    """Log behavior with the slack taken out. Actions that are too rare to matter respond exactly."""
    forest, rare = problem.structure.forest, old.lam * plan[:-1] < 1
    logits = old.log_behavior - old.slack - jnp.where(rare, residual, 0.0)
    return forest.sets.log_softmax(forest.up(logits, soft_best))


def step(
    problem: Problem, old: BarrierPoint, plan: Plan, residual: Vector, damping: Vector, solve: Solve
) -> BarrierPoint:
    """The predictor and the two correctors share a factorization, and each also refines the one before."""
    forest, weights, slack = problem.structure.forest, weights_of(problem.structure.forest), old.slack
    behavior, barrier, held = jnp.exp(old.log_behavior), barrier_of(forest, plan, slack), slack > 0

    def slack_change(change: Change, aim: Vector) -> Vector:
        return jnp.where(held, aim / jnp.where(held, slack, 1.0) - 1 - change[:-1], 0.0)

    def slack_after(way: _Direction, length: Scalar) -> Vector:
        """Per unit of the old plan."""
        return slack * (1 + length * way.change[:-1]) * (1 + length * slack_change(way.change, way.aim))

    def refine(k: Count, carry: tuple[_Direction, Change, Scalar]) -> tuple[_Direction, Change, Scalar]:
        way, before, kept = carry  # `kept` is the share of the barrier to aim for
        left = barrier_of(forest, plan, slack_after(way, way.length)) / jnp.where(barrier > 0, barrier, 1.0)
        kept = jnp.where(k == 1, jnp.clip(left**3, _LEAST_KEPT, 1.0), kept)
        central = jnp.where(held, barrier * weights / plan[:-1], 0.0)
        mehrotra = kept * central - slack * way.change[:-1] * slack_change(way.change, way.aim)
        gondzio = way.aim + _toward_centre(way.length, kept, central, lambda at: slack_after(way, at))
        aim = jnp.where(k == 0, 0.0, jnp.where(k == 1, mehrotra, gondzio))

        moved = own_part(forest, way.change) - old.lam * action_values(problem, plan * way.change)
        missing = aim - slack * (1 + way.change[:-1]) - residual - moved
        # The last solve leaves alone what damping holds back, and so has only rounding to mend.
        missing -= jnp.where(k == 2, damping * (way.change - before)[:-1], 0.0)
        change = way.change + solve(centred(forest, behavior, missing))
        fall = jnp.where(held, jnp.maximum(-change[:-1], -slack_change(change, aim)), 0.0).max()
        margin = jnp.where(k == 0, 0.0, jnp.minimum(10 * kept, _MARGIN))
        new = _Direction(change, aim, (1 - margin) / jnp.maximum(fall, 1 - margin))
        return choose((k < 2) | (new.length >= 0.99 * way.length), new, way), way.change, kept

    zero = jnp.zeros((), float)
    still = _Direction(jnp.zeros_like(plan), jnp.zeros_like(slack), zero)
    way = lax.fori_loop(0, 3, refine, (still, still.change, zero))[0]
    bare = _bare_move(forest, old, plan, way.change)
    move = jnp.where(barrier > 0, jnp.log1p(way.length * way.change), bare)
    return BarrierPoint(
        forest.sets.log_softmax(old.log_behavior + own_part(forest, move)),
        slack * (1 + way.length * slack_change(way.change, way.aim)),
        old.lam,
    )


def _toward_centre(
    length: Scalar, kept: Scalar, central: Vector, after: Callable[[Scalar], Vector]
) -> Vector:
    """What would keep every action within a factor of the barrier, on a longer step."""
    longer, band = jnp.minimum(1.5 * length + 0.1, 1.0), _BAND
    reached, wanted = after(longer), central * (1 - longer + longer * kept)
    return jnp.maximum(jnp.clip(reached, wanted / band, wanted * band) - reached, -band * wanted) / longer


def _bare_move(forest: Forest, old: BarrierPoint, plan: Plan, change: Change) -> Array:
    """Newton's step in log plans. It is straight in the plans that move values, and in the others' logs."""
    # An action that comes back to life must not overshoot.
    change /= jnp.maximum((own_part(forest, change) / (1 - old.log_behavior / 2)).max(), 1.0)
    influence = old.lam * plan
    straight = jnp.clip(change, -influence / (1 + influence), influence)
    return change - straight + jnp.log1p(straight)
