"""The dense Newton solve of a residual that ignores a constant added within each information set."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qrejax.games.forest import Forest
from qrejax.linalg import Factorization, Point
from qrejax.segments import take

Columns = Float[Array, "equations equations+1"]
Held = Bool[Array, " equations"]
"""Of each action but a set's first: whether it is held still, so that the first takes its column."""


def _as_rows(vector: Array, like: Array) -> Array:
    return vector.reshape(-1, *[1] * (like.ndim - 1))


def free(forest: Forest, held: Held, rows: Float[Array, "sequences *rest"]) -> Array:
    """The rows of the actions that move."""
    return jnp.where(_as_rows(held, rows), take(rows, forest.first_of_later), take(rows, forest.later))


def factor(
    columns: Callable[[Held], Columns], forest: Forest, point: Point, normal: Point, how: Callable[..., Any]
) -> Factorization:
    """Hold each set's likeliest action still: holding one that dies out would cost the others' digits.

    `columns` gives the Jacobian's columns for the `free` actions and the parameter, at `point`, which is
    normalized, as are the directions returned. `how` is `dense.factor` or `dense.invert`.
    """
    sets, x = forest.sets, point[:-1]
    behavior, index = jnp.exp(x), np.arange(len(x))
    candidates = jnp.where(x == sets.spread(sets.max(x)), index.astype(float), 0.0)
    chosen = sets.spread(sets.max(candidates)).astype(int)
    likeliest = index == chosen
    held = take(likeliest, forest.later)
    # A set's first action takes the column of the one that is held.
    slot = jnp.maximum(jnp.where(forest.is_first > 0, chosen, index) - sets.ids - 1, 0)

    def expand(reduced: Array) -> Array:
        """From the free actions' moves to those of all actions. Each may be a row of a matrix."""
        moves = take(reduced, slot) * _as_rows(~likeliest, reduced)
        return jnp.concatenate([moves - sets.mean(_as_rows(behavior, reduced), moves), reduced[-1:]])

    border = free(forest, held, normal[:-1] - behavior * sets.spread(sets.sum(normal[:-1])))
    solve, sign = how(jnp.concatenate([columns(held), jnp.append(border, normal[-1])[None]]), expand)
    # A set's columns sum to zero, so each exchange turns the basis over.
    parity = jnp.where(held, -1.0, 1.0).prod()
    return Factorization(lambda rhs, last: solve(jnp.append(rhs, last)), sign * parity)
