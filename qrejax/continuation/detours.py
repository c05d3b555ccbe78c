"""The way past a singular point, where steps collapse: under a tilt, or straight."""

import jax.numpy as jnp
from jax import lax

from qrejax.continuation.homotopy import Homotopy, Point
from qrejax.continuation.state import (
    MAX_BRANCH_POINTS,
    RUNNING,
    STALLED,
    Detour,
    Flag,
    Goal,
    Place,
    State,
    choose,
)

MIN_STEP = 1e-6
"""A step this small that still fails has a singular point in front of it."""
_SAFE_STEP = 1e-2
_FIRST_TILT = 1e-7
_LASTING_TILT = 1e-3
_FIRST_LEAP = 1e-4
_DETOUR_LENGTH = 0.3
_MAX_ATTEMPTS = 3
_DOUBTFUL_REJECTIONS = 7


def fresh_place(system: Homotopy, point: Point) -> Place:
    """A point whose tangent is still to be found, by a step of size 0."""
    zero, count = jnp.zeros(()), jnp.zeros((), int)
    rising = (jnp.arange(len(point)) == len(point) - 1).astype(float)
    return Place(point, system.to_chart(point), rising, zero, zero, count, count)


def no_detour(start: Place) -> Detour:
    zero, count, unknown = jnp.zeros(()), jnp.zeros((), int), jnp.full(MAX_BRANCH_POINTS, jnp.nan, float)
    return Detour(start, zero, zero, zero, count, count, unknown, unknown)


def after_step(detour: Detour, left: Place, reached: Place) -> Detour:
    """Move the checkpoint up, and drop the tilt once the singular point is well behind."""
    safe = reached.arclength - left.arclength >= _SAFE_STEP
    past = safe & (left.arclength > detour.until)
    return detour._replace(
        checkpoint=choose(safe & (past | (detour.attempts == 0)), left, detour.checkpoint),
        tilt=jnp.where(past, 0.0, detour.tilt),
        attempts=jnp.where(past, 0, detour.attempts),
    )


def pass_if_singular(system: Homotopy, goal: Goal, state: State) -> State:
    collapsed = (state.rejections > 0) & (state.step_size < MIN_STEP)
    due = (state.status == RUNNING) & (collapsed | _behind_start(system, state))
    return lax.cond(due, lambda: _pass_singular_point(system, goal, state), lambda: state)


def _behind_start(system: Homotopy, state: State) -> Flag:
    return state.here.point[-1] < system.start()[-1] - MIN_STEP


def _resume(state: State, place: Place, step_size: jnp.ndarray | float) -> State:
    step_size = jnp.where((place.orientation == 0) & (place.tangent[:-1] == 0).all(), 0.0, step_size)
    return state._replace(here=place, before=place, step_size=step_size, rejections=jnp.zeros((), int))


def _pass_singular_point(system: Homotopy, goal: Goal, state: State) -> State:
    here, old = state.here, state.detour
    new = old.attempts == 0
    slot = new & (jnp.arange(MAX_BRANCH_POINTS) == old.met)
    detour = old._replace(
        attempts=old.attempts + 1,
        met=old.met + new,
        parameters=jnp.where(slot, here.point[-1], old.parameters),
        arclengths=jnp.where(slot, here.arclength, old.arclengths),
    )

    leap = _FIRST_LEAP * 10.0**old.attempts
    straight = _resume(state, here._replace(orientation=jnp.zeros(())), leap)._replace(
        detour=detour._replace(until=jnp.maximum(old.until, here.arclength + 2 * leap))
    )
    tilted = _resume(state, old.checkpoint, _SAFE_STEP)._replace(
        detour=detour._replace(
            tilt=_FIRST_TILT * 100.0**old.attempts,
            until=jnp.maximum(old.until, here.arclength + _DETOUR_LENGTH),
        )
    )
    # Crossing an unseen branch point can lead into a loop, or back to the start. A path that is tilted
    # all along can do neither.
    start = fresh_place(system, system.start())
    restarted = _resume(state, start, 0.0)._replace(
        detour=detour._replace(
            checkpoint=start,
            tilt=jnp.asarray(_LASTING_TILT),
            until=jnp.asarray(jnp.inf),
            attempts=0 * old.attempts,
        ),
    )
    lasting = jnp.isinf(old.until)
    exhausted = (old.attempts >= _MAX_ATTEMPTS) | _behind_start(system, state)
    lost = exhausted | (~goal.straight & (detour.met >= MAX_BRANCH_POINTS))
    stalled = state._replace(status=jnp.array(STALLED))
    passing = choose(
        goal.straight | lasting, choose(exhausted, stalled, straight), choose(lost, restarted, tilted)
    )
    # Steps close in on a real singular point. If none got anywhere, the last point was wrongly accepted.
    doubtful = new & (state.rejections >= _DOUBTFUL_REJECTIONS) & (here.arclength > old.doubted)
    again = _resume(state, old.checkpoint, _SAFE_STEP)._replace(
        detour=old._replace(doubted=here.arclength + _SAFE_STEP)
    )
    return choose(doubtful, again, passing)
