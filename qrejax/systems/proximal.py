"""The endgame of a large game: proximal Newton steps on the path's own sparse matrix.

With the current play as the reference, the logit equations ask only that play move by lambda times each
action's advantage. Repeating that at a moderate lambda ends where no advantage is left, and the matrix
stays as well conditioned as it was there.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Point
from qrejax.systems.system import System

MIN_SEQUENCES = 400
"""Below this, the dense least-squares endgame is affordable."""
_LAMBDA = 1e5
_MAX_ITERATIONS = 30
_MAX_MOVE = 0.01


class _Iterate(NamedTuple):
    point: Point
    gap: Float[Array, ""]
    steps: Array


def polish(system: System, start: Point, tol: Float[Array, ""]) -> Point:
    """A point with the lambda of `start`, plans near its own and a gap within `tol`; or else `start`."""
    along_lambda = jnp.zeros_like(start).at[-1].set(1.0)

    def iterate(old: _Iterate) -> _Iterate:
        shift = old.point[:-1] - system.log_reference
        factorization = system.factor(old.point, shift, along_lambda)
        step = -factorization.solve(system.residual(old.point, shift), jnp.zeros(()))
        # An action that comes back to life must not overshoot.
        overshoot = (step[:-1] / (1 - old.point[:-1] / 2)).max()
        point = system.normalize(old.point + step / jnp.maximum(overshoot, 1.0))
        return _Iterate(point, system.gap(point), old.steps + 1)

    end = lax.while_loop(
        lambda it: (it.gap > tol) & (it.steps < _MAX_ITERATIONS),
        iterate,
        _Iterate(start.at[-1].min(_LAMBDA), jnp.asarray(jnp.inf, float), jnp.zeros((), int)),
    )
    before, after = (jnp.exp(system.structure.forest.down(point[:-1])) for point in (start, end.point))
    near = jnp.abs(after - before).max() <= _MAX_MOVE
    return jnp.where(near & (end.gap <= tol), end.point.at[-1].set(start[-1]), start)
