"""The Newton solve of a large tree: a multifrontal factorization of the augmented system.

Pivoting is restricted, which at a large lambda can cost a single solve every digit. A solve whose answer
no Newton iteration will correct must therefore be refined.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from qrejax.continuation.homotopy import Point
from qrejax.games import limits
from qrejax.games.structure import Structure
from qrejax.linalg import Factorization, multifrontal
from qrejax.linalg.fronts import Pattern, find_fronts
from qrejax.linalg.layout import Layout, lay_out
from qrejax.linalg.schedule import schedule
from qrejax.problems import augmented
from qrejax.problems.augmented import ABSENT, Augmented, Term, Unknowns
from qrejax.segments import append, take


class Analysis(NamedTuple):
    """The symbolic factorization of one pattern of entries."""

    cost: float  # rough nanoseconds
    layout: Callable[[], Layout]


_analyses: WeakKeyDictionary[Structure, dict[bool, Analysis | None]] = WeakKeyDictionary()


def analysis_of(structure: Structure, agent: bool, terms: Callable[[], list[Term]]) -> Analysis | None:
    """Made once for each kind of QRE on a structure. None if the factors would not fit in memory."""
    known = _analyses.setdefault(structure, {})
    if agent not in known:
        fits = augmented.count_pairs(structure) <= limits.MAX_ENTRIES
        known[agent] = _analyse(structure, Unknowns(structure.forest), terms()) if fits else None
    return known[agent]


def lambda_for_factors(lam: Array) -> Array:
    """Where to factor, for Krylov refinement at `lam`.

    Beyond 3e6 these factors keep too few digits to be refined. Those made at a lambda over 30 times smaller
    than `lam` no longer lead refinement to the answer.
    """
    return jnp.maximum(jnp.minimum(lam, 3e6), lam / 30)


def solver(structure: Structure, matrix: Augmented, normal: Point) -> Factorization:
    """From the right-hand sides of the actions and the border to the changes in the log plans and lambda.

    The changes are in the order of `Unknowns.plan`, then lambda.
    """
    terms = augmented.bordered(structure.forest, matrix, normal)
    analysis, unknowns = analysis_of(structure, matrix.centred, lambda: terms), Unknowns(structure.forest)
    assert analysis is not None
    solve_all, diagonal = multifrontal.factor(analysis.layout(), jnp.concatenate([t.values for t in terms]))
    wanted = np.append(np.where(unknowns.plan == ABSENT, unknowns.lam + 1, unknowns.plan), unknowns.lam)

    def solve(rhs: Array, last: Array) -> Array:
        rows = [take(rhs, unknowns.actions), jnp.zeros(len(unknowns.sets)), jnp.reshape(last, 1)]
        return take(append(solve_all(jnp.concatenate(rows)), 0.0), wanted)

    return Factorization(solve, jnp.sign(diagonal).prod())


def factor(structure: Structure, matrix: Augmented, point: Point, normal: Point) -> Factorization:
    forest, behavior = structure.forest, jnp.exp(point[:-1])
    solve_plans, sign = solver(structure, matrix, normal)
    equation = np.full(forest.num_sequences, len(forest.later))
    equation[forest.later] = np.arange(len(forest.later))

    def solve(rhs: Array, last: Array) -> Array:
        rhs = take(append(rhs, 0.0), equation)
        if matrix.centred:
            rhs -= forest.sets.mean(behavior, rhs)
        found = solve_plans(rhs, last)
        moves = (found[:-2] - take(found, forest.parent[forest.set_of])) * matrix.stretch
        # The residual cannot see rounding errors in the normalization, so refinement would never mend them.
        return jnp.append(moves - forest.sets.mean(behavior, moves), found[-1])

    return Factorization(solve, sign)


def _analyse(structure: Structure, unknowns: Unknowns, terms: list[Term]) -> Analysis | None:
    set_of = np.searchsorted(unknowns.sets, structure.forest.set_of[unknowns.actions])
    depth = _shallowest_nodes(structure)[unknowns.sets]
    pattern = Pattern(
        np.concatenate([term.rows for term in terms]).astype(np.int32),
        np.concatenate([term.columns for term in terms]).astype(np.int32),
        block=np.concatenate([set_of, np.arange(len(unknowns.sets) + 1)]),
        # Lambda shares the top's front, where a fold then finds a pivot.
        rank=-np.append(depth, depth.min(initial=limits.MAX_NODES)),
    )
    fronts = find_fronts(pattern, limits.MAX_ENTRIES)
    if fronts is None:
        return None
    stages = schedule(fronts)
    if sum(stage.entries for stage in stages) > limits.MAX_ENTRIES:
        return None
    return Analysis(sum(stage.cost for stage in stages), cache(partial(lay_out, pattern, fronts, stages)))


def _shallowest_nodes(structure: Structure) -> Int[np.ndarray, " sets"]:
    """The least depth of each information set."""
    tree, nodes = structure.tree, structure.decisions
    depth = np.full(structure.num_sets, len(tree.parent))
    np.minimum.at(depth, tree.infoset[nodes], tree.depth()[nodes])
    return depth
