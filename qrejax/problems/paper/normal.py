"""The paper's baseline: an unknown for every reduced pure strategy."""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Equations, Point, Shift
from qrejax.games.reduced import choices
from qrejax.games.structure import Structure
from qrejax.problems.paper.base import PaperProblem, Sequences
from qrejax.segments import Segments

Strategies = Float[Array, " strategies"]


class _Incidence(NamedTuple):
    """The pairs of a strategy and a sequence that it plays, grouped either way; and strategies by player."""

    strategies: Segments
    sequences: Segments
    players: Segments


@lru_cache(maxsize=8)
def _incidence(structure: Structure) -> _Incidence:
    tables = choices(structure)
    played = [table < structure.num_sequences for table in tables]
    lengths = np.concatenate([own.sum(1) for own in played])
    sequences = np.concatenate([table[own] for table, own in zip(tables, played, strict=True)])
    return _Incidence(
        Segments(np.repeat(np.arange(len(lengths)), lengths), len(lengths)),
        Segments(sequences, structure.num_sequences),
        Segments(np.repeat(np.arange(len(tables)), list(map(len, tables))), len(tables)),
    )


class NormalForm(PaperProblem):
    """Equation (3), with the reference of (16). Sigma underflows, so x is its logarithm."""

    @property
    def num_multipliers(self) -> int:
        return self.structure.num_players

    def _by_strategy(self, values: Sequences) -> Strategies:
        pairs = _incidence(self.structure)
        return pairs.strategies.sum(pairs.sequences.spread(values))

    def printed_residual(self, point: Point, shift: Shift) -> Equations:
        """A strategy's payoff leaves out what its player earns without moving, which nu absorbs."""
        pairs, (x, nu, t) = _incidence(self.structure), self.split(point)
        g = self.g(pairs.sequences.sum(pairs.strategies.spread(jnp.exp(x))))
        payoff = self._by_strategy((1 - t) * g - self.perturbation(t, shift))
        stationarity = payoff - t * (x - self.first_x()) - t - pairs.players.spread(nu)
        return jnp.concatenate([stationarity, pairs.players.sum(jnp.exp(x)) - 1])

    residual = printed_residual

    def first_x(self) -> Strategies:
        return self._by_strategy(self.log_reference)

    def log_behavior(self, point: Point) -> Sequences:
        pairs = _incidence(self.structure)
        log_plan = pairs.sequences.logsumexp(pairs.strategies.spread(self.split(point)[0]))
        return self.structure.forest.sets.log_softmax(log_plan)

    def scaled_x(self, x: Strategies) -> Strategies:
        return jnp.arcsinh(x)

    def unscaled_x(self, scaled: Strategies) -> Strategies:
        return jnp.sinh(scaled)
