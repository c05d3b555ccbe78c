"""What a solver may ask of any game, so that it need not know which kind of game it has."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qrejax.games import payoffs
from qrejax.games.structure import Structure
from qrejax.segments import take

Vector = Float[Array, " sequences"]
Plan = Float[Array, " sequences+1"]


class Model(eqx.Module):
    """A game with its payoffs divided by `scale`, the widest range of any player's."""

    structure: Structure
    scale: Float[Array, ""]

    @abc.abstractmethod
    def action_values(self, log_behavior: Vector) -> Vector:
        """What each sequence earns against the others' play, where it is its player's last."""

    @abc.abstractmethod
    def expected_payoffs(self, log_behavior: Vector) -> Float[Array, " players"]:
        """In the user's units."""

    @abc.abstractmethod
    def is_finite(self, log_behavior: Vector) -> Bool[Array, ""]:
        """Whether no payoff is NaN or infinite, as far as can be seen from this profile."""

    @property
    def magnitude(self) -> Float[Array, ""] | float:
        """The size of the action values, and so of their rounding errors. It is at least 1."""
        return 1.0

    def plan(self, log_behavior: Vector) -> Plan:
        """The realization plan, with the empty sequence last."""
        return jnp.exp(self.structure.forest.down(log_behavior))

    def regret(self, log_behavior: Vector) -> Float[Array, " players"]:
        """The most that each player can gain by deviating alone."""
        return payoffs.regret_given(self.structure, self.plan(log_behavior), self.action_values(log_behavior))

    def conditional_regret(self, log_behavior: Vector) -> Float[Array, " sets"]:
        """What a player can gain once a set is reached. This default is for simultaneous moves."""
        return self.regret(log_behavior)


class OutcomeModel(Model):
    """A game that lists the payoffs of each outcome, so that values are multilinear in the plans."""

    payoff_weights: Float[Array, "players terminals"]  # centred payoffs, times chance's probabilities
    offset: Float[Array, " players"]

    def values_against(self, plan: Plan) -> Vector:
        return payoffs.action_values(self.structure, self.payoff_weights, plan)

    def action_values(self, log_behavior: Vector) -> Vector:
        return self.values_against(self.plan(log_behavior))

    def expected_payoffs(self, log_behavior: Vector) -> Float[Array, " players"]:
        centred = payoffs.expected_payoffs(self.structure, self.payoff_weights, self.plan(log_behavior))
        return centred * self.scale + self.offset

    def is_finite(self, log_behavior: Vector) -> Bool[Array, ""]:
        return jnp.isfinite(self.payoff_weights).all()


class TableModel(OutcomeModel):
    """Its payoff weights are in the layout that `tables` contracts."""

    @property
    def shape(self) -> tuple[int, ...]:
        assert self.structure.shape is not None
        return self.structure.shape


class Coupling(NamedTuple):
    """Parts of the values of the sequences `own`, each proportional to the plan of a sequence in `other`."""

    own: Int[np.ndarray, " n"]
    other: Int[np.ndarray, " n"]
    values: Float[Array, " n"]


class TreeModel(OutcomeModel):
    """A tree whose structure is known while tracing."""

    def couplings(self, plan: Plan) -> list[Coupling]:
        """The sparse derivative of the action values in the log plans."""
        return [self.coupling_of(payoffs.earnings(self.structure, self.payoff_weights, plan))]

    def coupling_of(self, earned: Float[Array, "players terminals"]) -> Coupling:
        structure = self.structure
        own = structure.terminal_sequences.T.ravel()
        played = np.flatnonzero(own != structure.num_sequences)
        player, terminal = np.divmod(played, structure.num_terminals)
        pair, others = structure.opposing_sequences(structure.terminals[terminal], player)
        return Coupling(own[played[pair]], others, take(earned.ravel(), played[pair]))
