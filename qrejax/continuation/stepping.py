"""The predictor, and the control of its step size."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from qrejax.continuation.corrector import Correction
from qrejax.continuation.homotopy import Flag, Homotopy, Point, Scalar
from qrejax.continuation.state import Iterate, size

TAIL_FROM = 5.0
"""Most turns of a path lie below this scaled parameter. Beyond it lies the tail, where steps may grow."""
_TAIL_SLOPE = 0.6
"""How much longer a step may be for each unit of the scaled parameter in the tail."""
_CUBIC_UP_TO = 0.7
"""Over a longer step a cubic is unstable, so speeds are taken to change exponentially instead."""


@dataclass(frozen=True)
class Stepping:
    """Steps are sized to hit three aims, and rejected when one is exceeded `slack` times over.

    The aims are for the first `correction`, the corrector's `contraction` and the tangent's `turn`, as in
    Allgower and Georg (1990), section 6.1. Steps are measured in scaled coordinates.
    They see only the ends of a step, so steps stay below `max_step` until the tail of the
    path, where they may grow to `max_tail_step`.
    """

    first_step: float = 0.6
    max_step: float = 0.7
    max_tail_step: float = 4.0
    max_growth: float = 2.5
    correction: float = 0.04
    contraction: float = 0.08
    turn: float = 0.32
    slack: float = 2.2
    absolute_error: float = 1e-3
    relative_error: float = 0.02
    max_iterations: int = 12
    min_refinements: int = 0  # Newton steps on the target, after the one that lands there
    max_falling_step: float = math.inf  # while the parameter falls

    def propose(self, homotopy: Homotopy, iterate: Iterate) -> Scalar:
        """The size of the next step to try, at most the one that `assess` allowed."""
        falling = iterate.current.tangent[-1] < 0
        return jnp.where(falling, jnp.minimum(iterate.step_size, self.max_falling_step), iterate.step_size)

    def predict(self, homotopy: Homotopy, iterate: Iterate, step: Scalar) -> tuple[Point, Point]:
        """The scaled point `step` ahead, and the direction there, from the last two points and tangents."""
        current, previous = iterate.current, iterate.previous
        span = current.arclength - previous.arclength
        known = span > 0
        ratio = jnp.where(known, step / span, 0.0)
        chord = (current.scaled - previous.scaled) / jnp.where(known, span, 1.0)
        square = ratio * (2 * current.tangent + previous.tangent - 3 * chord)
        cube = ratio**2 * (current.tangent + previous.tangent - 2 * chord)

        rate = jnp.clip(jnp.log(jnp.fmax(current.tangent / previous.tangent, 1e-30)) * ratio, -step, step)
        rate = jnp.where(jnp.abs(rate) < 1e-9, 1e-9, rate)
        faster = jnp.expm1(rate)

        weight = jnp.clip(2 * (jnp.maximum(step, span) - _CUBIC_UP_TO), 0.0, 1.0)
        mean = (1 - weight) * (square + cube) + weight * current.tangent * (faster / rate - 1)
        final = (1 - weight) * (2 * square + 3 * cube) + weight * current.tangent * faster
        return current.scaled + step * (current.tangent + mean), current.tangent + final

    def assess(self, iterate: Iterate, step: Scalar, result: Correction) -> tuple[Flag, Scalar]:
        """Whether the step stayed on its branch, and the size of the next one."""
        turn = turn_of(iterate, result) / self.turn
        error = jnp.maximum(result.first / self.correction, result.contraction / self.contraction)
        accepted = result.converged & (jnp.maximum(error, turn) <= self.slack)
        growth = 1 / jnp.maximum(jnp.exp(jnp.log(error) / 3), turn)
        ceiling = jnp.where(iterate.rejections > 0, 1.0, self.max_growth)
        shrinking = jnp.clip(jnp.nan_to_num(growth), 0.25, 0.6)
        growth = jnp.where(accepted, jnp.minimum(growth, ceiling), shrinking)
        longest = _TAIL_SLOPE * (iterate.current.scaled_parameter + step - TAIL_FROM)
        return accepted, jnp.minimum(step * growth, jnp.clip(longest, self.max_step, self.max_tail_step))


def turn_of(iterate: Iterate, result: Correction) -> Scalar:
    """How far the tangent has turned. Before the first trial there is none to compare with."""
    return jnp.where(iterate.current.orientation == 0, 0.0, size(result.tangent - iterate.current.tangent))


DEFAULT = Stepping()
CAREFUL = Stepping(
    first_step=0.05,
    max_step=0.2,
    max_tail_step=0.5,
    max_growth=1.5,
    correction=0.002,
    contraction=0.03,
    turn=0.08,
    absolute_error=1e-11,
)
