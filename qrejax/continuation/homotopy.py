"""What the tracker needs of a system of equations."""

import abc
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qrejax.linalg import Factorization, Point
from qrejax.segments import matvec

Scalar = Float[Array, ""]
Count = Int[Array, ""]
Flag = Bool[Array, ""]
Equations = Float[Array, " equations"]
Shift = Float[Array, " shift"]
"""A perturbation of the equations. Almost every shift gives a path with no bifurcation."""
JacobianCache = tuple[Array, ...] | None
"""The Jacobian at a point, then anything that `gap` can reuse; None if autodiff is cheaper."""


class Homotopy(eqx.Module):
    """A curve given as the zeros of `residual`."""

    @abc.abstractmethod
    def start(self) -> Point: ...

    @abc.abstractmethod
    def zero_shift(self) -> Shift: ...

    @abc.abstractmethod
    def residual(self, point: Point, shift: Shift) -> Equations: ...

    @abc.abstractmethod
    def factor(self, point: Point, shift: Shift, normal: Point) -> Factorization: ...

    @abc.abstractmethod
    def gap(self, point: Point, cache: JacobianCache = None) -> Scalar:
        """How far `point` is from solving the problem at the end of the path."""

    @abc.abstractmethod
    def noise(self, point: Point) -> Scalar:
        """The size, in scaled coordinates, of a correction that rounding alone can cause."""

    def jacobian_cache(self, point: Point) -> JacobianCache:
        """At a normalized point. It must not depend on the shift."""
        return None

    def linearized(self, point: Point, shift: Shift, cache: JacobianCache) -> Callable[[Point], Equations]:
        """The product with the residual's Jacobian at a normalized point, for several uses."""
        if cache is not None:
            return partial(matvec, cache[0])
        return jax.linearize(lambda moving: self.residual(moving, shift), point)[1]

    def rounding(self, point: Point) -> Scalar:
        """A residual this small is rounding error, however large a correction it asks for."""
        return jnp.zeros(())

    def normalize(self, point: Point) -> Point:
        """Fix any freedom that the residual does not see."""
        return point

    def to_scaled(self, point: Point) -> Point:
        """Coordinates in which the path is predicted and measured, each a rising function of its own."""
        return jnp.sign(point) * jnp.log1p(jnp.abs(point))

    def from_scaled(self, scaled: Point) -> Point:
        return jnp.sign(scaled) * jnp.expm1(jnp.abs(scaled))

    def metric(self, point: Point) -> Point:
        """The derivative of `to_scaled`."""
        return 1 / (1 + jnp.abs(point))
