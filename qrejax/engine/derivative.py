"""Derivatives by the implicit function theorem: one linear solve at the last point, never the loop."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import zero_from_primal
from jaxtyping import Array, Float

from qrejax import backends
from qrejax.certify.certificate import play_at
from qrejax.engine import traced
from qrejax.engine.plan import Plan
from qrejax.engine.request import Controls
from qrejax.games.model import Vector
from qrejax.linalg import Solve
from qrejax.linalg.dense import MAX_INLINE
from qrejax.linalg.refinement import refined
from qrejax.methods.method import Root
from qrejax.packing import pack, unpack
from qrejax.precision import standard_promotion
from qrejax.problems.build import Inputs, logit_problem
from qrejax.problems.logit import LogitProblem
from qrejax.problems.problem import LinearSolver
from qrejax.problems.sparse_newton import lambda_for_factors
from qrejax.results.outcome import Outcome, Play

_REFINEMENT_ROUNDS = 48
_UNUSABLE = 1e-6
"""A derivative whose equations hold no better than this is NaN."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solved(plans: traced.Plans, inputs: Inputs, controls: Controls) -> Outcome:
    return backends.active.jit(traced.solve, (plans, False))(inputs, controls)[0]


@solved.defjvp
def _solved_jvp(plans: traced.Plans, primals: tuple[Inputs, Controls], tangents: Any) -> Any:
    outcome, root = backends.active.jit(traced.solve, (plans, True))(*lax.stop_gradient(primals))
    # The last plan follows the path, and its linear solver is the one that suits the logit equations.
    follow = backends.active.jit(_follow_all, plans[1] or plans[0])
    values, changes = jax.jvp(lambda inputs: follow(inputs, outcome, root), primals[:1], tangents[:1])
    unchanged = jax.tree.map(zero_from_primal, outcome.diagnosis)
    return Outcome(values, outcome.diagnosis), Outcome(changes, unchanged)


def _follow_all(plan: Plan, inputs: Inputs, outcome: Outcome, root: Root) -> Play:
    follow = partial(_follow, plan)
    if root.ndim > 1:
        follow = jax.vmap(follow, (Inputs(None, None, None, None, 0), 0, 0))  # type: ignore[arg-type]
    return follow(inputs, outcome, root)


def _follow(plan: Plan, inputs: Inputs, outcome: Outcome, root: Root) -> Play:
    """The result's values, as a function of the inputs that moves as the root does."""
    logit, answer = logit_problem(inputs, plan.agent, plan.solver), outcome.play
    lam = answer.lam if inputs.lam is None else jnp.asarray(inputs.lam)
    parameter = root[-1] if inputs.lam is None else logit.parameter(lam)
    # A failed solve's own numbers may be NaN, which would reach the payoffs that it shares with others.
    sound = outcome.diagnosis.converged
    zero, parameter = jnp.where(sound, root[:-1], logit.log_reference), jnp.where(sound, parameter, 0.0)
    log_behavior = implicit(lax.stop_gradient(zero), logit, parameter)
    play = play_at(logit, plan.agent, log_behavior, lam)
    if inputs.lam is None:
        # An action that dies out beyond the answer must not lend it a slope of the order of lambda.
        alive = jnp.exp(jnp.minimum(zero - answer.log_behavior, 0.0))
        play = play._replace(log_behavior=alive * log_behavior)
    moving = unpack(_spoiled(pack(play), jnp.where(sound, 1.0, jnp.nan)), play)
    return jax.tree.map(_graft, answer, moving)


def _spoiled(values: Array, factor: Array) -> Array:
    """`values * factor`. In reverse, a result that nobody asks about takes no NaN back with it."""
    return lax.custom_linear_solve(
        lambda x: x,
        values,
        lambda _, rhs: rhs * factor,
        lambda _, rhs: jnp.where(rhs == 0, rhs, rhs * factor),
    )


@jax.custom_jvp
def _graft(value: Array, moving: Array) -> Array:
    """`value`, with the derivatives of `moving`."""
    return value


_graft.defjvp(lambda primals, tangents: (_graft(*primals), tangents[1]))


@standard_promotion()
def implicit(zero: Vector, problem: LogitProblem, parameter: Array) -> Vector:
    """`zero`, which solves the problem, as a function of the other arguments."""
    solve, refine = _inverse(*lax.stop_gradient((problem, jnp.append(zero, parameter))))
    apply = _refined if refine else lambda _, inverse, rhs: inverse(rhs)

    def equations(x: Vector) -> Vector:
        residual = problem.residual(jnp.append(x, parameter), problem.zero_shift())
        return jnp.concatenate([residual, problem.structure.forest.sets.logsumexp(x)])

    tangent_solve = partial(
        lax.custom_linear_solve,
        solve=lambda times, rhs: apply(times, solve, rhs),
        transpose_solve=lambda times, rhs: apply(times, lambda b: jax.vjp(solve, b)[1](b)[0], rhs),
    )
    return lax.custom_root(equations, zero, lambda _, x: x, tangent_solve)


def _refined(multiply: Solve, solve: Solve, rhs: Vector) -> Vector:
    solution, error = refined(multiply, solve, rhs, _REFINEMENT_ROUNDS)
    return solution * jnp.where(error <= _UNUSABLE, 1.0, jnp.nan)


def _inverse(problem: LogitProblem, point: Float[Array, " point"]) -> tuple[Solve, bool]:
    """The inverse of the Jacobian in x, with a row for each set's normalization; and whether to refine."""
    size, sets = problem.structure.num_sequences, problem.structure.forest.sets
    is_sparse = problem.solver is LinearSolver.SPARSE

    def factored(problem: LogitProblem, point: Array) -> Solve:
        if is_sparse:  # At a smaller lambda these factors keep their digits, and refinement does the rest.
            point = jnp.append(point[:-1], lambda_for_factors(point[-1]))
        factorization = problem.factor(point, problem.zero_shift(), jnp.asarray(np.eye(1, size + 1, size)[0]))

        def solve(rhs: Vector) -> Vector:
            residual, normalization = jnp.split(rhs, [size - sets.count])
            return factorization.solve(residual, jnp.zeros(()))[:-1] + sets.spread(normalization)

        return solve

    if is_sparse or size - sets.count >= MAX_INLINE:
        return factored(problem, point), is_sparse
    # For a small game, one fused function that makes the whole inverse beats many small operations.
    columns = backends.active.run(lambda *given: lax.map(factored(*given), jnp.eye(size)), problem, point)
    return lambda rhs: (rhs[:, None] * columns).sum(0), False
