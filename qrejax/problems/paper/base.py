"""What all of the paper's systems share: the parameter t, the perturbation alpha and a dense Jacobian."""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Equations, Point, Scalar, Shift
from qrejax.games.model import OutcomeModel
from qrejax.linalg import Factorization, dense
from qrejax.precision import EPSILON
from qrejax.problems.problem import Problem
from qrejax.segments import append

Unknowns = Float[Array, " unknowns"]
Sequences = Float[Array, " sequences"]

_PAYOFF_RANGES = (0.1, 1000.0)
"""Payoffs of another range are rescaled to the nearer end: t would crowd against 1, or nu against 0."""


class PaperProblem(Problem):
    """A point is (x, nu, -t), so that its last coordinate rises. A shift of the reference is -alpha."""

    model: OutcomeModel
    alpha: Sequences

    @property
    @abc.abstractmethod
    def num_multipliers(self) -> int: ...

    @abc.abstractmethod
    def first_x(self) -> Unknowns:
        """The solution at t = 1, where every nu is -1."""

    @abc.abstractmethod
    def printed_residual(self, point: Point, shift: Shift) -> Equations:
        """The equations as the paper has them. `residual` has the same zeros, and rows that never vanish."""

    @abc.abstractmethod
    def scaled_x(self, x: Unknowns) -> Unknowns: ...

    @abc.abstractmethod
    def unscaled_x(self, scaled: Unknowns) -> Unknowns: ...

    @property
    def payoff_range(self) -> Scalar:
        return jnp.clip(self.scale, *_PAYOFF_RANGES)

    def split(self, point: Point) -> tuple[Unknowns, Float[Array, " multipliers"], Scalar]:
        """x, nu and t."""
        end = len(point) - 1 - self.num_multipliers
        return point[:end], point[end:-1], -point[-1]

    def g(self, gamma: Sequences) -> Sequences:
        """Each sequence's payoff against the others' plans."""
        return self.payoff_range * self.model.values_against(append(gamma, 1.0))

    def perturbation(self, t: Scalar, shift: Shift) -> Sequences:
        return t * (1 - t) * (self.alpha - shift)

    def start(self) -> Point:
        return jnp.concatenate([self.first_x(), jnp.full(self.num_multipliers + 1, -1.0)])

    def lam(self, parameter: Scalar) -> Scalar:
        return (1 + parameter) / -parameter * (self.payoff_range / self.scale)

    def parameter(self, lam: Scalar) -> Scalar:
        return -1 / (1 + lam * (self.scale / self.payoff_range))

    def noise(self, point: Point) -> Scalar:
        return 1e-12 + 8 * EPSILON * self.payoff_range / jnp.abs(point[-1])

    def to_scaled(self, point: Point) -> Point:
        x, nu, t = self.split(point)
        time = jnp.log1p(self.payoff_range * (1 - t) / t)
        return jnp.concatenate([self.scaled_x(x), nu / (1 + self.payoff_range), time[None]])

    def from_scaled(self, scaled: Point) -> Point:
        x, nu, _ = self.split(scaled)
        t = 1 / (1 + jnp.expm1(scaled[-1]) / self.payoff_range)
        return jnp.concatenate([self.unscaled_x(x), nu * (1 + self.payoff_range), -t[None]])

    def metric(self, point: Point) -> Point:
        return jax.jvp(self.to_scaled, (point,), (jnp.ones_like(point),))[1]

    def factor(self, point: Point, shift: Shift, normal: Point) -> Factorization:
        units = 1 / self.metric(point)
        matrix = jnp.concatenate([jax.jacfwd(self.residual)(point, shift), normal[None]]) * units[None]
        # Rows differ by powers of t, which would mislead the pivoting.
        weights = 1 / jnp.abs(matrix).max(1)
        solve, sign = dense.factor(matrix * weights[:, None])
        return Factorization(lambda rhs, last: units * solve(weights * jnp.append(rhs, last)), sign)
