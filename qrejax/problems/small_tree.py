"""Normal-form QRE in a tree that is solved densely, with each entry of the Jacobian listed as a short sum."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from qrejax.continuation.homotopy import Equations, Point, Shift
from qrejax.games import payoffs
from qrejax.games.model import OutcomeModel
from qrejax.games.padded import PaddedStructure, filled
from qrejax.games.structure import Structure
from qrejax.problems.dense_newton import Columns, Held, free
from qrejax.problems.logit import NormalFormLogit
from qrejax.segments import Segments, take

_MAX_SEQUENCES = 128
_MAX_TERMS = 1 << 16


class Terms(NamedTuple):
    """What a player earns at a terminal enters some equations, and moves with the others' actions."""

    own: Float[Any, "sequences equations"]  # the equations' derivatives at lambda = 0
    earning: Int[Any, " terms"]  # a position in a (players, terminals) array
    sign: Float[Any, " terms"]
    entry: Int[Any, " terms"]  # a position in the transposed Jacobian, whose last row is for lambda


@lru_cache(maxsize=16)
def _list_terms(structure: Structure) -> Terms:
    forest, size = structure.forest, structure.num_sequences
    ends = structure.terminal_sequences.T
    # A set's parent comes before it, so one pass each way finishes a sweep.
    on_way, totals = np.eye(size + 1, dtype=bool), np.eye(size + 1)
    for action in range(size):
        on_way[action] |= on_way[forest.parent[forest.set_of[action]]]
    for first, parent in zip(forest.first[::-1], forest.parent[::-1], strict=True):
        totals[parent] += totals[first]
    own = (totals[forest.later] - totals[forest.first_of_later]).T
    own[-1], on_way[:, -1] = 0, True
    is_others = np.append(structure.sequence_player, -1) != np.arange(len(ends))[:, None, None]
    moved_by = on_way[ends].any(0) & is_others
    earning, equation = np.nonzero(own[ends.ravel()])
    term, action = np.nonzero(moved_by.reshape(-1, size + 1)[earning])
    earning, equation = earning[term], equation[term]
    return Terms(own[:-1], earning, own[ends.ravel()[earning], equation], action * own.shape[1] + equation)


def padded_terms(structure: Structure, padded: PaddedStructure) -> Terms:
    """The structure's terms, at their places in its padded form. Each size of their `room` is a program."""
    forest, (equations, _, terminals, _, _) = padded.forest, padded.size_class
    terms, room = _list_terms(structure), 16 * terminals
    while room < len(terms.sign):
        room *= 4
    own = np.eye(padded.num_sequences)
    own = own[:, forest.later] - own[:, forest.first_of_later]
    own[: len(terms.own), : terms.own.shape[1]] = terms.own
    player, terminal = np.divmod(terms.earning, structure.num_terminals)
    action, equation = np.divmod(terms.entry, max(terms.own.shape[1], 1))
    entry = np.where(action == structure.num_sequences, len(own), action) * equations + equation
    earning, sign = filled(player * terminals + terminal, room, 0), filled(terms.sign, room, 0.0, float)
    return Terms(own, earning, sign, filled(entry, room, 0))


class TreeLogit(NormalFormLogit):
    """A tree with too many terms to compile in takes its Jacobian from automatic differentiation."""

    model: OutcomeModel

    @property
    def _terms(self) -> Terms | None:
        structure = self.structure
        if structure.num_sequences > _MAX_SEQUENCES or structure.terminal_sequences.size > _MAX_TERMS:
            return None
        terms = _list_terms(structure)
        return terms if terms.own.size and len(terms.sign) <= _MAX_TERMS else None

    def _transposed_jacobian(self, terms: Terms, point: Point) -> Float[Array, "point equations"]:
        sets, entries = self.structure.forest.sets, Segments(terms.entry, len(point) * terms.own.shape[1])
        earned = payoffs.earnings(self.structure, self.model.payoff_weights, self.model.plan(point[:-1]))
        sums = entries.sum(take(earned.ravel(), terms.earning) * terms.sign).reshape(len(point), -1)
        derivatives = terms.own - point[-1] * sums[:-1]
        # The residual sees x through log_softmax.
        derivatives -= jnp.exp(point[:-1])[:, None] * sets.spread(sets.sum(derivatives))
        return jnp.concatenate([derivatives, -sums[-1:]])

    def columns(self, point: Point, shift: Shift, held: Held) -> Columns:
        if (terms := self._terms) is None:
            return super().columns(point, shift, held)
        transposed = self._transposed_jacobian(terms, point)
        return jnp.concatenate([free(self.structure.forest, held, transposed[:-1]), transposed[-1:]]).T


class ListedLogit(TreeLogit):
    """A padded tree that brings its terms as data. Dense products replace its sweeps, which are scatters."""

    @property
    def _terms(self) -> Terms:
        return self.structure.terms  # type: ignore[attr-defined]

    def residual(self, point: Point, shift: Shift) -> Equations:
        x = self.log_behavior(point)
        return (x - self.log_reference - shift - point[-1] * self.model.action_values(x)) @ self._terms.own

    def jacobian_cache(self, point: Point) -> tuple[Array]:
        return (self._transposed_jacobian(self._terms, point).T,)
