"""The global maximum in lambda, for games whose payoffs are given."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qrejax.estimation.curves import Curve, Knots, Spot, curve_of, lam_grid
from qrejax.estimation.peaks import climb, peaks
from qrejax.estimation.treatments import Treatment
from qrejax.precision import EPSILON

FAR = 1e6
"""How far every search goes, in lambda times the widest payoff range."""
FAR_ENOUGH = 1e5
"""A path that stalls beyond this is near enough to its limit."""
_FARTHEST = 1e8
_NOISE = 1e-12
_MOST_NOISE = 1e-2


class Pooled(NamedTuple):
    """A spot for each treatment, all at one lambda."""

    spots: list[Spot]
    value: float
    slope: float


class Maximum(NamedTuple):
    """The best spots, and the log-likelihood at the knots that were searched."""

    lam: float  # where the spots are; finite, even if the maximum is at infinity
    value: float
    spots: list[Spot]
    curves: list[Curve]
    kind: str  # "interior", "zero", "infinity", "flat", "fixed", or "cut" by a failed trace
    lams: Knots
    values: Knots
    best: int  # the maximum's place in `lams`

    @property
    def is_free(self) -> bool:
        """Whether lambda follows a small change in the games."""
        return self.kind == "interior"


def widest_scale(treatments: list[Treatment]) -> float:
    return max(treatment.scale for treatment in treatments)


def maximize(treatments: list[Treatment], fixed: float | None, *, thorough: bool = True) -> Maximum:
    """A `fixed` lambda leaves the crossings to choose. `thorough` looks further before saying infinity."""
    scale = widest_scale(treatments)
    found = _maximize_up_to(treatments, max(FAR / scale, fixed or 0.0), fixed)
    if thorough and found.kind == "infinity" and not any(curve.failure for curve in found.curves):
        further = _maximize_up_to(treatments, _FARTHEST / scale, fixed)
        # The further search is the noisier, so it cannot take back a rise that the first one saw.
        return found if further.kind in ("flat", "zero", "cut") else further
    return found


def _maximize_up_to(treatments: list[Treatment], far: float, fixed: float | None) -> Maximum:
    curves, scale = [curve_of(treatment, far) for treatment in treatments], widest_scale(treatments)
    function, knots, lams, values = _along_one(curves[0]) if len(curves) == 1 else _along_all(curves, scale)
    if fixed is not None:
        best = _at(curves, fixed)
        place, kind = best.spots[0].position if len(curves) == 1 else fixed, "fixed"
    else:
        observations = sum(treatment.counts.sum() for treatment in treatments)
        noise = min(observations * _NOISE, _MOST_NOISE)
        end_noise = min(noise + observations * 8 * EPSILON * lams[-1] * scale, _MOST_NOISE)
        place, kind = _best_place(function, knots, values, noise, end_noise)
        if kind in ("infinity", "flat") and lams[-1] * scale < FAR_ENOUGH:
            kind = "cut"
        best = function(place)

    lam = max(float(best.spots[0].lam), 0.0) if fixed is None else fixed
    index, others = int(np.searchsorted(knots, place)), knots != place
    lams, values = np.insert(lams[others], index, lam), np.insert(values[others], index, best.value)
    return Maximum(lam, float(best.value), best.spots, curves, kind, lams, values, index)


def _best_place(
    function: Callable[[float], Pooled], knots: Knots, values: Knots, noise: float, end_noise: float
) -> tuple[float, str]:
    if np.ptp(values) <= noise:
        return knots[0], "flat"
    tops = [climb(function, knots, knot, noise) for knot in peaks(values, noise)]
    top = max(tops, key=lambda place: function(place).value)
    if function(knots[0]).value >= function(top).value - noise:
        return knots[0], "zero"
    if function(knots[-1]).value >= function(top).value - end_noise:
        return knots[-1], "infinity"
    return top, "interior"


def _along_one(curve: Curve) -> tuple[Callable[[float], Pooled], Knots, Knots, Knots]:
    """One path is searched by position, in which a fold is an ordinary point."""

    def function(position: float) -> Pooled:
        spot = curve.spot(position)
        return Pooled([spot], spot.value, spot.slope)

    return function, np.arange(float(len(curve.lams))), curve.lams, curve.values


def _along_all(curves: list[Curve], scale: float) -> tuple[Callable[[float], Pooled], Knots, Knots, Knots]:
    """Several are searched by their common lambda, each on its best crossing."""
    end = min(curve.lams.max() for curve in curves)
    grid = np.unique(np.concatenate([lam_grid(end, scale), *(curve.intricate_lams() for curve in curves)]))
    grid = grid[grid <= end]
    return cache(partial(_at, curves)), grid, grid, np.sum([curve.envelope(grid) for curve in curves], axis=0)


def _at(curves: list[Curve], lam: float) -> Pooled:
    spots = [curve.at(lam) for curve in curves]
    slope = sum(spot.slope / (spot.rate or 1e-200) for spot in spots)
    return Pooled(spots, sum(spot.value for spot in spots), slope)
