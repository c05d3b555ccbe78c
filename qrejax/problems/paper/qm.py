"""QM1-QM4: either of two changes of variable, applied to either of the two systems in plans.

QM1 and QM2 come from (18), which has the logarithm of every plan. QM3 and QM4 come from (24), which has
logarithms only in the set Q, where m is not 1. QM1 and QM3 put y = psi0(x), and multiply through by y.
QM2 and QM4 put y = psi1(x, t), and xi = psi2(x, t) stands for t / y.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qrejax.continuation.homotopy import Equations, Point, Scalar, Shift
from qrejax.problems.paper.base import PaperProblem, Sequences
from qrejax.segments import Indices, Segments, append, take

Sets = Float[Array, " sets"]

_DILATED = ("qm1", "qm2")
_WITH_XI = ("qm2", "qm4")


def psi12(x: Sequences, t: Scalar, kappa: float) -> tuple[Sequences, Sequences]:
    """psi1 and psi2 at r = t^(1/kappa) and tau = 1: y and xi, whose product is t."""
    r = t ** (1 / kappa)
    positive = x > 0
    larger = (jnp.where(positive, x, -x) + jnp.sqrt(x**2 + 4 * r)) / 2
    smaller = r / larger  # written as a difference, it would lose its digits as t falls
    y, xi = jnp.where(positive, larger, smaller), jnp.where(positive, smaller, larger)
    return _power(y, kappa), _power(xi, kappa)


def _power(base: Sequences, kappa: float) -> Sequences:
    return base ** (int(kappa) if kappa == int(kappa) else kappa)


class QM(PaperProblem):
    """Where `transformed`, the plan is phi(y) = exp(1 - 1/y); elsewhere it is x itself.

    The names are the paper's symbols. Each has an entry for every action a of every set I.
    """

    log_gamma0: Sequences
    name: str = eqx.field(static=True)
    kappa: float = eqx.field(static=True)

    @property
    def num_multipliers(self) -> int:
        return self.structure.num_sets

    @property
    def m(self) -> Int[np.ndarray, " sequences"]:
        """How many of the player's own information sets follow each sequence directly."""
        return np.bincount(self.structure.forest.parent, minlength=self.structure.num_sequences + 1)[:-1]

    @property
    def transformed(self) -> Bool[np.ndarray, " sequences"]:
        return (self.m != 1) | (self.name in _DILATED)

    def at_parent(self, values: Sequences, empty: float | Scalar) -> Sequences:
        """The value at the sequence that leads to I, which is `empty` at the empty sequence."""
        forest = self.structure.forest
        return take(jnp.append(values, empty), forest.parent[forest.set_of])

    def y_and_xi(self, x: Sequences, t: Scalar) -> tuple[Sequences, Sequences]:
        x = jnp.where(self.transformed, x, 1.0)  # An untransformed plan may be 0, or round to below it.
        if self.name in _WITH_XI:
            return psi12(x, t, self.kappa)
        y = _power(jnp.maximum(x, 0.0), self.kappa)
        return y, t / y

    def log_phi(self, x: Sequences, t: Scalar) -> Sequences:
        """The logarithm of each transformed plan. Unlike the plan, it does not underflow."""
        return 1 - 1 / self.y_and_xi(x, t)[0]

    def gamma(self, x: Sequences, t: Scalar) -> Sequences:
        return jnp.where(self.transformed, jnp.exp(self.log_phi(x, t)), x)

    def stationarity(self, x: Sequences, nu: Sets, t: Scalar, shift: Shift) -> Sequences:
        """The first group of equations. `common` is that of (20) or (25), less its terms in t / y."""
        forest, m = self.structure.forest, self.m
        if self.name in _DILATED:
            entropy = self.at_parent(self.log_gamma0, 0.0) - self.log_gamma0 + (1 - m)
        else:
            entropy = (1 - m) * (2 - self.log_gamma0)
        multipliers = forest.children.sum(nu) - forest.sets.spread(nu)
        common = (1 - t) * self.g(self.gamma(x, t)) - t * entropy + multipliers - self.perturbation(t, shift)
        y, xi = self.y_and_xi(x, t)
        if self.name == "qm1":  # This is (21).
            y_parent = self.at_parent(y, 1.0)
            return y * y_parent * common + t * (y_parent - y)
        if self.name == "qm2":  # This is (22). The empty sequence has y = 1, and so xi = t.
            return common + xi - self.at_parent(xi, t)
        if self.name == "qm3":  # This is (26). Outside Q, y and m are 1, which leaves its second group.
            return y * common + t * (1 - m)
        return common + (1 - m) * xi  # This is (27).

    def flow(self, gamma: Sequences) -> Sets:
        """The last group of every system."""
        forest = self.structure.forest
        return forest.sets.sum(gamma) - take(append(gamma, 1.0), forest.parent)

    def printed_residual(self, point: Point, shift: Shift) -> Equations:
        x, nu, t = self.split(point)
        return jnp.concatenate([self.stationarity(x, nu, t, shift), self.flow(self.gamma(x, t))])

    def residual(self, point: Point, shift: Shift) -> Equations:
        """A flow constraint vanishes with the plans in it, so its two sides are compared in logarithms.

        One whose parent is an unknown stays as printed: it has a coefficient of 1, and defines that
        unknown. It is also added to the constraint above it, which leaves only transformed plans there.
        """
        forest, (x, nu, t) = self.structure.forest, self.split(point)
        logs, in_logs = self.log_phi(x, t), np.append(self.transformed, True)[forest.parent]
        above = np.arange(forest.num_sets)
        for number in np.flatnonzero(~in_logs):  # a set comes after the one that it follows
            above[number] = above[forest.parent_set[number]]
        row, summands = np.cumsum(in_logs) - 1, np.flatnonzero(self.transformed)
        sums = Segments(row[above[forest.set_of[summands]]], int(in_logs.sum()))
        flow = sums.logsumexp(take(logs, summands)) - take(append(logs, 0.0), forest.parent[in_logs])
        as_printed = take(self.flow(self.gamma(x, t)), np.flatnonzero(~in_logs))
        return jnp.concatenate([self.stationarity(x, nu, t, shift), flow, as_printed])

    def first_x(self) -> Sequences:
        y = 1 / (1 - self.log_gamma0)
        x = y ** (1 / self.kappa) - (y ** (-1 / self.kappa) if self.name in _WITH_XI else 0.0)
        return jnp.where(self.transformed, x, jnp.exp(self.log_gamma0))

    def log_behavior(self, point: Point) -> Sequences:
        """An untransformed plan underflows, so it is summed from the set that follows it."""
        forest, (x, _, t) = self.structure.forest, self.split(point)
        summed = jnp.asarray(~np.append(self.transformed, True)[forest.parent[forest.set_of]])

        def total(sets: Segments, totals: Array, sequences: Indices) -> Array:
            return sets.logsumexp(totals) * sets.max(take(summed, sequences).astype(float))

        logs = jnp.where(self.transformed, self.log_phi(x, t), 0.0)
        return forest.sets.log_softmax(logs if self.transformed.all() else forest.up(logs, total))

    def scaled_x(self, x: Sequences) -> Sequences:
        positive = jnp.abs(jnp.where(self.transformed, x, 1.0))
        return jnp.where(
            self.transformed, self.kappa * (x if self.name in _WITH_XI else jnp.log(positive)), x
        )

    def unscaled_x(self, scaled: Sequences) -> Sequences:
        x = scaled / self.kappa
        return jnp.where(self.transformed, x if self.name in _WITH_XI else jnp.exp(x), scaled)
