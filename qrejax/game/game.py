"""The compiled game that users hold."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qrejax.game.labels import Labels
from qrejax.game.structure import Structure


class Game(eqx.Module):
    """A finite game with perfect recall, in the sequence form."""

    payoffs: Float[Array, "*outcomes players"]
    chance: Float[Array, " chance"]
    _structure: Structure = eqx.field(static=True)
    _labels: Labels = eqx.field(static=True)

    @staticmethod
    def from_arrays(*tables: ArrayLike) -> "Game":
        payoffs = jnp.stack([jnp.asarray(table, float) for table in tables], -1)
        shape = payoffs.shape[:-1]
        actions = tuple(str(a + 1) for size in shape for a in range(size))
        labels = Labels("", ("",) * len(shape), ("",) * len(shape), actions)
        return Game(payoffs, jnp.zeros(0), Structure(shape=shape), labels)

    def with_payoffs(self, payoffs: ArrayLike) -> "Game":
        return Game(jnp.asarray(payoffs, float), self.chance, self._structure, self._labels)
