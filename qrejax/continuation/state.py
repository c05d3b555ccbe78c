"""What the tracer carries from one trial step to the next."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qrejax.continuation.homotopy import Point, Shift

RUNNING, ARRIVED, OUT_OF_STEPS, STALLED, INVALID = range(-1, 4)
MAX_BRANCH_POINTS = 32

Scalar = Float[Array, ""]
Count = Int[Array, ""]
Flag = Bool[Array, ""]
T = TypeVar("T")


class Goal(NamedTuple):
    """Stop on the parameter `target`; without one, once the gap is within `tol` beyond `at_least`."""

    target: Scalar | None
    tol: Scalar
    at_least: Scalar
    max_trials: Count
    straight: Flag  # cross branch points instead of breaking the tie
    tie_break: Shift  # the direction of the tilt
    endgame: bool = True  # without it, the trace stalls where it would try one


class Place(NamedTuple):
    """An accepted point of the path."""

    point: Point
    chart: Point
    tangent: Point  # in the chart, with a largest entry of 1
    orientation: Scalar  # the sign of the bordered determinant; 0 accepts either sign next
    arclength: Scalar
    steps: Count
    folds: Count


class Detour(NamedTuple):
    """The way past singular points, and the record of those met."""

    checkpoint: Place  # safely before any singular point ahead
    tilt: Scalar
    until: Scalar  # the arclength at which the current singular point counts as passed
    doubted: Scalar  # the arclength up to which the path has had a second look
    restarted: Flag  # the trace got lost, and began again with short steps and a lasting tilt
    attempts: Count
    met: Count
    parameters: Float[Array, " branch_points"]
    arclengths: Float[Array, " branch_points"]


class State(NamedTuple):
    here: Place
    before: Place  # equal to `here` when the predictor has no history
    step_size: Scalar
    rejections: Count  # in a row
    landings: Count  # trials that have ended on the target
    trials: Count
    gap: Scalar
    status: Count
    detour: Detour
    jitter: Scalar  # at `here`
    endgame_from: Scalar  # the least last chart coordinate at which to try it; infinite once it has worked


def polished(state: State) -> Flag:
    """Whether `here` is the endgame's point, which lies off the path."""
    return jnp.isinf(state.endgame_from)


def choose(condition: Flag, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def size(vector: Array) -> Scalar:
    """The largest magnitude, which a local feature of a long vector cannot hide in; NaN counts as huge."""
    return jnp.where(jnp.isnan(vector), jnp.inf, jnp.abs(vector)).max(initial=0.0)
