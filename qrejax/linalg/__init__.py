"""Dense and sparse linear solves. This module has what the tracker needs of any of them."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array, Float

Point = Float[Array, " point"]
"""The unknowns, then a parameter that rises from the start of the path."""
Solve = Callable[[Float[Array, " m"]], Float[Array, " n"]]


class Factorization(NamedTuple):
    """The factored matrix [J; normal], where J is the residual's Jacobian in (unknowns, parameter).

    `solve(rhs, last)` is the direction d with J d = rhs and normal . d = last; it is linear, and JAX can
    transpose it. `sign` is that of the determinant, up to a factor that is constant along a path.
    """

    solve: Callable[[Float[Array, " equations"], Float[Array, ""]], Point]
    sign: Float[Array, ""]
