"""The ways to set the tracker going: from the start, after it has arrived, and after it has stopped short.

Every passage of a bifurcation begins with a jump. If the determinant has kept its sign beyond it, an even
number of eigenvalues crossed, and the path goes straight on. If not, the tracker goes back and perturbs the
equations, which turns the bifurcation into a bend (Allgower and Georg 1990, section 8.2).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Count, Flag, Homotopy, Point, Scalar
from qrejax.continuation.state import Goal, PathPoint, State, StepControl, choose
from qrejax.continuation.status import ARRIVED, ILL_CONDITIONED, RUNNING, SINGULAR, STALLED
from qrejax.continuation.tracker import ILL_CONDITIONED_FROM, SAFE_STEP, start_at

FOLLOWING, JUMPING, PERTURBED, OFF_PATH = range(4)
"""What the tracker was last set to do."""
MAX_RECORDED = 32
"""A path that breaks more ties than this is taken to be lost."""
_JUMPS = np.array([1e-4, 1e-3, 1e-2, 3e-2])
"""How far beyond the point to land, in the order tried. The first is clear of rounding error, and still
tells close bifurcations apart. From `SAFE_STEP` up they start at the checkpoint, whose tangent is sound."""
_STEPS_IN_JUMP = 20.0
"""The singular point is a few collapsed steps away, so the first jump is at least this many of them."""
_PERTURBATION = 1e-7
"""This is far above rounding error, and too small to see. Each later attempt is 100 times as large."""
_PERTURBED_LENGTH = 0.02
"""The arclength over which the first perturbation is kept. Each later attempt keeps it 10 times as long."""
_MAX_PERTURBATIONS = 3
"""A fourth attempt at one point would be large enough to see."""
_LASTING_PERTURBATION = 1e-3
"""A restart is perturbed by this much, which keeps its short steps clear of every bifurcation."""
_SUDDEN_REJECTIONS = 7
"""Steps close in on a true singular point. So many rejections in a row mean that the last point is bad."""
_SAME_PARAMETER = 1e-4
"""The share by which the parameters of two visits to one bifurcation may differ."""
_SAME_VISIT = 0.05
"""The arclength by which two approaches in one visit may differ."""
_RETRY_AFTER = 0.5
"""How far the scaled parameter must rise before the path is left again, after that has failed."""


class History(NamedTuple):
    """What the recoveries remember."""

    phase: Count
    attempts: Count  # of this phase, at the latest bifurcation
    rechecked: Scalar  # the arclength up to which the path has been followed twice
    restarted: Flag
    bifurcations: Count  # the first of them are recorded below
    parameters: Float[Array, " bifurcations"]
    arclengths: Float[Array, " bifurcations"]


def begin(homotopy: Homotopy) -> State:
    zero, count, no = jnp.zeros((), float), jnp.zeros((), int), jnp.zeros((), bool)
    record = jnp.zeros(MAX_RECORDED)
    return State(
        start_at(homotopy, homotopy.start()),
        StepControl(zero, no, zero + jnp.inf, no, zero + ILL_CONDITIONED_FROM),
        History(count + FOLLOWING, count, zero, no, count, record, record),
    )


def resume(state: State) -> State:
    """Let a tracker that has arrived go on toward a further goal, with a new budget of trials."""
    iterate = state.iterate
    onward = jnp.where(state.history.phase == OFF_PATH, ILL_CONDITIONED, RUNNING)
    # A step that was cut short to land is no base to extrapolate from.
    cut_short = iterate.current.arclength - iterate.previous.arclength < iterate.step_size / 10
    return state.changed(
        previous=choose(cut_short, iterate.current, iterate.previous),
        status=jnp.where(iterate.status == ARRIVED, onward, iterate.status),
        landings=0,
        trials=0,
    )


def leave_path(homotopy: Homotopy, state: State, answer: Point, is_found: Flag) -> State:
    """End at an `answer` that was found off the path. If none was, follow the path a little further."""
    current, phase = state.iterate.current, state.history.phase
    scalars = current.orientation, current.arclength, current.steps + 1, current.folds
    end = PathPoint.of(answer, homotopy.to_scaled(answer), current.tangent, *scalars)
    onward = state.changed(
        status=RUNNING,
        ill_conditioned_from=current.scaled_parameter + _RETRY_AFTER,
        phase=jnp.where(phase == OFF_PATH, FOLLOWING, phase),
    )
    return choose(is_found, state.changed(current=end, status=ARRIVED, phase=OFF_PATH), onward)


def pass_bifurcation(homotopy: Homotopy, goal: Goal, state: State) -> State:
    """What to do next, for a tracker whose status is `SINGULAR` or `PAUSED`."""
    is_singular = state.status == SINGULAR
    return choose(is_singular, _when_singular(homotopy, goal, state), _when_paused(goal, state))


def _when_singular(homotopy: Homotopy, goal: Goal, state: State) -> State:
    """The steps have collapsed, or a jump has failed."""
    iterate, history = state.iterate, state.history
    following, perturbed = history.phase == FOLLOWING, history.phase == PERTURBED
    recorded, repeated, looping = _recorded(state)
    attempts = jnp.where(following & ~repeated, 1, history.attempts + 1)
    spent = attempts > jnp.where(perturbed, _MAX_PERTURBATIONS, len(_JUMPS))

    jumping = _jump(recorded, attempts)
    # If no jump gets through, the number of crossings stays unknown, and only a perturbation is left.
    perturbing = perturbed | (spent & ~_goes_straight(goal, state))
    passing = choose(perturbing, _perturb(recorded, jnp.where(perturbed, attempts, 1)), jumping)
    lost = (spent & (perturbed | ~perturbing)) | (looping & ~_goes_straight(goal, state))
    lost |= iterate.current.point[-1] < homotopy.start()[-1]
    passing = choose(lost, _restart(homotopy, goal, recorded), passing)

    sudden = following & (iterate.rejections >= _SUDDEN_REJECTIONS)
    again = _back_to_checkpoint(state).changed(rechecked=iterate.current.arclength + SAFE_STEP)
    return choose(sudden & (iterate.current.arclength > history.rechecked), again, passing)


def _when_paused(goal: Goal, state: State) -> State:
    """A jump has landed, or a perturbation is no longer needed."""
    iterate = state.iterate
    flipped = (state.history.phase == JUMPING) & (iterate.current.orientation != iterate.previous.orientation)
    # A restart keeps its perturbation up to the target, where the true equations must hold.
    stays_perturbed = state.history.restarted & (iterate.landings == 0)
    onward = _following(state).changed(perturbation=stays_perturbed * state.control.perturbation)
    return choose(flipped & ~_goes_straight(goal, state), _perturb(state, 1), onward)


def _goes_straight(goal: Goal, state: State) -> Flag:
    return goal.straight | state.history.restarted


def _recorded(state: State) -> tuple[State, Flag, Flag]:
    """The state with this point on record; whether it was already; and whether the path runs in a loop."""
    current, history = state.iterate.current, state.history
    slots, parameter = jnp.arange(MAX_RECORDED), current.point[-1]
    near = jnp.abs(history.parameters - parameter) <= _SAME_PARAMETER * jnp.abs(parameter)
    visits = (slots < history.bifurcations) & near
    repeated = (visits & (jnp.abs(history.arclengths - current.arclength) < _SAME_VISIT)).any()
    new = (history.phase == FOLLOWING) & ~repeated
    slot = new & (slots == history.bifurcations)
    recorded = state.changed(
        bifurcations=history.bifurcations + new,
        parameters=jnp.where(slot, parameter, history.parameters),
        arclengths=jnp.where(slot, current.arclength, history.arclengths),
    )
    # A path can pass through a simple bifurcation twice, so a third visit is a loop.
    return recorded, repeated, new & ((visits.sum() >= 2) | (history.bifurcations >= MAX_RECORDED))


def _following(state: State) -> State:
    return state.changed(phase=FOLLOWING, jump=False, pause_beyond=jnp.inf, status=RUNNING)


def _from(state: State, start: PathPoint, step: Scalar | float) -> State:
    step = jnp.where(start.orientation == 0, 0.0, step)
    return _following(state).changed(current=start, previous=start, step_size=step, rejections=0, landings=0)


def _back_to_checkpoint(state: State) -> State:
    return _from(state, state.iterate.checkpoint, SAFE_STEP)


def _singular_arclength(state: State) -> Scalar:
    is_jumping = state.history.phase == JUMPING
    return jnp.where(is_jumping, state.control.pause_beyond, state.iterate.current.arclength)


def _jump(state: State, attempts: Count) -> State:
    iterate, singular = state.iterate, _singular_arclength(state)
    last_step = iterate.current.arclength - iterate.previous.arclength
    least = (attempts == 1) * _STEPS_IN_JUMP * jnp.minimum(last_step, iterate.step_size)
    jump = jnp.where(attempts == 1 + np.arange(len(_JUMPS)), _JUMPS, least).max()
    start = choose(jump < SAFE_STEP, iterate.current, iterate.checkpoint)
    return _from(state, start, singular - start.arclength + jump).changed(
        phase=JUMPING, attempts=attempts, jump=True, pause_beyond=singular
    )


def _perturb(state: State, attempts: Count | int) -> State:
    return _back_to_checkpoint(state).changed(
        phase=PERTURBED,
        attempts=attempts,
        perturbation=_PERTURBATION * 100.0 ** (attempts - 1),
        pause_beyond=_singular_arclength(state) + _PERTURBED_LENGTH * 10.0 ** (attempts - 1),
    )


def _restart(homotopy: Homotopy, goal: Goal, state: State) -> State:
    """Start again with short steps. A path that is perturbed all along has no bifurcation."""
    start = start_at(homotopy, homotopy.start()).current
    again = _from(state, start, 0.0).changed(
        checkpoint=start,
        gap=jnp.inf,
        perturbation=jnp.where(goal.straight, 0.0, _LASTING_PERTURBATION),
        short_steps=True,
        ill_conditioned_from=ILL_CONDITIONED_FROM,
        attempts=0,
        rechecked=0.0,
        restarted=True,
        bifurcations=jnp.where(goal.straight, 0, state.history.bifurcations),
    )
    return choose(state.history.restarted, state.changed(status=STALLED), again)
