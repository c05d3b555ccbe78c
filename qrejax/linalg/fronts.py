"""Symbolic elimination of a sparse matrix: which unknowns are eliminated together, and what they touch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

_MAX_DILUTION = 4
"""A merged front may hold this many times the entries of its parts."""


class Pattern(NamedTuple):
    """Where a square matrix has entries (repeats add up), and the order in which to eliminate it.

    The unknowns of a block go together. Blocks go by rising rank, and those of one rank that interact
    may share a front.
    """

    rows: Int[np.ndarray, " entries"]
    columns: Int[np.ndarray, " entries"]
    block: Int[np.ndarray, " unknowns"]
    rank: Int[np.ndarray, " blocks"]


class Fronts(NamedTuple):
    """A forest of dense matrices. Each eliminates its pivots, and passes its boundary to its parent."""

    owner: Int[np.ndarray, " unknowns"]  # the front in which each unknown is a pivot
    boundary: Int[np.ndarray, " total"]  # the fronts' boundary unknowns, one front after another
    boundary_sizes: Int[np.ndarray, " fronts"]
    parent: Int[np.ndarray, " fronts"]  # later than its children; -1 at a root
    height: Int[np.ndarray, " fronts"]  # 0 at a leaf

    @property
    def pivot_sizes(self) -> Int[np.ndarray, " fronts"]:
        return np.bincount(self.owner)


@dataclass(slots=True)
class _Front:
    blocks: list[int]
    boundary: list[int]  # in the order of elimination
    pivots: int
    needed: int  # the entries that its blocks would take as fronts of their own
    height: int = 0

    def absorb(self, child: "_Front") -> bool:
        """Take over the child's pivots, unless that would store too many zeros."""
        pivots, needed = self.pivots + child.pivots, self.needed + child.needed
        if _entries(pivots, len(self.boundary)) > _MAX_DILUTION * needed:
            return False
        child.blocks += self.blocks
        self.blocks, self.pivots, self.needed = child.blocks, pivots, needed
        return True


def _entries(pivots: int, boundary: int) -> int:
    return pivots * (pivots + 2 * boundary)


def find_fronts(pattern: Pattern, max_entries: int) -> Fronts | None:
    """The fronts of the symmetrized pattern; None once their factors are sure to exceed `max_entries`."""
    order = np.argsort(pattern.rank, kind="stable")
    block = np.argsort(order)[pattern.block]
    unknown_at = np.argsort(block, kind="stable")
    position, block_at = np.argsort(unknown_at), block[unknown_at]
    neighbours = _later_neighbours(position[pattern.rows], position[pattern.columns], block_at)
    found = _eliminate(neighbours, block_at.tolist(), pattern.rank[order].tolist(), max_entries)
    if found is None:
        return None

    front_of = np.empty(len(order), int)
    front_of[[b for f in found for b in f.blocks]] = np.repeat(
        range(len(found)), [len(f.blocks) for f in found]
    )
    owner = front_of[block]
    sizes = np.array([len(f.boundary) for f in found])
    boundary = unknown_at[np.array([k for f in found for k in f.boundary], int)]
    parent = np.full(len(found), -1)
    parent[sizes > 0] = owner[boundary[(np.cumsum(sizes) - sizes)[sizes > 0]]]
    return Fronts(owner, boundary, sizes, parent, np.array([f.height for f in found]))


def _later_neighbours(rows: np.ndarray, columns: np.ndarray, block_at: np.ndarray) -> list[np.ndarray]:
    """For each block, the unknowns of later blocks that share an entry with it."""
    earlier, later = block_at[np.minimum(rows, columns)], np.maximum(rows, columns)
    pairs = np.sort((earlier * len(block_at) + later)[earlier != block_at[later]])
    earlier, later = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(block_at))
    return np.split(later, np.searchsorted(earlier, np.arange(1, block_at[-1] + 1)))


def _eliminate(
    neighbours: list[np.ndarray], block_at: list[int], rank: list[int], max_entries: int
) -> list[_Front] | None:
    fronts: dict[int, _Front] = {}  # by their last block
    children: dict[int, list[int]] = {}
    start = total = 0
    for block, pivots in enumerate(np.bincount(block_at).tolist()):
        below = children.pop(block, [])
        touched = set(neighbours[block].tolist()).union(*(fronts[child].boundary for child in below))
        touched.difference_update(range(start, start + pivots))
        front = fronts[block] = _Front([block], sorted(touched), pivots, _entries(pivots, len(touched)))
        start, total = start + pivots, total + front.needed
        if total > max_entries:
            return None
        for child in below:
            merged = rank[child] == rank[block] and front.absorb(fronts[child])
            front.height = max(front.height, fronts[child].height + (not merged))
            if merged:
                del fronts[child]
        if front.boundary:
            children.setdefault(block_at[front.boundary[0]], []).append(block)
    return list(fronts.values())
