"""The Newton matrices of the logit systems, made sparse by more unknowns.

The unknowns are the changes in each sequence's log plan p, in each set's value v, and in lambda. The rows
are one for each action, one for each set that keeps its probabilities' sum, and the border. Action a of
set I has the row  p_a - p_(parent of I) + v_I - (terms that differ between the systems).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from qrejax.game import payoffs
from qrejax.game.segments import append, take
from qrejax.game.structure import Structure

_NONE = -1


class Term(NamedTuple):
    """Entries of the matrix, which add up where they meet. Those in row or column -1 are left out."""

    rows: Int[np.ndarray, " n"]
    columns: Int[np.ndarray, " n"]
    values: Float[Array, " n"]


class Lifted(NamedTuple):
    """All but the border row."""

    terms: list[Term]
    centred: bool  # whether the right-hand side must have a mean of 0 under each set's behavior


def sequence_jacobian(
    structure: Structure,
    stakes: Float[Array, "players terminals"],
    log_behavior: Float[Array, " sequences"],
    lam: Float[Array, ""],
) -> Lifted:
    forest = structure.forest
    plan = jnp.exp(forest.down(log_behavior))
    reach = payoffs.of_others([take(plan, own) for own in structure.terminal_sequences.T], product=True)
    earned = (stakes * jnp.stack(reach)).ravel()
    terms = _tree_terms(
        structure, jnp.exp(log_behavior), jnp.ones(forest.num_sets), structure.ending.sum(earned)
    )
    return Lifted([*terms, _terminal_term(structure, -lam * earned)], centred=False)


def agent_jacobian(
    structure: Structure,
    earned: Float[Array, "players terminals"],
    node_beliefs: Float[Array, " decisions"],
    links: Float[Array, " sets"],
    action_values: Float[Array, " sequences"],
    log_behavior: Float[Array, " sequences"],
    lam: Float[Array, ""],
) -> Lifted:
    """`earned` is each terminal's payoff times its probability, given the player's last set.

    Let A be lambda times each action's advantage over its set's value. Then v_I + sum_a b_a A_a p_a is
    lambda times the change in the set's unconditional value, over its reach. The reach itself, a mean of
    the others' plans over the set's nodes, moves the row of a by A_a times the change in its logarithm.
    """
    forest, tree = structure.forest, structure.tree
    behavior = jnp.exp(log_behavior)
    advantage = action_values - forest.sets.spread(forest.sets.sum(behavior * action_values))
    continuation = Term(
        _plan_index(structure, forest.parent[forest.set_of]),
        np.arange(forest.num_sequences),
        -lam * forest.sets.spread(links) * behavior * advantage,
    )

    moved = np.flatnonzero(tree.mover[tree.parent[1:]] >= 0) + 1
    node = tree.parent[moved]
    action = forest.first[tree.infoset[node]] + tree.branch[moved]
    edge, others = _opposing(structure, node, tree.mover[node])
    weight = take(node_beliefs, np.searchsorted(structure.decisions, node)[edge])
    reach = Term(action[edge], others, lam * take(advantage, action[edge]) * weight)

    terms = _tree_terms(structure, behavior, links, advantage)
    return Lifted(
        [*terms, continuation, reach, _terminal_term(structure, -lam * earned.ravel())], centred=True
    )


def border(structure: Structure, normal: Float[Array, " sequences+1"]) -> Term:
    forest = structure.forest
    on_plans = normal - append(forest.children.sum(forest.sets.sum(normal[:-1])), 0.0)
    last = forest.num_sequences + forest.num_sets
    return Term(np.full(len(normal), last), np.append(np.arange(forest.num_sequences), last), on_plans)


def count_pairs(structure: Structure) -> int:
    """A bound on the entries that couple two players, which grow as the square of the players."""
    return int(((structure.node_sequences != structure.num_sequences).sum(1) ** 2).sum())


def _plan_index(structure: Structure, sequences: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """The empty sequence has neither an unknown nor a row."""
    return np.where(sequences == structure.num_sequences, _NONE, sequences)


def _tree_terms(
    structure: Structure,
    behavior: Float[Array, " sequences"],
    links: Float[Array, " sets"],
    gains: Float[Array, " sequences"],
) -> list[Term]:
    """The entries within each player's own tree, and lambda's column."""
    forest = structure.forest
    actions, sets = np.arange(forest.num_sequences), forest.num_sequences + np.arange(forest.num_sets)
    parent, ones = _plan_index(structure, forest.parent), jnp.ones(forest.num_sequences)
    return [
        Term(actions, actions, ones),
        Term(actions, parent[forest.set_of], -ones),
        Term(actions, sets[forest.set_of], ones),
        Term(parent, sets, -links),
        Term(actions, np.full_like(actions, forest.num_sequences + forest.num_sets), -gains),
        Term(sets[forest.set_of], actions, behavior),
        Term(sets, parent, -jnp.ones(forest.num_sets)),
    ]


def _terminal_term(structure: Structure, weights: Float[Array, " players*terminals"]) -> Term:
    """What a player earns at a terminal moves with the log plan of each other player."""
    own = structure.terminal_sequences.T.ravel()
    played = np.flatnonzero(own != structure.num_sequences)
    player, terminal = np.divmod(played, structure.num_terminals)
    pair, others = _opposing(structure, structure.terminals[terminal], player)
    return Term(own[played[pair]], others, take(weights, played[pair]))


def _opposing(
    structure: Structure, nodes: Int[np.ndarray, " n"], players: Int[np.ndarray, " n"]
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Each k, paired with each sequence by which a player other than `players[k]` reaches `nodes[k]`."""
    indices, sequences = [], []
    for other, reaching in enumerate(structure.node_sequences.T):
        indices.append(np.flatnonzero((reaching[nodes] != structure.num_sequences) & (players != other)))
        sequences.append(reaching[nodes[indices[-1]]])
    return np.concatenate(indices), np.concatenate(sequences)
