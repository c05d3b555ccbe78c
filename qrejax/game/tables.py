"""Gains in a payoff table and their slopes, by tensor contraction."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_MAX_FUSED = 4095
"""Smaller contractions are written as sums, which fuse; larger ones are left to the matrix library."""


def _weigh_front(table: Array, strategies: Sequence[Array]) -> Array:
    for strategy in strategies:
        table = table.reshape(len(strategy), -1)
        table = (strategy[:, None] * table).sum(0) if table.size <= _MAX_FUSED else strategy @ table
    return table.ravel()


def _weigh_back(table: Array, strategies: Sequence[Array]) -> Array:
    if not strategies:
        return table.ravel()
    # One long product vectorizes; several short ones do not.
    weights = strategies[0]
    for strategy in strategies[1:]:
        weights = (weights[:, None] * strategy).ravel()
    table = table.reshape(-1, len(weights))
    return (table * weights).sum(1) if table.size <= _MAX_FUSED else table @ weights


def _keep(table: Array, strategies: Sequence[Array], player: int) -> Array:
    """Weigh every axis but `player`'s by its strategy."""
    return _weigh_back(_weigh_front(table, strategies[:player]), strategies[player + 1 :])


def _split(shape: tuple[int, ...], mixed: Array) -> list[Array]:
    return jnp.split(mixed, np.cumsum(shape)[:-1])


def gains(
    shape: tuple[int, ...], stakes: Float[Array, "players cells"], mixed: Float[Array, " strategies"]
) -> Float[Array, " strategies"]:
    """Each pure strategy's payoff against the other players' mixed strategies."""
    strategies = _split(shape, mixed)
    return jnp.concatenate([_keep(stakes[i], strategies, i) for i in range(len(shape))])


def slopes(
    shape: tuple[int, ...], stakes: Float[Array, "players cells"], mixed: Float[Array, " strategies"]
) -> tuple[Float[Array, "strategies strategies"], Float[Array, " strategies"]]:
    """What each gain changes by when another player switches to a pure strategy; and the gains."""
    strategies, rows, earned = _split(shape, mixed), [], []
    for i, own in enumerate(shape):
        others = strategies[:i] + strategies[i + 1 :]
        # The player's own axis goes last, where it is carried through every contraction.
        table = stakes[i].reshape(math.prod(shape[:i]), own, -1).transpose(0, 2, 1)
        blocks = []
        for j, strategy in enumerate(others):
            block = table.reshape(len(strategy), -1, own)
            blocks.append(_weigh_middle(block, others[j + 1 :]))
            table = _weigh_front(table, [strategy])
        earned.append(table.ravel())
        blocks = [block.T - earned[-1][:, None] for block in blocks]
        rows.append(jnp.concatenate([*blocks[:i], jnp.zeros((own, own)), *blocks[i:]], axis=1))
    return jnp.concatenate(rows), jnp.concatenate(earned)


def _weigh_middle(table: Array, strategies: Sequence[Array]) -> Array:
    for strategy in strategies:
        table = table.reshape(len(table), len(strategy), -1)
        table = sum(strategy[k] * table[:, k] for k in range(len(strategy))) if len(strategy) <= 8 else jnp.einsum("k,jkr->jr", strategy, table)
    return table.reshape(len(table), -1)
