"""Fronts grouped into a few loops over padded batches, so that the program's size is bounded."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from qrejax.linalg.fronts import Fronts
from qrejax.linalg.partial import is_swept

MAX_STAGES = 8

_MIN_WASTE = 100_000.0
"""Padding that costs less than this is not worth compiling another stage to avoid."""

_LANES = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256])
_CACHED_ENTRIES = 1 << 16


class Stage(NamedTuple):
    """A loop whose every turn eliminates one batch of fronts, all padded to one shape."""

    fronts: Int[np.ndarray, "batches lanes"]  # -1 in an unused lane
    pivots: int
    boundary: int

    @property
    def size(self) -> int:
        return self.pivots + self.boundary

    @property
    def entries(self) -> int:
        return self.fronts.size * self.size**2

    @property
    def cost(self) -> float:
        batches, lanes = self.fronts.shape
        return batches * float(_batch_cost(self.pivots, self.boundary, np.array(lanes)))


def _batch_cost(pivots: int, boundary: int, lanes: np.ndarray) -> np.ndarray:
    """Rough nanoseconds on a CPU, for a factorization and the solves that usually go with it."""
    entries = lanes * float(pivots + boundary) ** 2
    per_product = np.where((lanes == 1) | (lanes >= 32), 0.4, 0.75) + 0.2 * (entries > _CACHED_ENTRIES)
    if not is_swept(pivots + boundary):
        per_product = np.asarray(0.06)
    return 3000 + pivots * (400 + 50 * lanes) + entries * (5 + per_product * pivots)


@dataclass(frozen=True)
class _Run:
    """Consecutive fronts of the sorted order, as a candidate for a stage."""

    start: int
    stop: int
    pivots: int
    boundary: int
    height: int  # of its last front
    open: int  # the number of fronts of that height
    closed: Int[np.ndarray, " lanes"] | int = 0  # the batches that lower heights take, by lane count

    def costs(self) -> Float[np.ndarray, " lanes"]:
        return self._batches() * _batch_cost(self.pivots, self.boundary, _LANES)

    def joined(self, group: "_Run") -> "_Run":
        """With a following group of fronts that all have one height."""
        shape = max(self.pivots, group.pivots), max(self.boundary, group.boundary)
        if group.height == self.height:
            return _Run(self.start, group.stop, *shape, self.height, self.open + group.open, self.closed)
        return _Run(self.start, group.stop, *shape, group.height, group.open, self._batches())

    def _batches(self) -> Int[np.ndarray, " lanes"]:
        return self.closed + (self.open + _LANES - 1) // _LANES


def schedule(fronts: Fronts) -> list[Stage]:
    """At most `MAX_STAGES` stages, in which every front comes in a later batch than its children."""
    keys = np.stack([fronts.pivot_sizes, fronts.boundary_sizes, fronts.height])
    order = np.lexsort((keys[0], keys[0] + keys[1], keys[2]))
    keys = keys[:, order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1).any(0)).tolist()
    groups = [
        _Run(start, stop, *keys[:, start].tolist(), stop - start)  # type: ignore[call-arg]
        for start, stop in zip(starts, [*starts[1:], len(order)], strict=True)
    ]
    costs = [group.costs().min() for group in groups]
    waste = max(_MIN_WASTE, sum(costs) / 32)
    while len(runs := _join(groups, costs, waste)) > MAX_STAGES:
        waste *= 1.5
    return [_stage(run, order[run.start : run.stop], fronts.height) for run in runs]


def _join(groups: list[_Run], costs: list[float], waste: float) -> list[_Run]:
    """Extend each run until it costs `waste` more than its groups would on their own."""
    runs, alone = [groups[0]], costs[0]
    for group, cost in zip(groups[1:], costs[1:], strict=True):
        longer = runs[-1].joined(group)
        if longer.costs().min() <= alone + cost + waste:
            runs[-1], alone = longer, alone + cost
        else:
            runs.append(group)
            alone = cost
    return runs


def _stage(run: _Run, members: Int[np.ndarray, " n"], height: Int[np.ndarray, " fronts"]) -> Stage:
    lanes = _LANES[run.costs().argmin()]
    counts = np.unique(height[members], return_counts=True)[1]
    padding = -counts % lanes
    table = np.full(len(members) + padding.sum(), -1)
    table[np.arange(len(members)) + np.repeat(np.cumsum(padding) - padding, counts)] = members
    return Stage(table.reshape(-1, lanes), run.pivots, run.boundary)
