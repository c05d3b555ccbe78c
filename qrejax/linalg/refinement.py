"""Krylov refinement, for a solve whose answer no Newton iteration will correct."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.linalg import Solve

_EXACT = 1e-14


class _Search(NamedTuple):
    solution: Float[Array, " n"]
    residual: Float[Array, " m"]
    directions: Float[Array, "rounds n"]
    images: Float[Array, "rounds m"]  # of the directions, and orthonormal
    done: Array
    best: Float[Array, " n"]
    least: Float[Array, " m"]  # its residual


def refined(multiply: Solve, solve: Solve, rhs: Float[Array, " m"], rounds: int) -> tuple[Array, Array]:
    """The x with multiply(x) = rhs, by conjugate residuals; and its residual, as a share of `rhs`.

    `solve` may be wholly wrong in a few directions, where plain iterative refinement would diverge.
    """
    scale = jnp.abs(rhs).max(initial=0.0)
    scale = jnp.where(scale > 0, scale, 1.0)
    rhs = rhs / scale

    def improve(old: _Search) -> _Search:
        direction = solve(old.residual)
        image = multiply(direction)
        for _ in range(2):  # once is not enough when the image is nearly an old one
            overlap = old.images @ image
            direction, image = direction - overlap @ old.directions, image - overlap @ old.images
        length = jnp.linalg.norm(image)
        direction, image = (jnp.where(length > 0, vector / length, 0.0) for vector in (direction, image))
        solution = old.solution + (image @ old.residual) * direction
        residual = rhs - multiply(solution)
        # No round lengthens the residual, but for rounding, which at its floor can undo all that was gained.
        better = residual @ residual <= old.least @ old.least
        best, least = jnp.where(better, solution, old.best), jnp.where(better, residual, old.least)
        directions, images = old.directions.at[old.done].set(direction), old.images.at[old.done].set(image)
        return _Search(solution, residual, directions, images, old.done + 1, best, least)

    def unfinished(search: _Search) -> Array:
        return (jnp.abs(search.residual).max() > _EXACT) & (search.done < rounds)

    zero = jnp.zeros_like(jax.eval_shape(solve, rhs))
    kept = jnp.zeros((rounds, len(zero))), jnp.zeros((rounds, len(rhs)))
    start = _Search(zero, rhs, *kept, jnp.array(0), zero, rhs)
    end = lax.while_loop(unfinished, improve, start)
    return end.best * scale, jnp.abs(end.least).max()
