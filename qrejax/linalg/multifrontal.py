"""The numeric half of the sparse solve: a loop over batches of fronts for each stage of a layout."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from qrejax.linalg import Solve
from qrejax.linalg.layout import Batches, Layout
from qrejax.linalg.partial import Factors, eliminate
from qrejax.segments import Indices, append, take


def factor(layout: Layout, values: Float[Array, " entries"]) -> tuple[Solve, Float[Array, " slots"]]:
    """A solve with the matrix of these entries, and numbers whose product is its determinant."""
    factors = _factor(layout, lax.stop_gradient(values))
    rows, columns = layout.pattern.rows, layout.pattern.columns

    # JAX's own transpose of the loops would clear a whole vector in each turn.
    def solve(rhs: Array) -> Array:
        return lax.custom_linear_solve(
            lambda vector: _add(jnp.zeros_like(vector), rows, values * take(vector, columns)),
            rhs,
            lambda _, b: _substitute(layout, factors, b),
            lambda _, b: _substitute(layout, [stage.transposed() for stage in factors], b),
        )

    return solve, jnp.concatenate([stage.diagonal.ravel() for stage in factors])


def _add(target: Array, indices: Indices, values: Array) -> Array:
    return target.at[indices].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _window(values: Array, start: Indices, shape: tuple[int, ...]) -> Array:
    flat = lax.dynamic_slice(values, (start,), (math.prod(shape),), allow_negative_indices=False)
    return flat.reshape(shape)


def _times(matrices: Float[Array, "m n lanes"], vectors: Float[Array, "n lanes"]) -> Float[Array, "m lanes"]:
    if matrices.shape[-1] == 1:
        return (matrices * vectors[None]).sum(1)
    # XLA hands a plain sum to a library, which first needs the batch copied and is several times slower.
    return lax.reduce(matrices * vectors[None], np.zeros((), matrices.dtype), lambda a, b: a - (-b), (1,))


@partial(jax.jit, static_argnums=0)
def _factor(layout: Layout, values: Array) -> list[Factors]:
    def step(pool: Array, batch: Batches) -> tuple[Array, Factors]:
        size, lanes = batch.slots.shape
        fronts = _window(pool, batch.pool_start, (size, size, lanes))
        factors, schur = eliminate(fronts, size - len(batch.parent_rows))
        return _add(pool, batch.parent_rows[:, None] + batch.parent_columns[None], schur), factors

    pool = _add(jnp.zeros(layout.pool_size), layout.entries, values)
    pool = _add(pool, layout.ones, jnp.ones(len(layout.ones)))
    stages = []
    for stage in layout.stages:
        pool, factors = lax.scan(step, pool, stage)
        stages.append(factors)
    return stages


@partial(jax.jit, static_argnums=0)
def _substitute(layout: Layout, factors: list[Factors], rhs: Array) -> Array:
    def forward(vector: Array, batch: tuple[Indices, Array]) -> tuple[Array, None]:
        slots, lower = batch
        own = _window(vector, slots[0, 0], lower.shape[1:])
        return _add(vector, slots[len(own) :], _times(lower, own)), None

    def backward(vector: Array, batch: tuple[Indices, Array]) -> tuple[Array, None]:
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
