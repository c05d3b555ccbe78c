"""Gains in a payoff table, by tensor contraction."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def gains(
    shape: tuple[int, ...], stakes: Float[Array, "players cells"], mixed: Float[Array, " strategies"]
) -> Float[Array, " strategies"]:
    """Each pure strategy's payoff against the other players' mixed strategies."""
    strategies = jnp.split(mixed, np.cumsum(shape)[:-1])
    earned = []
    for player in range(len(shape)):
        table = stakes[player]
        for other in range(player):
            table = strategies[other] @ table.reshape(shape[other], -1)
        for other in range(len(shape) - 1, player, -1):
            table = table.reshape(-1, shape[other]) @ strategies[other]
        earned.append(table)
    return jnp.concatenate(earned)
