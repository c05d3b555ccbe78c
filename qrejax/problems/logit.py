"""The logit equations. A point is log behavior x and then lambda, for payoffs of range 1.

In logarithms nothing underflows, and an action that dies out follows a straight line (Turocy 2005, 2010).
"""

import abc
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from qrejax.continuation.homotopy import Equations, Flag, JacobianCache, Point, Scalar, Shift
from qrejax.continuation.state import size
from qrejax.games.beliefs import BeliefModel
from qrejax.games.forest import soft_best, weighted
from qrejax.games.model import TreeModel, Vector
from qrejax.linalg import Factorization, dense
from qrejax.precision import EPSILON
from qrejax.problems import augmented, dense_newton, sparse_newton
from qrejax.problems.dense_newton import Columns, Held
from qrejax.problems.problem import LinearSolver, Problem
from qrejax.segments import append, take


class LogitProblem(Problem):
    """The residual sees x only through log_softmax, and has an equation for each action but a set's first."""

    solver: LinearSolver = eqx.field(static=True)

    @abc.abstractmethod
    def excess(self, log_behavior: Vector, log_ratio: Vector, lam: Array) -> Vector:
        """A quantity that a QRE makes equal over the actions of each information set."""

    @abc.abstractmethod
    def played_values(self, log_behavior: Vector) -> Vector:
        """What each action earns when play goes on as `log_behavior` says."""

    @abc.abstractmethod
    def log_response(self, point: Point) -> Vector:
        """The logit response to the point's behavior at the point's lambda."""

    @abc.abstractmethod
    def augmented_jacobian(self, point: Point) -> augmented.Augmented:
        """The residual's Jacobian at a normalized point, in its sparse form."""

    def residual(self, point: Point, shift: Shift) -> Equations:
        x = self.log_behavior(point)
        return self._relative_to_first(self.excess(x, x - self.log_reference - shift, point[-1]))

    def _relative_to_first(self, excess: Vector) -> Equations:
        forest = self.structure.forest
        return take(excess, forest.later) - take(excess, forest.first_of_later)

    def columns(self, point: Point, shift: Shift, held: Held) -> Columns:
        """The columns of `jax.jacfwd(residual)` for the free actions, and for lambda."""

        def column(direction: Point) -> Array:
            return jax.jvp(lambda y: self.residual(y, shift), (point,), (direction,))[1]

        index = np.arange(len(point))
        wanted = append(dense_newton.free(self.structure.forest, held, jnp.asarray(index)), index[-1])
        return jax.vmap(column, out_axes=1)((wanted[:, None] == index).astype(float))

    def factor(self, point: Point, shift: Shift, normal: Point) -> Factorization:
        if self.solver is LinearSolver.SPARSE:
            return sparse_newton.factor(self.structure, self.augmented_jacobian(point), point, normal)
        how = dense.invert if self.solver is LinearSolver.INVERSE else dense.factor
        columns = partial(self.columns, point, shift)
        return dense_newton.factor(columns, self.structure.forest, point, normal, how)

    def response_error(self, point: Point) -> Scalar:
        """How far any probability is from the logit response."""
        return size(jnp.exp(self.log_response(point)) - jnp.exp(point[:-1]))

    def start_is_nash(self) -> Flag:
        """Whether every action is as good as every other at the start, to rounding."""
        advantages = self._relative_to_first(self.excess(self.log_reference, self.zero_shift(), jnp.ones(())))
        return (jnp.abs(advantages) <= 8 * EPSILON).all()

    def start(self) -> Point:
        return jnp.append(self.log_reference, 0.0)

    def log_behavior(self, point: Point) -> Vector:
        return self.structure.forest.sets.log_softmax(point[:-1])

    def normalize(self, point: Point) -> Point:
        return jnp.append(self.log_behavior(point), point[-1])

    def lam(self, parameter: Scalar) -> Scalar:
        return parameter / self.scale

    def parameter(self, lam: Scalar) -> Scalar:
        return lam * self.scale

    def noise(self, point: Point) -> Scalar:
        return 1e-12 + 8 * EPSILON * jnp.abs(point[-1]) * self.model.magnitude

    def rounding(self, point: Point) -> Scalar:
        largest = jnp.maximum(jnp.abs(point).max(), jnp.abs(point[-1]) * self.model.magnitude)
        return 8 * EPSILON * (1 + largest)


class NormalFormLogit(LogitProblem):
    """Normal-form QRE in the sequence form.

    For action a of set I, x_a - x0_a = lambda g_a + (sum of v_J over the sets J that follow a) - v_I.
    Each v is eliminated by its set's first action. That map does not depend on x, so Newton's method
    takes the steps that it would take with v among the unknowns. A map weighted by current play would put
    terms of size lambda times the error into the Jacobian, and ruin it where payoffs tie.
    """

    def excess(self, log_behavior: Vector, log_ratio: Vector, lam: Array) -> Vector:
        forest = self.structure.forest
        return forest.up(log_ratio - lam * self.model.action_values(log_behavior), weighted(forest.is_first))

    def played_values(self, log_behavior: Vector) -> Vector:
        values = self.model.action_values(log_behavior)
        return self.structure.forest.up(values, weighted(jnp.exp(log_behavior)))

    def log_response(self, point: Point) -> Vector:
        forest = self.structure.forest
        weights = self.log_reference + point[-1] * self.model.action_values(self.log_behavior(point))
        return forest.sets.log_softmax(forest.up(weights, soft_best))

    def augmented_jacobian(self, point: Point) -> augmented.Augmented:
        assert isinstance(self.model, TreeModel)
        return augmented.normal_form_jacobian(self.model, point[:-1], point[-1])


class AgentLogit(LogitProblem):
    """Agent QRE (McKelvey and Palfrey 1998).

    x_a - x0_a = lambda (the payoff of a, given that its set is reached) - v_I.
    """

    model: BeliefModel

    def played_values(self, log_behavior: Vector) -> Vector:
        return self.model.conditional_values(log_behavior)

    def excess(self, log_behavior: Vector, log_ratio: Vector, lam: Array) -> Vector:
        return log_ratio - lam * self.played_values(log_behavior)

    def log_response(self, point: Point) -> Vector:
        values = self.played_values(self.log_behavior(point))
        return self.structure.forest.sets.log_softmax(self.log_reference + point[-1] * values)

    def augmented_jacobian(self, point: Point) -> augmented.Augmented:
        return augmented.agent_jacobian(self.model, point[:-1], point[-1])

    def gap(self, point: Point, cache: JacobianCache = None) -> Scalar:
        conditional = self.model.conditional_regret(self.log_behavior(point))
        return jnp.maximum(super().gap(point), conditional.max(initial=0.0))
