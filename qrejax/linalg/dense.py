"""Dense factorizations with partial pivoting."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.game.segments import take

Solve = Callable[[Float[Array, " n"]], Float[Array, " n"]]

import os
MAX_INLINE = int(os.environ.get("INL", 48))
"""Up to this size, elimination written in JAX beats the call into LAPACK."""


def factor(matrix: Float[Array, "n n"]) -> tuple[Solve, Float[Array, ""]]:
    """A function that solves with `matrix`, and the sign of its determinant."""
    return _gauss_jordan(matrix) if len(matrix) <= MAX_INLINE else _lu(matrix)


def _lu(matrix: Float[Array, "n n"]) -> tuple[Solve, Float[Array, ""]]:
    lu, pivots, order = lax.linalg.lu(matrix)

    def solve(rhs: Array) -> Array:
        column = lax.linalg.triangular_solve(
            lu, rhs[order, None], left_side=True, lower=True, unit_diagonal=True
        )
        return lax.linalg.triangular_solve(lu, column, left_side=True)[:, 0]

    swaps = jnp.where(pivots == jnp.arange(len(matrix)), 1.0, -1.0)
    return solve, (swaps * jnp.sign(jnp.diagonal(lu))).prod()


def _gauss_jordan(matrix: Float[Array, "n n"]) -> tuple[Solve, Float[Array, ""]]:
    """Invert in place, leaving rows where they are: column k is eliminated by row `rows[k]`."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        table, free, rows, sign = carry
        column = lax.dynamic_index_in_dim(table, k, 1, keepdims=False, allow_negative_indices=False)
        p = jnp.argmax(jnp.where(free, jnp.abs(column), -1.0))
        row = lax.dynamic_index_in_dim(table, p, 0, keepdims=False, allow_negative_indices=False)
        pivot = lax.dynamic_index_in_dim(column, p, keepdims=False, allow_negative_indices=False)
        row = jnp.where(index == k, 1.0, row) * (1 / pivot)
        column, row = jax.lax.optimization_barrier((column, row))
        table = jnp.where((index == p)[:, None], row, jnp.where(index == k, 0.0, table) - column[:, None] * row)
        sign *= jnp.sign(pivot) * (1 - 2 * ((free & (index < p)).sum() & 1))
        return table, free & (index != p), jnp.where(index == k, p, rows), sign

    table, _, rows, sign = lax.fori_loop(0, len(matrix), eliminate, (matrix, index >= 0, index, 1.0))
    return lambda rhs: take((table * take(rhs, rows)).sum(1), rows), sign
