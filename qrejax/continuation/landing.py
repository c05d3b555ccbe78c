"""The end of a trace: not far beyond its tolerance, or exactly on its target."""

import jax.numpy as jnp

from qrejax.continuation.corrector import Correction
from qrejax.continuation.homotopy import Homotopy
from qrejax.continuation.state import ARRIVED, Flag, Goal, Place, Scalar, State, choose

LANDING_ERROR = 1e-13
_MAX_LANDINGS = 40
_OVERSHOOT = 0.3


def limit_step(system: Homotopy, goal: Goal, state: State) -> tuple[Scalar, Flag]:
    """The step, cut short of going far beyond the goal, and whether it ends on the target."""
    here = state.here
    rate = here.tangent[-1]
    if goal.target is None:
        # The gap falls at least as fast as 1 / parameter.
        needed = jnp.maximum(state.gap / goal.tol, goal.at_least / jnp.abs(here.point[-1]))
        room = jnp.log(jnp.fmax(needed, 1.0)) + _OVERSHOOT
        return jnp.minimum(state.step_size, room / jnp.abs(rate)), jnp.array(False)
    room = _target_in_chart(system, goal.target, here) - here.chart[-1]
    landed = (state.landings > 0) | (here.point[-1] >= goal.target)
    landing = landed | (rate * state.step_size >= room)
    return jnp.where(landed, 0.0, jnp.where(landing, room / rate, state.step_size)), landing


def _target_in_chart(system: Homotopy, target: Scalar, here: Place) -> Scalar:
    return system.to_chart(jnp.full_like(here.point, target))[-1]


def passes(system: Homotopy, target: Scalar, here: Place, reached: Place) -> Flag:
    """Whether the step may have crossed the target, if only at the tip of a fold."""
    span = reached.arclength - here.arclength
    peaked = (here.tangent[-1] > 0) & (reached.tangent[-1] < 0)
    margin = jnp.where(peaked, span * jnp.minimum(here.tangent[-1], -reached.tangent[-1]), 0.0)
    return jnp.maximum(here.chart[-1], reached.chart[-1]) + margin > _target_in_chart(system, target, here)


def land(old: State, new: State, result: Correction, reached: Place, touched: Flag, least: int) -> State:
    """On the target, drop the tilt and polish by Newton's method, for as long as that makes progress."""
    polishing = old.landings > 0
    polished = old._replace(
        here=choose(
            result.first < 0.1, old.here._replace(point=reached.point, chart=reached.chart), old.here
        ),
        trials=new.trials,
    )
    new = choose(polishing, polished, new)
    landings = old.landings + (polishing | touched)
    exact = result.converged & (result.error <= LANDING_ERROR) & (old.detour.tilt == 0)
    arrived = ((landings > least) & exact) | (landings > _MAX_LANDINGS)
    return new._replace(
        landings=landings,
        status=jnp.where(arrived, ARRIVED, old.status),
        detour=new.detour._replace(tilt=jnp.where(landings > 0, 0.0, new.detour.tilt)),
    )
