"""Elimination of the leading unknowns of a batch of dense matrices, pivoting among their rows."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

MAX_INLINE = 6
"""Up to this many pivots, elimination written in JAX beats the calls into LAPACK."""
_EPSILON = float(np.finfo(float).eps)


class Eliminated(NamedTuple):
    """What becomes of [[A, B], [C, D]]. The products come from solves: inv(A) would lose their digits."""

    upper: Float[Array, "lanes pivots size"]  # [inv(A), -inv(A) B]
    lower: Float[Array, "lanes boundary pivots"]  # -C inv(A)
    schur: Float[Array, "lanes boundary boundary"]  # D - C inv(A) B
    sign: Float[Array, " lanes"]  # of det(A)


def eliminate(fronts: Float[Array, "lanes size size"], pivots: int) -> Eliminated:
    """A pivot that cancels to 0 becomes the rounding error of its column.

    A can be singular in floating point although the whole matrix is far from it.
    """
    floor = _EPSILON * jnp.abs(fronts[:, :, :pivots]).max(1)
    return (_gauss_jordan if pivots <= MAX_INLINE else _lu)(fronts, floor)


def _lu(fronts: Float[Array, "lanes size size"], floor: Float[Array, "lanes pivots"]) -> Eliminated:
    n = floor.shape[1]
    index = jnp.arange(n, dtype=jnp.int32)[None]
    lu, swaps, order = lax.linalg.lu(fronts[:, :n, :n])
    diagonal = jnp.diagonal(lu, axis1=1, axis2=2)
    diagonal = jnp.where(diagonal == 0, floor, diagonal)
    lu = jnp.where(index[:, None] == index[..., None], diagonal[:, None], lu)
    permuted = jnp.take_along_axis(fronts[:, :n, n:], order[..., None], 1, mode="promise_in_bounds")
    right = jnp.concatenate([(order[..., None] == index[:, None]).astype(float), -permuted], 2)
    right = lax.linalg.triangular_solve(lu, right, left_side=True, lower=True, unit_diagonal=True)
    below = lax.linalg.triangular_solve(lu, fronts[:, n:, :n]) @ right
    return Eliminated(
        lax.linalg.triangular_solve(lu, right, left_side=True),
        -below[..., :n],
        fronts[:, n:, n:] + below[..., n:],
        (jnp.sign(diagonal) * jnp.where(swaps == index, 1.0, -1.0)).prod(1),
    )


def _gauss_jordan(fronts: Float[Array, "lanes size size"], floor: Float[Array, "lanes pivots"]) -> Eliminated:
    (lanes, size, _), n = fronts.shape, floor.shape[1]
    index = jnp.arange(size, dtype=jnp.int32)[None, :, None]

    def at(values: Array, k: Array, axis: int) -> Array:
        return lax.dynamic_index_in_dim(values, k, axis, allow_negative_indices=False)

    def sweep(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, sign = carry
        column = at(table, k, 2)
        p = lax.argmax(jnp.where(index >= k, jnp.abs(column), -1.0)[:, :n], 1, jnp.int32)[:, None]
        row = jnp.take_along_axis(table, p, 1, mode="promise_in_bounds")
        pivot = at(row, k, 2)
        pivot = jnp.where(pivot == 0, at(floor[:, None], k, 2), pivot)
        row /= pivot
        swapped = jnp.where(index == p, at(table, k, 1), table)
        table = jnp.where(index == k, row, swapped - jnp.where(index == p, at(column, k, 1), column) * row)
        return table, sign * jnp.sign(jnp.where(p == k, pivot, -pivot))

    table = jnp.concatenate([fronts, jnp.broadcast_to(jnp.eye(size, n), (lanes, size, n))], 2)
    table, sign = lax.fori_loop(jnp.int32(0), jnp.int32(n), sweep, (table, jnp.ones((lanes, 1, 1))))
    upper = jnp.concatenate([table[:, :n, size:], -table[:, :n, n:size]], 2)
    return Eliminated(upper, table[:, n:, size:], table[:, n:, n:size], sign[:, 0, 0])
