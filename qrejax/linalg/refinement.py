"""Iterative refinement, for a solve whose answer no Newton iteration will correct."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.linalg.dense import Solve

_ROUNDS = 6


def refined(multiply: Solve, solve: Solve, rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The iterate that needs the least correction, so that a diverging refinement does no harm."""

    def improve(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        latest, best, least = carry
        correction = solve(rhs - multiply(latest))
        size = jnp.abs(correction).max()
        better = (k <= 1) | (size < least)
        return latest + correction, jnp.where(better, latest, best), jnp.where(better, size, least)

    zero = jnp.zeros_like(rhs)
    return lax.fori_loop(0, _ROUNDS, improve, (zero, zero, jnp.zeros(())))[1]
