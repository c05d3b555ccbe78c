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
    Scalar,
    State,
    choose,
)

MIN_STEP = 1e-6
"""A step this small that still fails has a singular point in front of it."""
_SAFE_STEP = 1e-2
_FIRST_TILT = 1e-7
_LASTING_TILT = 1e-3
_FIRST_LEAP = 1e-4
_CLEAN = 1e-2
_SAME_POINT = 1e-4
_RESTARTED_STEP = 0.02
_TAIL = 7.0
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
    return Detour(start, zero, zero, zero, jnp.array(False), count, count, unknown, unknown)


def after_step(detour: Detour, left: Place, reached: Place) -> Detour:
    """Move the checkpoint up, and drop the tilt once the singular point is well behind."""
    safe = reached.arclength - left.arclength >= _SAFE_STEP
    past = safe & (left.arclength > detour.until)
    return detour._replace(
        checkpoint=choose(safe & (past | (detour.attempts == 0)), left, detour.checkpoint),
        tilt=jnp.where(past & ~detour.restarted, 0.0, detour.tilt),
        attempts=jnp.where(past, 0, detour.attempts),
    )


def longest_step(detour: Detour, here: Place) -> Scalar:
    return jnp.where(detour.restarted & (here.chart[-1] < _TAIL), _RESTARTED_STEP, jnp.inf)


def too_close(goal: Goal, here: Place, step: Scalar, jitter: Scalar) -> Flag:
    """Right beside a branch point, rounding bends the tangent that a straight leap would follow."""
    return goal.straight & (here.orientation != 0) & (step < _FIRST_LEAP) & (jitter > _CLEAN * step)


def pass_if_singular(system: Homotopy, goal: Goal, state: State) -> State:
    collapsed = (state.rejections > 0) & (state.step_size < MIN_STEP)
    due = (state.status == RUNNING) & (collapsed | _behind_start(system, state))
    return lax.cond(due, lambda: _pass_singular_point(system, goal, state), lambda: state)


def _behind_start(system: Homotopy, state: State) -> Flag:
    return state.here.point[-1] < system.start()[-1] - MIN_STEP


def _resume(state: State, place: Place, step_size: Scalar | float, detour: Detour) -> State:
    step = jnp.asarray(step_size, float)
    return state._replace(
        here=place, before=place, step_size=step, rejections=jnp.zeros((), int), detour=detour
    )


def _back_to_checkpoint(state: State, step_size: Scalar | float, detour: Detour) -> State:
    fresh = detour.checkpoint.orientation == 0
    return _resume(state, detour.checkpoint, jnp.where(fresh, 0.0, step_size), detour)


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
    crossing = goal.straight | old.restarted
    passing = choose(crossing, _straight(state, detour), _tilted(state, detour))

    # A path has two ways through a branch point, so a third visit is a loop.
    visits = (jnp.abs(old.parameters - here.point[-1]) <= _SAME_POINT * jnp.abs(here.point[-1])).sum()
    looping = ~crossing & ((new & (visits >= 2)) | (detour.met >= MAX_BRANCH_POINTS))
    exhausted = old.attempts >= jnp.where(crossing, 2, 1) * _MAX_ATTEMPTS
    lost = looping | exhausted | _behind_start(system, state)
    stalled = state._replace(status=jnp.array(STALLED))
    passing = choose(lost, choose(old.restarted, stalled, _restarted(system, goal, state, detour)), passing)

    # Steps close in on a real singular point. If none got anywhere, the last point was wrongly accepted.
    doubtful = new & (state.rejections >= _DOUBTFUL_REJECTIONS) & (here.arclength > old.doubted)
    again = _back_to_checkpoint(state, _SAFE_STEP, old._replace(doubted=here.arclength + _SAFE_STEP))
    return choose(doubtful, again, passing)


def _tilted(state: State, detour: Detour) -> State:
    until = jnp.maximum(detour.until, state.here.arclength + _DETOUR_LENGTH)
    tilt = _FIRST_TILT * 100.0 ** (detour.attempts - 1)
    return _back_to_checkpoint(state, _SAFE_STEP, detour._replace(tilt=tilt, until=until))


def _straight(state: State, detour: Detour) -> State:
    """Leap over the point. After a leap that failed, approach anew: other steps end on another point."""
    leap = _FIRST_LEAP * 10.0 ** (detour.attempts // 2)
    until = jnp.maximum(detour.until, state.here.arclength + 2 * leap)
    over = _resume(state, state.here._replace(orientation=jnp.zeros(())), leap, detour._replace(until=until))
    anew = _back_to_checkpoint(state, _SAFE_STEP / detour.attempts, detour)
    return choose(detour.attempts % 2 == 1, over, anew)


def _restarted(system: Homotopy, goal: Goal, state: State, detour: Detour) -> State:
    """Stepping over branch points unseen can lead into a loop, or back to the start.

    A path that is tilted all along has none, and keeps the record of those met.
    """
    start = fresh_place(system, system.start())
    fresh = no_detour(start)._replace(restarted=jnp.array(True))
    tilted = fresh._replace(
        tilt=jnp.asarray(_LASTING_TILT),
        met=detour.met,
        parameters=detour.parameters,
        arclengths=detour.arclengths,
    )
    return _resume(state, start, 0.0, choose(goal.straight, fresh, tilted))
