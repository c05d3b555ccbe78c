"""What plans earn: each sequence's value, expected payoffs, and regret by exact best response."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from qrejax.games import tables
from qrejax.games.forest import best
from qrejax.games.structure import Structure
from qrejax.precision import EPSILON
from qrejax.segments import take

_SLIGHT = 1e-9


class Units(NamedTuple):
    """The affine map that takes the user's payoffs to a widest range of 1, centred on 0."""

    scale: Float[Array, ""]
    offset: Float[Array, " players"]


def units_of(payoffs: Float[Array, "*outcomes players"]) -> Units:
    flat = lax.stop_gradient(payoffs).reshape(-1, payoffs.shape[-1])
    # One pass for both, which also keeps XLA from calling a library.
    ends = (jnp.array(jnp.inf, flat.dtype), jnp.array(-jnp.inf, flat.dtype))
    low, high = lax.reduce((flat, flat), ends, lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])), (0,))
    widest = (high - low).max()
    return Units(jnp.where(widest == 0, 1.0, widest), low + (high - low) / 2)


def is_constant_sum(payoffs: Float[Any, "*outcomes 2"]) -> Bool[Any, ""]:
    """To within the payoffs' rounding, if that is slight beside their range. NumPy arrays stay in NumPy."""
    first, totals = payoffs[..., 0], payoffs[..., 0] + payoffs[..., 1]
    spread = totals.max() - totals.min()
    return (spread <= 8 * EPSILON * abs(payoffs).max()) & (spread <= _SLIGHT * (first.max() - first.min()))


def chance_edges(structure: Structure, chance: Float[Array, " chance"]) -> Float[Array, " edges"]:
    """The probability of each chance edge. Normalizing here keeps derivatives on the simplex."""
    lotteries = structure.chance.lotteries
    return take(chance / lotteries.spread(lotteries.sum(chance)), structure.chance.edge_action)


def payoff_weights_of(
    structure: Structure, payoffs: Float[Array, "*outcomes players"], chance: Float[Array, " chance"]
) -> Float[Array, "players terminals"]:
    """Payoffs times the probability that chance plays toward their terminal.

    A table's are in the layout that `tables` contracts.
    """
    if structure.shape is not None:
        return tables.own_axis_last(payoffs.reshape(structure.payoff_shape))
    payoff_weights = payoffs.reshape(-1, structure.num_players).T
    if structure.num_chance_actions == 0:
        return payoff_weights
    if structure.chance is None:
        return payoff_weights * chance
    reach = structure.chance.down(chance_edges(structure, chance), product=True)
    return payoff_weights * take(reach, structure.chance.terminal_edge)


def of_others(values: list[Array], *, product: bool) -> list[Array]:
    """For each player, the sum or product of the other players' values, with no cancellation."""
    combine = jnp.multiply if product else jnp.add
    before = [jnp.full_like(values[0], float(product))]
    after = before[:]
    for first, last in zip(values[:-1], values[:0:-1], strict=True):
        before.append(combine(before[-1], first))
        after.append(combine(after[-1], last))
    return [combine(a, b) for a, b in zip(before, after[::-1], strict=True)]


def earnings(
    structure: Structure,
    payoff_weights: Float[Array, "players terminals"],
    plan: Float[Array, " sequences+1"],
) -> Float[Array, "players terminals"]:
    """A tree's payoff weights, times the probability that the other players lead to each terminal."""
    return payoff_weights * jnp.stack(
        of_others([take(plan, own) for own in structure.terminal_sequences.T], product=True)
    )


def action_values(
    structure: Structure,
    payoff_weights: Float[Array, "players terminals"],
    plan: Float[Array, " sequences+1"],
) -> Float[Array, " sequences"]:
    """What each sequence earns, at the terminals where it is its player's last, against `plan`."""
    if structure.shape is not None:
        return tables.action_values(structure.shape, payoff_weights, plan[:-1])
    return structure.ending.sum(earnings(structure, payoff_weights, plan).ravel())


def expected_payoffs(
    structure: Structure,
    payoff_weights: Float[Array, "players terminals"],
    plan: Float[Array, " sequences+1"],
) -> Float[Array, " players"]:
    if structure.shape is not None:
        return structure.players.sum(plan[:-1] * action_values(structure, payoff_weights, plan))
    return (payoff_weights * take(plan, structure.terminal_sequences.T).prod(0)).sum(1)


def regret(
    structure: Structure,
    payoff_weights: Float[Array, "players terminals"],
    behavior: Float[Array, " sequences"],
) -> Float[Array, " players"]:
    """The most that each player can gain by deviating alone."""
    plan = structure.forest.down(behavior, product=True)
    return regret_given(structure, plan, action_values(structure, payoff_weights, plan))


def regret_given(
    structure: Structure, plan: Float[Array, " sequences+1"], action_values: Float[Array, " sequences"]
) -> Float[Array, " players"]:
    forest = structure.forest
    values = forest.up(action_values, best)
    # The loss of each action against the best one, summed along play, has no cancellation.
    return structure.players.sum(plan[:-1] * (forest.sets.spread(forest.sets.max(values)) - values))
