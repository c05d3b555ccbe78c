"""The numeric half of the sparse solve: a loop over batches of fronts for each stage of a layout."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.game.segments import Indices, append, take
from qrejax.linalg.dense import Solve
from qrejax.linalg.layout import Batches, Layout
from qrejax.linalg.partial import eliminate


class _Factors(NamedTuple):
    """One stage's share of the factorization: see `Eliminated`."""

    upper: Float[Array, "batches lanes pivots size"]
    lower: Float[Array, "batches lanes boundary pivots"]

    def transposed(self) -> "_Factors":
        inverse, right = jnp.split(self.upper, [self.upper.shape[-2]], -1)
        return _Factors(jnp.concatenate([inverse.mT, self.lower.mT], -1), right.mT)


def factor(layout: Layout, values: Float[Array, " entries"]) -> tuple[Solve, Float[Array, ""]]:
    """A function that solves with the matrix that has these entries, and the sign of its determinant."""
    factors, sign = _factor(layout, lax.stop_gradient(values))

    def multiply(vector: Array) -> Array:
        return _add(
            jnp.zeros_like(vector), layout.pattern.rows, values * take(vector, layout.pattern.columns)
        )

    # JAX's own transpose of the loops would clear a whole vector in each turn.
    def solve(rhs: Array) -> Array:
        return lax.custom_linear_solve(
            multiply,
            rhs,
            lambda _, b: _substitute(layout, factors, b),
            lambda _, b: _substitute(layout, [stage.transposed() for stage in factors], b),
        )

    return solve, sign


def _add(target: Array, indices: Indices, values: Array) -> Array:
    return target.at[indices].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _times(matrices: Float[Array, "lanes m n"], vectors: Float[Array, "lanes n"]) -> Float[Array, "lanes m"]:
    return (matrices * vectors[:, None]).sum(2)


@partial(jax.jit, static_argnums=0)
def _factor(layout: Layout, values: Array) -> tuple[list[_Factors], Array]:
    def step(pool: Array, batch: Batches) -> tuple[Array, tuple[_Factors, Array]]:
        lanes, size = batch.slots.shape
        fronts = lax.dynamic_slice_in_dim(
            pool, batch.pool_start, lanes * size**2, allow_negative_indices=False
        )
        done = eliminate(fronts.reshape(lanes, size, size), size - batch.parent_rows.shape[1])
        pool = _add(pool, batch.parent_rows[:, :, None] + batch.parent_columns[:, None], done.schur)
        return pool, (_Factors(done.upper, done.lower), done.sign)

    pool = _add(jnp.zeros(layout.pool_size), layout.entries, values)
    pool = _add(pool, layout.ones, jnp.ones(len(layout.ones)))
    factors, sign = [], jnp.ones(())
    for stage in layout.stages:
        pool, (done, signs) = lax.scan(step, pool, stage)
        factors.append(done)
        sign *= signs.prod()
    return factors, sign


@partial(jax.jit, static_argnums=0)
def _substitute(layout: Layout, factors: list[_Factors], rhs: Array) -> Array:
    def forward(vector: Array, batch: tuple[Array, Array]) -> tuple[Array, None]:
        slots, lower = batch
        lanes, _, pivots = lower.shape
        own = lax.dynamic_slice_in_dim(vector, slots[0, 0], lanes * pivots, allow_negative_indices=False)
        return _add(vector, slots[:, pivots:], _times(lower, own.reshape(lanes, pivots))), None

    def backward(vector: Array, batch: tuple[Array, Array]) -> tuple[Array, None]:
        slots, upper = batch
        own = _times(upper, take(vector, slots)).ravel()
        return lax.dynamic_update_slice(vector, own, (slots[0, 0],), allow_negative_indices=False), None

    vector = take(append(rhs, 0.0), layout.unknown)
    stages = list(zip(layout.stages, factors, strict=True))
    for stage, done in stages:
        vector = lax.scan(forward, vector, (stage.slots, done.lower))[0]
    for stage, done in reversed(stages):
        vector = lax.scan(backward, vector, (stage.slots, done.upper), reverse=True)[0]
    return take(vector, layout.slot)
