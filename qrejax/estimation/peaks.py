"""Maxima of a function of one number, whose slope is known."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

Values = Float[np.ndarray, " knots"]

_MOST_PEAKS = 8
_MOST_HALVINGS = 45


class Sloped(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def slope(self) -> float: ...


def peaks(values: Values, noise: float) -> Int[np.ndarray, " peaks"]:
    """The highest local maxima, ends included, that stand out of the noise; and the very highest."""
    padded = np.pad(values, 1, mode="reflect")
    left, right = padded[:-2], padded[2:]
    found = np.flatnonzero((values >= np.maximum(left, right)) & (values > np.minimum(left, right) + noise))
    return np.union1d(found[np.argsort(-values[found])[:_MOST_PEAKS]], [values.argmax()])


def climb(function: Callable[[float], Sloped], knots: Values, start: int, noise: float) -> float:
    """Where the hill on which `knots[start]` lies has its top.

    The top is found as a zero of the slope: values alone would give half the digits.
    """
    from scipy.optimize import brentq

    here = knots[start]
    way = 1 if function(here).slope > 0 else -1

    def rising(place: float) -> bool:
        return way * function(place).slope > 0 and function(place).value >= function(here).value - noise

    for there in knots[start::way][1:]:
        if not rising(there):
            break
        here = there
    else:
        return here
    for _ in range(_MOST_HALVINGS):
        if function(here).slope * function(there).slope < 0:
            # A slope in lambda is unbounded at a fold.
            top = brentq(lambda x: np.arcsinh(function(x).slope), here, there, xtol=1e-300, disp=False)
            if function(top).value >= function(here).value - noise:
                return top
        if function(here).slope == 0:
            break
        middle = (here + there) / 2
        here, there = (middle, there) if rising(middle) else (here, middle)
    return here
