"""Elimination of the leading unknowns of a batch of dense matrices, pivoting among their rows.

The batch lies along the last axis, so that each operation is vectorized however small the matrices are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from qrejax.backends import materialize
from qrejax.precision import EPSILON
from qrejax.segments import at, take

Table = Float[Array, "size size lanes"]
Order = Int[Array, "pivots lanes"]


class Factors(NamedTuple):
    """Those of [[A, B], [C, D]]. The products come from solves: inv(A) would lose their digits."""

    upper: Float[Array, "*batches pivots size lanes"]  # [inv(A), -inv(A) B]
    lower: Float[Array, "*batches boundary pivots lanes"]  # -C inv(A)
    diagonal: Float[Array, "*batches pivots lanes"]  # whose product is det(A)

    def transposed(self) -> "Factors":
        inverse, right = jnp.split(self.upper.swapaxes(-3, -2), [self.upper.shape[-3]], -3)
        return Factors(jnp.concatenate([inverse, self.lower.swapaxes(-3, -2)], -2), right, self.diagonal)


class _Sweep(NamedTuple):
    """Gauss-Jordan elimination in place. Rows stay where they are: row i clears column `cleared[i]`."""

    table: Table
    cleared: Order  # -1 until the row is used
    diagonal: Float[Array, "pivots lanes"]
    # The next step. Carrying it lets XLA update the table in place.
    chosen: Int[Array, "1 lanes"]
    pivot: Float[Array, "1 lanes"]
    column: Float[Array, "size lanes"]
    row: Float[Array, "size lanes"]


def is_swept(size: int) -> bool:
    """Whether JAX keeps up with LAPACK, whose threads stall many small calls on a busy machine."""
    return size <= 128


def eliminate(fronts: Table, pivots: int) -> tuple[Factors, Table]:
    """The factors, and the Schur complement D - C inv(A) B.

    Pivots are compared as shares of their whole rows, or large rows would swamp the small ones.
    A can be singular in floating point although the matrix that it is part of is far from it. So a pivot
    that cancels to 0 becomes the rounding error of its row.
    """
    # Not `max`, which XLA would hand to a library that is slow across lanes.
    zero = jnp.zeros((), fronts.dtype)
    scale = lax.reduce(jnp.abs(fronts[:pivots]), zero, lambda a, b: lax.select(a > b, a, b), (1,))
    return (_gauss_jordan if is_swept(len(fronts)) else jax.vmap(_lu, -1, -1))(fronts, scale)


def _pick(values: Array, indices: Array, axis: int) -> Array:
    """JAX wraps no unsigned index around, which saves a test for each entry."""
    return jnp.take_along_axis(values, indices.astype(jnp.uint32), axis, mode="promise_in_bounds")


def _gauss_jordan(fronts: Table, scale: Float[Array, "pivots lanes"]) -> tuple[Factors, Table]:
    n = len(scale)
    index = jnp.arange(len(fronts), dtype=jnp.int32)[:, None]

    def prepare(k: Array, table: Array, cleared: Array, diagonal: Array) -> _Sweep:
        column = at(table, k, 1)
        chosen = lax.argmax(jnp.where(cleared < 0, jnp.abs(column[:n]) / scale, -1.0), 0, jnp.int32)[None]
        pivot = _pick(column, chosen, 0)
        pivot = jnp.where(pivot == 0, EPSILON * _pick(scale, chosen, 0), pivot)
        row = jnp.where(index == k, 1.0, _pick(table, chosen[None], 0)[0]) / pivot
        return _Sweep(table, cleared, diagonal, chosen, pivot, jnp.where(index == chosen, -1.0, column), row)

    def clear(k: Array, old: _Sweep) -> tuple[Array, Array, Array]:
        replaced = (index == old.chosen)[:, None] | (index == k)[None]
        return (
            jnp.where(replaced, 0.0, old.table) - old.column[:, None] * old.row[None],
            jnp.where(index[:n] == old.chosen, k, old.cleared),
            jnp.where(index[:n] == k, old.pivot, old.diagonal),
        )

    first, last = jnp.int32(0), jnp.int32(n - 1)
    sweep = prepare(first, fronts, jnp.full(scale.shape, -1, jnp.int32), jnp.zeros_like(scale))
    sweep = lax.fori_loop(first, last, lambda k, old: prepare(k + 1, *clear(k, old)), sweep)
    table, cleared, diagonal = clear(last, sweep)

    rows = jnp.where(cleared[:, None] == index[None, :n], index[:n, None], 0).sum(0, jnp.int32)
    inversions = ((cleared[:, None] > cleared[None]) & (index[:n, None] < index[None, :n])).sum(1, jnp.int32)
    upper, lower = _in_order(table, rows, cleared)
    return Factors(upper, lower, jnp.where(inversions & 1, -diagonal, diagonal)), table[n:, n:]


def _in_order(table: Table, rows: Order, columns: Order) -> tuple[Array, Array]:
    """`upper` and `lower`, by flat indices: XLA is slow at a gather along one axis."""
    n, (_, size, lanes) = len(rows), table.shape
    index, flat = jnp.arange(size, dtype=jnp.int32)[:, None], materialize(table).ravel()
    rest = jnp.broadcast_to(index[n:], (size - n, lanes))
    starts = materialize(jnp.concatenate([rows, rest]) * (size * lanes))
    offsets = materialize(jnp.concatenate([columns, rest]) * lanes + jnp.arange(lanes, dtype=jnp.int32))
    upper = take(flat, starts[:n, None] + offsets) * jnp.where(index < n, 1.0, -1.0)
    return upper, take(flat, starts[n:, None] + offsets[:n])


def _lu(front: Float[Array, "size size"], scale: Float[Array, " pivots"]) -> tuple[Factors, Array]:
    n, index = len(scale), jnp.arange(len(scale), dtype=jnp.int32)
    top = front[:n] / scale[:, None]
    lu, swaps, order = lax.linalg.lu(top[:, :n])
    diagonal = jnp.where(jnp.diagonal(lu) == 0, EPSILON, jnp.diagonal(lu))
    lu = jnp.where(index == index[:, None], diagonal, lu)
    right = jnp.hstack([jnp.where(order[:, None] == index, 1 / scale, 0.0), -take(top[:, n:], order)])
    right = lax.linalg.triangular_solve(lu, right, left_side=True, lower=True, unit_diagonal=True)
    below = lax.linalg.triangular_solve(lu, front[n:, :n]) @ right
    upper = lax.linalg.triangular_solve(lu, right, left_side=True)
    signed = scale * jnp.where(swaps == index, diagonal, -diagonal)
    return Factors(upper, -below[:, :n], signed), front[n:, n:] + below[:, n:]
