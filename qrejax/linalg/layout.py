"""Where a multifrontal factorization keeps everything: the index arrays of its compiled program.

All fronts lie in one flat pool, row by row with their pivots first. A solve's vector has a slot for each
pivot, padding included. Padded pivots have a 1 on the diagonal; other padding is 0, and points at index 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from qrejax.game.segments import Indices
from qrejax.linalg.fronts import Fronts, Pattern
from qrejax.linalg.schedule import Stage


class Batches(NamedTuple):
    """The indices of one stage, with its batches along the first axis."""

    pool_start: Indices  # (batches,)
    parent_rows: Indices  # (batches, lanes, boundary): where each boundary row starts in the pool
    parent_columns: Indices  # (batches, lanes, boundary)
    slots: Indices  # (batches, lanes, pivots + boundary)


@dataclass(frozen=True, eq=False)
class Layout:
    pattern: Pattern
    stages: list[Batches]
    pool_size: int
    entries: Int[np.ndarray, " entries"]  # where the pattern's entries go in the pool
    ones: Int[np.ndarray, " padding"]  # the diagonal of the padded pivots
    slot: Int[np.ndarray, " unknowns"]
    unknown: Int[np.ndarray, " slots"]  # the number of unknowns in a padded slot


class _Places:
    """Each front's place in the pool, and each unknown's place in the fronts that hold it."""

    def __init__(self, fronts: Fronts, stages: list[Stage]) -> None:
        count = len(fronts.parent)
        # The last entry takes what is written for unused lanes.
        self.start, self.first_slot, self.size, pivots = np.zeros((4, count + 1), int)
        self.pool_starts = np.cumsum([0] + [stage.entries for stage in stages])
        self.slot_starts = np.cumsum([0] + [stage.fronts.size * stage.pivots for stage in stages])
        for k, stage in enumerate(stages):
            members, index = stage.fronts.ravel(), np.arange(stage.fronts.size)
            self.start[members] = self.pool_starts[k] + index * stage.size**2
            self.first_slot[members] = self.slot_starts[k] + index * stage.pivots
            self.size[members], pivots[members] = stage.size, stage.pivots

        self._unknowns = len(fronts.owner)
        as_pivot = np.empty(self._unknowns, int)
        as_pivot[np.argsort(fronts.owner, kind="stable")] = _counting(fronts.pivot_sizes)
        self.slot = self.first_slot[fronts.owner] + as_pivot
        holder = np.repeat(np.arange(count), fronts.boundary_sizes)
        keys = np.concatenate([fronts.owner, holder]) * self._unknowns
        keys += np.concatenate([np.arange(self._unknowns), fronts.boundary])
        order = np.argsort(keys)
        self._keys = keys[order]
        self._index = np.concatenate([as_pivot, pivots[holder] + _counting(fronts.boundary_sizes)])[order]

    def column(self, front: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        return self._index[np.searchsorted(self._keys, front * self._unknowns + unknown)]

    def row(self, front: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        return self.start[front] + self.size[front] * self.column(front, unknown)


def _counting(sizes: Int[np.ndarray, " n"]) -> Int[np.ndarray, " total"]:
    """0, 1, ... up to each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def lay_out(pattern: Pattern, fronts: Fronts, stages: list[Stage]) -> Layout:
    places = _Places(fronts, stages)
    unknown = np.full(places.slot_starts[-1], len(fronts.owner))
    unknown[places.slot] = np.arange(len(fronts.owner))
    pivot_sizes, boundary_sizes = np.append(fronts.pivot_sizes, 0), np.append(fronts.boundary_sizes, 0)
    boundary_starts = np.cumsum(boundary_sizes) - boundary_sizes

    batches, ones = [], []
    for stage, pool_start, slot_start in zip(stages, places.pool_starts, places.slot_starts, strict=False):
        index = np.arange(stage.fronts.size).reshape(*stage.fronts.shape, 1)
        starts, pivots = pool_start + index * stage.size**2, np.arange(stage.pivots)
        ones.append((starts + pivots * (stage.size + 1))[pivots >= pivot_sizes[stage.fronts, None]])

        used = np.arange(stage.boundary) < boundary_sizes[stage.fronts, None]
        batch, lane, column = np.nonzero(used)
        front = stage.fronts[batch, lane]
        parent, passed = fronts.parent[front], fronts.boundary[boundary_starts[front] + column]
        tables = np.zeros((3, *used.shape), int)
        tables[:, used] = places.row(parent, passed), places.column(parent, passed), places.slot[passed]
        slots = np.concatenate([slot_start + index * stage.pivots + pivots, tables[2]], -1)
        batches.append(Batches(*(a.astype(np.int32) for a in (starts[:, 0, 0], tables[0], tables[1], slots))))

    # An entry is assembled where the first of its row and its column is eliminated.
    front = np.minimum(fronts.owner[pattern.rows], fronts.owner[pattern.columns])
    entries = places.row(front, pattern.rows) + places.column(front, pattern.columns)
    indices = (a.astype(np.int32) for a in (entries, np.concatenate(ones), places.slot, unknown))
    return Layout(pattern, batches, int(places.pool_starts[-1]), *indices)
