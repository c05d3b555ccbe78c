"""From a game's arrays to the model that suits its kind."""

from jaxtyping import Array, Float

from qrejax.games.beliefs import BeliefModel, chance_logs
from qrejax.games.bundles import BundledModel, bundled_weights, bundles_of
from qrejax.games.model import Model, OutcomeModel, TableModel, TreeModel
from qrejax.games.padded import PaddedStructure
from qrejax.games.payoffs import payoff_weights_of, units_of
from qrejax.games.populations.structure import PopulationModel, PopulationStructure
from qrejax.games.structure import Structure


def model_of(
    structure: Structure,
    payoffs: Float[Array, "*outcomes players"],
    chance: Float[Array, " chance"],
    *,
    beliefs: bool = False,
) -> Model:
    """With simultaneous moves there is nothing to believe, so `beliefs` matters only in a tree."""
    if isinstance(structure, PopulationStructure):
        valuation = structure.valuation(payoffs, chance)
        return PopulationModel(structure, valuation.scale, valuation)
    scale, offset = units_of(payoffs)
    scaled = (payoffs - offset) / scale
    weights = payoff_weights_of(structure, scaled, chance)
    fields = structure, scale, weights, offset
    if structure.shape is not None:
        return TableModel(*fields)
    if beliefs:
        return BeliefModel(*fields, scaled.T, chance_logs(structure, chance))
    if isinstance(structure, PaddedStructure):
        return OutcomeModel(*fields)
    if (pairs := bundles_of(structure)) is not None:
        return BundledModel(*fields, bundled_weights(pairs, weights))
    return TreeModel(*fields)
