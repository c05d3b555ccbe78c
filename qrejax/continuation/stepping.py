"""The predictor, and the control of its step size."""

from dataclasses import dataclass

import jax.numpy as jnp

from qrejax.continuation.corrector import Correction
from qrejax.continuation.homotopy import Homotopy, Point
from qrejax.continuation.state import Flag, Scalar, State, size


@dataclass(frozen=True)
class Stepping:
    """Steps are sized to hit the three aims, and rejected when one is exceeded `slack` times over."""

    first_step: float = 0.5
    max_step: float = 4.0
    max_growth: float = 2.5
    correction: float = 0.05
    contraction: float = 0.15
    turn: float = 0.4
    slack: float = 2.5
    absolute_error: float = 1e-3
    relative_error: float = 0.02

    def accuracy(self, system: Homotopy, state: State) -> Scalar:
        return jnp.asarray(self.absolute_error)

    def predict(self, system: Homotopy, state: State, step: Scalar) -> tuple[Point, Point]:
        """The chart point `step` ahead, and the direction there, on the cubic through the last two points."""
        here, before = state.here, state.before
        span = here.arclength - before.arclength
        known = span > 0
        span = jnp.where(known, span, 1.0)
        chord = (here.chart - before.chart) / span
        ratio = jnp.where(known, step / span, 0.0)
        square = ratio * (2 * here.tangent + before.tangent - 3 * chord)
        cube = ratio**2 * (here.tangent + before.tangent - 2 * chord)
        return here.chart + step * (here.tangent + square + cube), here.tangent + 2 * square + 3 * cube

    def assess(
        self, system: Homotopy, state: State, step: Scalar, guess: Point, result: Correction
    ) -> tuple[Flag, Scalar]:
        """Whether the step stayed on its branch, and the size of the next one."""
        turn = jnp.where(state.here.orientation == 0, 0.0, size(result.tangent - state.here.tangent))
        error = jnp.maximum(result.first / self.correction, result.contraction / self.contraction)
        accepted = result.converged & (jnp.maximum(error, turn / self.turn) <= self.slack)
        growth = 1 / jnp.maximum(jnp.cbrt(error), turn / self.turn)
        ceiling = jnp.where(state.rejections > 0, 1.0, self.max_growth)
        growth = jnp.where(accepted, jnp.minimum(growth, ceiling), jnp.clip(jnp.nan_to_num(growth), 0.25, 0.6))
        return accepted, jnp.minimum(step * growth, self.max_step)


STEPPINGS = {
    "default": Stepping(),
    "careful": Stepping(
        first_step=0.05,
        max_step=0.25,
        max_growth=1.5,
        correction=0.002,
        contraction=0.03,
        turn=0.08,
        absolute_error=1e-11,
    ),
}
