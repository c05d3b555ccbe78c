"""The QRE equations of a two-player game, in the interior-point method's terms, and their Newton solve.

A *change* holds each plan's relative change, with the empty sequence's 0 last.
Action values are linear in it. The matrix is the tracker's at a fixed lambda, plus a diagonal.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, singledispatch

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Count, Scalar
from qrejax.games.forest import Forest, weighted
from qrejax.games.model import Model, OutcomeModel, Plan, TableModel, TreeModel, Vector
from qrejax.problems import augmented, sparse_newton
from qrejax.problems.problem import Problem
from qrejax.segments import append, take

Change = Float[Array, " sequences+1"]
Solve = Callable[[Vector], Change]

_DAMPING = 5e-7
"""As a share of the coupling between the players. With much less, refinement can diverge."""
_LEAST_PLAN = 1e-200
"""This keeps the scale of a table's dead strategy finite."""


def action_values(problem: Problem, plan: Plan) -> Vector:
    assert isinstance(problem.model, OutcomeModel)
    return problem.model.values_against(plan)


def own_part(forest: Forest, along: Float[Array, " sequences+1"]) -> Vector:
    """Undo `forest.down`: each sequence's value less its parent's."""
    return along[:-1] - take(along, forest.parent[forest.set_of])


def centred(forest: Forest, behavior: Vector, values: Vector) -> Vector:
    """What is left of `values` once each set's mean has passed to its parent."""
    totals = forest.up(values, weighted(behavior))
    return totals - forest.sets.mean(behavior, totals)


def residual(problem: Problem, log_behavior: Vector, plan: Plan, lam: Array, slack: Vector) -> Vector:
    """It is 0 at the QRE for a reference that `slack` has raised."""
    excess = log_behavior - problem.log_reference - slack - lam * action_values(problem, plan)
    return centred(problem.structure.forest, jnp.exp(log_behavior), excess)


def motion(
    problem: Problem, log_behavior: Vector, plan: Plan, lam: Scalar, solve: Solve
) -> tuple[Vector, Vector]:
    """The speed of log behavior in log lambda, and the rate at which that speed decays."""
    forest, behavior = problem.structure.forest, jnp.exp(log_behavior)

    def differentiate(first: Change, _: Count) -> tuple[Change, Vector]:
        """The first derivative if `first` is 0, and else the second."""
        speed = own_part(forest, first)
        normalizing = -forest.sets.mean(behavior, speed**2)
        bend = plan * (2 * first + first**2 + forest.down(normalizing))
        # At a QRE the log ratio stands in for lambda times the action values, and has no cancellation.
        push = log_behavior - problem.log_reference - normalizing + lam * action_values(problem, bend)
        change = solve(centred(forest, behavior, push))
        return change, own_part(forest, change) + normalizing

    _, (speed, acceleration) = lax.scan(differentiate, jnp.zeros_like(plan), length=2)
    return speed, -acceleration / jnp.where(speed == 0, 1.0, speed)


@singledispatch
def stiffness_of(model: Model, plan: Plan) -> Vector:
    """Each action's row is damped where lambda times this exceeds 1. A table needs no damping."""
    return jnp.zeros(len(plan) - 1)


@stiffness_of.register
def _(model: TreeModel, plan: Plan) -> Vector:
    # Eliminating one player adds terms of the order of lambda squared to the other's rows. Where equilibria
    # are not isolated, their rounding would swamp the entropy, which alone holds play in place there.
    magnitudes, root = replace(model, payoff_weights=jnp.abs(model.payoff_weights)), jnp.sqrt(plan)
    return _DAMPING * root[:-1] * magnitudes.values_against(root)


@singledispatch
def factor(model: Model, log_behavior: Vector, lam: Array, added: Vector) -> Solve:
    """From what the residual should gain to the change that gives it."""
    assert isinstance(model, TreeModel)
    matrix = augmented.normal_form_jacobian(model, log_behavior, lam, added)
    solve = sparse_newton.solver(model.structure, matrix, append(jnp.zeros_like(added), 1.0)).solve
    return lambda rhs: solve(rhs, jnp.zeros(()))[:-1]


@factor.register
def _(model: TableModel, log_behavior: Vector, lam: Array, added: Vector) -> Solve:
    """The player with more strategies has a diagonal block, and is eliminated.

    Scaled by the roots of the probabilities, what is left is D + B'B, which a QR factors from its root.
    """
    shape, mixed, diagonal = model.shape, jnp.exp(log_behavior), 1 + added
    many = int(shape[1] > shape[0])
    few, parts = 1 - many, (slice(None, shape[0]), slice(shape[0], None))
    compliance = mixed[parts[many]] / diagonal[parts[many]]
    share, root = compliance / compliance.sum(), jnp.sqrt(mixed[parts[few]] + _LEAST_PLAN)
    table = model.payoff_weights[many].reshape(shape[few], shape[many])
    coupling = lam * (table - (table @ share)[:, None])
    coupling -= (mixed[parts[few]] @ coupling)[None]
    # With the diagonal on top, the rounding of a dead strategy's column stays as small as that column.
    top, below = jnp.diag(jnp.sqrt(diagonal[parts[few]])), jnp.sqrt(compliance)[:, None] * coupling.T * root
    upper = jnp.linalg.qr(jnp.concatenate([top, below]), mode="r")
    inverse = partial(jax.scipy.linalg.cho_solve, (upper, False))
    normal = inverse(root)

    def solve(rhs: Vector) -> Change:
        own = rhs[parts[many]] - share @ rhs[parts[many]]
        scaled = inverse(root * (rhs[parts[few]] - coupling @ (compliance * own)))
        scaled -= normal * (root @ scaled) / (root @ normal)
        of_few, of_many = scaled / root, (own + (root * scaled) @ coupling) / diagonal[parts[many]]
        return append(jnp.concatenate([of_few, of_many] if many else [of_many, of_few]), 0.0)

    return solve
