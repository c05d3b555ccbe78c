"""Krylov refinement, for a solve whose answer no Newton iteration will correct."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.linalg.dense import Solve

_MAX_ROUNDS = 48
_EXACT = 1e-14
_UNUSABLE = 1e-6


class _Search(NamedTuple):
    solution: Float[Array, " n"]
    residual: Float[Array, " n"]
    directions: Float[Array, "rounds n"]
    images: Float[Array, "rounds n"]  # of the directions, and orthonormal
    rounds: Array


def refined(multiply: Solve, solve: Solve, rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The x with multiply(x) = rhs, by conjugate residuals, or NaN if it cannot be found.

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
        return _Search(
            solution,
            rhs - multiply(solution),
            old.directions.at[old.rounds].set(direction),
            old.images.at[old.rounds].set(image),
            old.rounds + 1,
        )

    def unfinished(search: _Search) -> Array:
        return (jnp.abs(search.residual).max() > _EXACT) & (search.rounds < _MAX_ROUNDS)

    none = jnp.zeros((_MAX_ROUNDS, len(rhs)))
    end = lax.while_loop(unfinished, improve, _Search(jnp.zeros_like(rhs), rhs, none, none, jnp.array(0)))
    return end.solution * scale * jnp.where(jnp.abs(end.residual).max() <= _UNUSABLE, 1.0, jnp.nan)
