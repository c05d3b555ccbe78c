"""Normal-form QRE in a payoff table, where the Jacobian has a closed form."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qrejax.backends import materialize
from qrejax.continuation.homotopy import JacobianCache, Point, Scalar, Shift
from qrejax.games import payoffs, tables
from qrejax.games.model import TableModel, Vector
from qrejax.linalg import Factorization, dense
from qrejax.problems.dense_newton import Columns, Held
from qrejax.problems.logit import NormalFormLogit
from qrejax.problems.problem import LinearSolver
from qrejax.segments import append, matvec

Marked = Bool[Array, " strategies"]

_WORTH_CACHING = 4
"""How many times as large as the Jacobian a table must be for a CPU to carry that from step to step."""


class TableLogit(NormalFormLogit):
    """The same residual; its Jacobian takes one pass over the table instead of one for each column."""

    model: TableModel

    def _derivatives(self, mixed: Vector) -> tuple[list[dict[int, Array]], list[Array]]:
        return tables.derivatives(self.model.shape, self.model.payoff_weights, mixed)

    def _jacobian(self, point: Point, kept: Callable[[int, Array], Array]) -> tuple[Array, Vector]:
        """Block by block, with the columns that are `kept` of each player's. The values come with it."""
        shape, mixed = self.model.shape, jnp.exp(point[:-1])
        derivatives, values = self._derivatives(mixed)
        weights = jnp.split(-point[-1] * mixed, np.cumsum(shape)[:-1])

        def block(i: int, j: int) -> Array:
            whole = jnp.eye(shape[i]) if i == j else derivatives[i][j] * weights[j]
            return kept(j, whole[1:] - whole[:1])

        players = range(len(shape))
        rows = [[*(block(i, j) for j in players), (values[i][0] - values[i][1:])[:, None]] for i in players]
        return materialize(jnp.block(rows)), jnp.concatenate(values)

    def columns(self, point: Point, shift: Shift, held: Held) -> Columns:
        swapped = jnp.split(held, np.cumsum(np.array(self.model.shape) - 1)[:-1])
        return self._jacobian(point, lambda j, block: jnp.where(swapped[j], block[:, :1], block[:, 1:]))[0]

    def jacobian_cache(self, point: Point) -> JacobianCache:
        """A product with it saves a CPU a pass over a large table, and an accelerator several kernels."""
        is_large = self.model.payoff_weights.size >= _WORTH_CACHING * len(point) ** 2
        is_worth_it = is_large or self.solver is LinearSolver.INVERSE
        return self._jacobian(point, lambda j, block: block) if is_worth_it else None

    def gap(self, point: Point, cache: JacobianCache = None) -> Scalar:
        if cache is None:
            return super().gap(point)
        return payoffs.regret_given(self.structure, append(jnp.exp(point[:-1]), 1.0), cache[1]).max()

    def factor(self, point: Point, shift: Shift, normal: Point) -> Factorization:
        if self.solver is not LinearSolver.ONE_PLAYER:
            return super().factor(point, shift, normal)
        mixed = jnp.exp(point[:-1])
        derivatives, values = self._derivatives(mixed)
        weights = jnp.split(-point[-1] * mixed, self.model.shape[:1])
        couplings = [derivatives[0][1] * weights[1], derivatives[1][0] * weights[0]]
        return _substituted(couplings, [-own for own in values], point, normal)


def _substituted(couplings: list[Array], drifts: list[Array], point: Point, normal: Point) -> Factorization:
    """Of two players, i has the equations d_i + couplings[i] d_j + drifts[i] d_lambda, each less the first.

    So the player with more strategies is eliminated with no pivot. Each player's likeliest strategy is held
    still. Lambda and the border take the column and the row that this frees.
    """
    first = len(drifts[0])
    gone, kept = (0, 1) if first >= len(drifts[1]) else (1, 0)
    logs, normals = jnp.split(point[:-1], [first]), jnp.split(normal[:-1], [first])
    mixed, held = [materialize(jnp.exp(x)) for x in logs], [materialize(_likeliest(x)) for x in logs]
    borders = [own - weights * own.sum() for own, weights in zip(normals, mixed, strict=True)]
    slot = held[kept]

    upper = materialize(_less_held(jnp.where(slot, drifts[gone][:, None], couplings[gone]), held[gone]))
    lower = materialize(jnp.where(slot[:, None], borders[gone], _less_held(couplings[kept], slot)))
    corner = jnp.where(slot, _less_held(drifts[kept], slot)[:, None], np.eye(len(slot)))
    corner = jnp.where(slot[:, None], jnp.where(slot, normal[-1], borders[kept]), corner)
    solve_kept, sign = dense.factor(corner - dense.product(lower, upper))

    def solve(rhs: Array, last: Array) -> Array:
        rows = [jnp.pad(own, (1, 0)) for own in jnp.split(rhs, [first - 1])]
        sides = [materialize(_less_held(own, marked)) for own, marked in zip(rows, held, strict=True)]
        reduced = materialize(jnp.where(slot, last, sides[kept]) - matvec(lower, sides[gone]))
        found = materialize(solve_kept(reduced))
        moves = {gone: materialize(sides[gone] - matvec(upper, found)), kept: jnp.where(slot, 0.0, found)}
        centred = [moves[i] - (mixed[i] * moves[i]).sum() for i in range(2)]
        return jnp.concatenate([*centred, jnp.where(slot, found, 0.0).sum(keepdims=True)])

    return Factorization(solve, sign)


def _likeliest(logs: Float[Array, " strategies"]) -> Marked:
    index = np.arange(len(logs), dtype=float)
    return index == jnp.where(logs == logs.max(), index, 0.0).max()


def _less_held(rows: Float[Array, "strategies *rest"], held: Marked) -> Float[Array, "strategies *rest"]:
    return rows - materialize(jnp.where(held.reshape(-1, *[1] * (rows.ndim - 1)), rows, 0.0).sum(0))
