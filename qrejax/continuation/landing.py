"""The end of a path: not far beyond its tolerance, or exactly on its target."""

import jax.numpy as jnp

from qrejax.continuation.corrector import Correction
from qrejax.continuation.homotopy import Flag, Homotopy, Scalar
from qrejax.continuation.state import Goal, Iterate, PathPoint, choose, size
from qrejax.continuation.status import ARRIVED

TARGET_ERROR = 1e-13
"""The error at which Newton's method on the target has converged."""
_OVERSHOOT = 0.3
"""How far beyond the tolerance to aim, so that the last step does not fall just short."""
_MAX_LANDINGS = 40
"""So many are needed on a bifurcation, where Newton's method only halves the error each time."""
_LARGEST_MOVE = 0.1
"""A larger move on the target is leaving the branch."""


def limit_step(homotopy: Homotopy, goal: Goal, iterate: Iterate, step: Scalar) -> tuple[Scalar, Flag]:
    """The step, cut short of going far beyond the goal, and whether it ends on the target."""
    current = iterate.current
    rate = current.tangent[-1]
    # The gap falls at least as fast as 1 / parameter.
    needed = jnp.maximum(iterate.gap / goal.tol, goal.at_least / jnp.abs(current.point[-1]))
    room = jnp.log(jnp.fmax(needed, 1.0)) + _OVERSHOOT
    step = choose(goal.is_limit, jnp.minimum(step, room / jnp.abs(rate)), step)
    if goal.target is None:
        return step, jnp.array(False)
    room = _scaled(homotopy, goal.target, current) - current.scaled_parameter
    landed = (iterate.landings > 0) | (current.point[-1] >= goal.target)
    landing = landed | (rate * step >= room)
    return jnp.where(landed, 0.0, jnp.where(landing, room / rate, step)), landing


def _scaled(homotopy: Homotopy, target: Scalar, like: PathPoint) -> Scalar:
    return homotopy.to_scaled(jnp.full_like(like.point, target))[-1]


def passes(homotopy: Homotopy, target: Scalar, left: PathPoint, reached: PathPoint) -> Flag:
    """Whether the step may have crossed the target, if only at the tip of a fold."""
    span = reached.arclength - left.arclength
    peaked = (left.tangent[-1] > 0) & (reached.tangent[-1] < 0)
    margin = jnp.where(peaked, span * jnp.minimum(left.tangent[-1], -reached.tangent[-1]), 0.0)
    highest = jnp.maximum(left.scaled_parameter, reached.scaled_parameter) + margin
    return highest > _scaled(homotopy, target, left)


def refine(
    old: Iterate, new: Iterate, result: Correction, reached: PathPoint, touched: Flag, least: int
) -> Iterate:
    """Once on the target, a trial is a Newton step there. At least `least` of them are taken."""
    refining = old.landings > 0
    nearer = old.current.moved_to(reached.point, reached.scaled)
    # The whole move counts, because on a bifurcation a small first correction can precede a huge one.
    current = choose(size(reached.scaled - old.current.scaled) < _LARGEST_MOVE, nearer, old.current)
    new = choose(refining, old._replace(current=current, trials=new.trials), new)
    landings = old.landings + (refining | touched)
    exact = result.converged & (result.error <= TARGET_ERROR)
    arrived = ((landings > least) & exact) | (landings > _MAX_LANDINGS)
    return new._replace(
        landings=landings,
        # A step that was cut short to land says nothing of the path beyond the target.
        step_size=jnp.where(touched & (old.step_size > 0), old.step_size, new.step_size),
        status=jnp.where(arrived, ARRIVED, new.status),
    )
