"""Dense solves with partial pivoting."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from qrejax.backends import MAX_SUMMED, materialize
from qrejax.linalg import Solve
from qrejax.segments import at, take

Matrix = Float[Array, "n n"]

MAX_INLINE = 48
"""Up to this size, elimination written in JAX beats the calls into LAPACK."""
_VECTOR = 4
_MOST_UNPADDED = 24
"""Rows are padded to whole vectors, but not at the sizes that a CPU takes in lanes."""


def factor(matrix: Matrix, then: Callable[[Array], Array] = lambda x: x) -> tuple[Solve, Float[Array, ""]]:
    """A function that solves with `matrix` and `then` maps the solution, and the determinant's sign."""
    if len(matrix) > MAX_INLINE:
        solve, sign = _lu(matrix)
        return lambda rhs: then(solve(rhs)), sign
    table, rows, sign = _gauss_jordan(matrix)
    return lambda rhs: then((table * take(rhs, rows)).sum(1)), sign


def invert(matrix: Matrix, then: Callable[[Array], Array]) -> tuple[Solve, Float[Array, ""]]:
    """As `factor`, for an accelerator, where each pivot of an elimination in JAX would cost three kernels.

    `then` must be linear, and also take a matrix, column by column.
    """
    solve, sign = _lu(matrix)
    composed = then(jax.vmap(solve, 1, 1)(jnp.eye(len(matrix))))
    return lambda rhs: (composed * rhs).sum(1), sign


def least_squares(linear: Solve, rhs: Float[Array, " m"], damping: Float[Array, " n"]) -> Float[Array, " n"]:
    """The x that minimizes |linear(x) - rhs|^2 + sum(damping x^2).

    By orthogonalization: the normal equations would square a condition number that grows with lambda.
    """
    size = len(damping)
    index = np.arange(size)
    columns = lax.map(lambda k: linear((index == k).astype(float)), index)
    damped = jnp.where(index == jnp.arange(size)[:, None], jnp.sqrt(damping), 0.0)
    table = jnp.block([[columns.T, rhs[:, None]], [damped, jnp.zeros((size, 1))]])
    if size > 2 * MAX_INLINE:
        upper = jnp.linalg.qr(table, mode="r")
        return solve_triangular(upper[:size, :size], upper[:size, size])

    # Modified Gram-Schmidt. The rows below take the same column operations, and so gather the solution.
    height = len(table)

    def orthogonalize(k: Array, table: Array) -> Array:
        column = at(table, k, 1)
        overlaps = product(column[None, :height], table[:height])[0]
        return table - column[:, None] * jnp.where(np.arange(size + 1) > k, overlaps / at(overlaps, k), 0.0)

    extended = jnp.concatenate([table, np.eye(size, size + 1)])
    return -lax.fori_loop(0, size, orthogonalize, extended)[height:, -1]


def product(left: Float[Array, "m n"], right: Float[Array, "n k"]) -> Float[Array, "m k"]:
    """`left @ right`. That is a call into a library, which a small solve cannot be fused with."""
    if left.size > MAX_SUMMED or len(left) > MAX_INLINE:
        return left @ right
    if left.size * right.shape[1] <= MAX_SUMMED:
        return (left[:, :, None] * right).sum(1)
    zero = jnp.zeros((len(left), right.shape[1]))
    return lax.scan(lambda total, own: (total + jnp.outer(*own), None), zero, (left.T, right), unroll=4)[0]


def _lu(matrix: Matrix) -> tuple[Solve, Float[Array, ""]]:
    lu, pivots, order = lax.linalg.lu(matrix)

    def solve(rhs: Array) -> Array:
        return solve_triangular(lu, solve_triangular(lu, rhs[order], lower=True, unit_diagonal=True))

    swaps = jnp.where(pivots == jnp.arange(len(matrix)), 1.0, -1.0)
    return solve, (swaps * jnp.sign(jnp.diagonal(lu))).prod()


def _gauss_jordan(matrix: Matrix) -> tuple[Matrix, Int[Array, " n"], Float[Array, ""]]:
    """Invert in place: column k of the result is column `rows[k]` of the inverse."""
    size = len(matrix)
    index = np.arange(size)
    across = np.arange(size if size <= _MOST_UNPADDED else -(-size // _VECTOR) * _VECTOR)

    # Rows stay where they are until the end, since moving them costs as much as the elimination.
    def eliminate(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        table, free, rows, sign = carry
        column = materialize(at(table, k, 1))
        p = jnp.argmax(jnp.where(free, jnp.abs(column), -1.0))
        pivot = at(column, p)
        row = materialize(jnp.where(across == k, 1.0, at(table, p)) * materialize(1 / pivot))
        cleared = jnp.where(across == k, 0.0, table) - column[:, None] * row
        table = materialize(jnp.where((index == p)[:, None], row, cleared))
        return table, free & (index != p), jnp.where(index == k, p, rows), sign * jnp.sign(pivot)

    start = (jnp.pad(matrix, [(0, 0), (0, len(across) - size)]), index >= 0, index, jnp.ones(()))
    table, _, rows, sign = lax.fori_loop(0, size, eliminate, start)
    inversions = ((rows[:, None] > rows) & (index[:, None] < index)).sum()
    return materialize(take(table[:, :size], rows)), rows, sign * (1 - 2 * (inversions & 1))
