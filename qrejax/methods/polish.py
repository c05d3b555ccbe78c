"""The polish: from where rounding error shows in the path, straight to the limit or to a larger lambda.

Where ties feed on each other, Newton's method magnifies rounding error by a power of lambda, in directions
that the equations hardly determine. The damped steps here leave those directions alone, so the answer stays
where the path was heading.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qrejax.continuation.homotopy import Count, Flag, Point, Scalar, Shift
from qrejax.continuation.state import choose, size
from qrejax.games.model import Vector
from qrejax.linalg import dense
from qrejax.linalg.refinement import refined
from qrejax.problems.logit import LogitProblem
from qrejax.problems.problem import LinearSolver
from qrejax.problems.sparse_newton import lambda_for_factors

_MAX_ITERATIONS = 60
_MAX_MOVE = 0.02
"""An answer that moves a probability further than this may be another equilibrium, and is refused."""
_LEAST_SQUARES_UP_TO = dict.fromkeys(LinearSolver, 2500) | {LinearSolver.SPARSE: 399}
"""In sequences. Dense least squares takes minutes at 2,500, so larger games reuse the path's own factors."""
_LEAST_DAMPING = 1e-13
"""This keeps rounding error out of the directions that the equilibrium conditions leave open."""
_QRE_DAMPING = (1e-5, 0.1)
"""The damping doubles with each step on the target. Any more would hold back well-determined directions."""
_LEAST_DAMPED = 1e-8
"""A rarer action is damped as if it had this probability, which keeps the least squares regular."""
_PROXIMAL_LAMBDAS = (1e5, 1e7)
"""A smaller lambda converges too slowly, and a larger one costs the solve its digits."""
_PROXIMAL_ROUNDS, _QRE_ROUNDS = 3, 12
"""The rounds of refinement in one step. More would only chase rounding error."""
_DEAD = -40.0
"""An action whose log probability is below this moves no payoff in float64."""


class _Iterate(NamedTuple):
    point: Point
    best: Point
    error: Scalar  # at `best`
    done: Count
    landings: Count


def polish(problem: LogitProblem, start: Point, target: Scalar | None, tol: Scalar) -> tuple[Point, Scalar]:
    """A point near `start`, and its error: its gap, or its distance from the logit response at `target`."""
    is_small = problem.structure.num_sequences <= _LEAST_SQUARES_UP_TO[problem.solver]
    if target is not None:
        step, lam, final = _damped_step if is_small else _newton_step, start[-1], target
    else:
        step = _equilibrium_step if is_small else _proximal_step
        # The proximal steps back off to a lambda at which rounding error did not yet show.
        lam = final = jnp.minimum(start[-1], jnp.clip(start[-1] / 4, *_PROXIMAL_LAMBDAS))
    growth = jnp.maximum((final / lam) ** (3 / _MAX_ITERATIONS), 2.0)

    def iterate(old: _Iterate) -> _Iterate:
        point = _at(old.point, jnp.minimum(growth * old.point[-1], final))
        change = step(problem, point, old.landings)
        # An action that comes back to life must not overshoot.
        change /= jnp.maximum((change / (1 - point[:-1] / 2)).max(initial=0.0), 1.0)
        point, landed = problem.normalize(point + jnp.append(change, 0.0)), point[-1] == final
        error = problem.gap(point) if target is None else problem.response_error(point)
        best, error = choose(landed & (error < old.error), (point, error), (old.best, old.error))
        return _Iterate(point, best, error, old.done + 1, old.landings + landed)

    def unfinished(it: _Iterate) -> Flag:
        return (it.error > (tol / 4 if is_small else tol / 2)) & (it.done < _MAX_ITERATIONS)

    zero, never = jnp.zeros((), int), jnp.array(jnp.inf, float)
    end = lax.while_loop(unfinished, iterate, _Iterate(_at(start, lam), start, never, zero, zero))
    # Only the least squares for the limit also holds play in place at sets that are not reached.
    play = jnp.exp if step is _equilibrium_step else problem.model.plan
    is_near = size(play(end.best[:-1]) - play(start[:-1])) <= _MAX_MOVE
    return _at(end.best, start[-1] if target is None else target), jnp.where(is_near, end.error, jnp.inf)


def _at(point: Point, lam: Scalar | float) -> Point:
    """This avoids `.at[-1].set`, since a scatter would keep the whole solve from being fused."""
    return jnp.append(point[:-1], lam)


def _losses(problem: LogitProblem, log_behavior: Vector) -> Vector:
    values = problem.played_values(log_behavior)
    return problem.structure.forest.sets.mean(jnp.exp(log_behavior), values) - values


def _equilibrium_step(problem: LogitProblem, point: Point, landings: Count) -> Vector:
    """A Levenberg-Marquardt step toward every action having no probability or no loss.

    These conditions have no lambda in them. Probabilities stay positive, so beliefs keep their meaning.
    """

    def violations(x: Vector) -> Vector:
        x = problem.structure.forest.sets.log_softmax(x)
        behavior, loss = jnp.exp(x), _losses(problem, x)
        return jnp.where(behavior < loss, behavior, loss)

    residual, slope = jax.linearize(violations, point[:-1])
    worst = size(residual)
    # The damping measures a move in probability, not in its logarithm.
    damping = jnp.maximum(worst**1.5, _LEAST_DAMPING) * (jnp.exp(point[:-1]) + worst) ** 2
    step = -dense.least_squares(slope, residual, damping)
    return step / jnp.maximum(size(step) / 2, 1.0)


def _damped_step(problem: LogitProblem, point: Point, landings: Count) -> Vector:
    """A Levenberg-Marquardt step on the logit equations, in which a dead action moves freely."""
    lam, shift = point[-1], problem.zero_shift()
    residual, slope = jax.linearize(lambda x: problem.residual(jnp.append(x, lam), shift), point[:-1])
    damping = jnp.minimum(_QRE_DAMPING[0] * 2.0**landings, _QRE_DAMPING[1])
    # A dead action's logarithm must move by about lambda, and holding it back would push the live ones aside.
    weights = jnp.exp(point[:-1]) + _LEAST_DAMPED * problem.metric(point)[:-1]
    return -dense.least_squares(slope, residual, damping * weights**2)


def _proximal_step(problem: LogitProblem, point: Point, landings: Count) -> Vector:
    """A step of the proximal point method (Rockafellar 1976), with the current play as the reference.

    Play then moves by lambda times each action's advantage, and the matrix is no worse than on the path.
    """
    x = point[:-1]
    # Dead actions stay where they are, because their ratios are the beliefs below them, which must settle.
    held = jnp.where(x < _DEAD, point[-1] * jnp.maximum(_losses(problem, x), 0.0), 0.0)
    return _refined_step(problem, point, x - problem.log_reference + held, point[-1], _PROXIMAL_ROUNDS)


def _newton_step(problem: LogitProblem, point: Point, landings: Count) -> Vector:
    return _refined_step(problem, point, problem.zero_shift(), lambda_for_factors(point[-1]), _QRE_ROUNDS)


def _refined_step(problem: LogitProblem, point: Point, shift: Shift, lam: Scalar, rounds: int) -> Vector:
    """Newton's step at the point's own lambda, by Krylov refinement of the factors at `lam`."""
    factors = problem.factor(_at(point, lam), shift, _at(jnp.zeros_like(point), 1.0))
    residual, slope = jax.linearize(lambda moving: problem.residual(moving, shift), point)
    return refined(slope, lambda rhs: factors.solve(rhs, jnp.zeros(())), -residual, rounds)[0][:-1]
