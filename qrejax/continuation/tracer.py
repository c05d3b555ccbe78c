"""The one loop that follows every path."""

import jax.numpy as jnp
from jax import lax

from qrejax.continuation import blur, detours, landing
from qrejax.continuation.corrector import Correction, correct
from qrejax.continuation.homotopy import Homotopy, Point
from qrejax.continuation.state import (
    ARRIVED,
    OUT_OF_STEPS,
    RUNNING,
    Count,
    Flag,
    Goal,
    Place,
    Scalar,
    State,
    choose,
    polished,
)
from qrejax.continuation.stepping import Stepping

_LEAST_RESUMED_STEP = 1e-2
_AT_REST = 0.1


def begin(system: Homotopy) -> State:
    start = detours.fresh_place(system, system.start())
    zero, count = jnp.zeros(()), jnp.zeros((), int)
    return State(
        here=start,
        before=start,
        step_size=zero,
        rejections=count,
        landings=count,
        trials=count,
        gap=zero + jnp.inf,
        status=jnp.array(RUNNING, int),
        detour=detours.no_detour(start),
        jitter=zero,
        endgame_from=jnp.asarray(blur.ENDGAME_FROM, float),
    )


def resume(state: State) -> State:
    """Let a trace that has arrived go on toward a further goal, with a new budget."""
    status = jnp.where(state.status == ARRIVED, RUNNING, state.status)
    # A step that was cut short to land says nothing of the path ahead.
    cut_short = (state.step_size < _LEAST_RESUMED_STEP) & (state.here.orientation != 0)
    return state._replace(
        before=choose(cut_short, state.here, state.before),
        step_size=jnp.where(cut_short, _LEAST_RESUMED_STEP, state.step_size),
        status=status,
        landings=jnp.zeros((), int),
        trials=jnp.zeros((), int),
    )


def leap(system: Homotopy, state: State, parameter: Scalar) -> State:
    """A guess far ahead of a path that has settled into a straight line. One trial corrects or rejects it."""
    here = state.here
    slope = here.tangent / system.metric(here.point)
    moving = jnp.abs(here.tangent) > _AT_REST
    point = here.point + jnp.where(moving, slope * (parameter - here.point[-1]) / slope[-1], 0.0)
    place = detours.fresh_place(system, jnp.append(point[:-1], parameter))
    # The endgame would pass the guess for a result, on its gap alone.
    never = jnp.array(jnp.finfo(float).max)
    return resume(state)._replace(
        here=place, before=place, step_size=jnp.zeros(()), gap=jnp.array(jnp.inf), endgame_from=never
    )


def run(system: Homotopy, stepping: Stepping, goal: Goal, state: State, pause: Count | None = None) -> State:
    """Take steps until the trace ends, or `state.trials` reaches `pause`."""

    def running(state: State) -> Flag:
        going = state.status == RUNNING
        return going if pause is None else going & (state.trials < pause)

    return lax.while_loop(running, lambda state: advance(system, stepping, goal, state), state)


def advance(system: Homotopy, stepping: Stepping, goal: Goal, state: State) -> State:
    """One trial step of a running trace."""
    old, state = state, _try_step(system, stepping, goal, state)
    if goal.target is None:
        state = blur.endgame_if_blurred(system, goal, old, state)
    state = detours.pass_if_singular(system, goal, state)
    spent = (state.status == RUNNING) & (state.trials > goal.max_trials)
    return state._replace(status=jnp.where(spent, OUT_OF_STEPS, state.status))


def _try_step(system: Homotopy, stepping: Stepping, goal: Goal, state: State) -> State:
    here = state.here
    step, on_target = landing.limit_step(
        system, goal, state._replace(step_size=stepping.propose(system, state))
    )
    chart, direction = stepping.predict(system, state, step)
    guess = jnp.where(step == 0, here.point, system.from_chart(chart))
    accuracy = stepping.accuracy(system, state)
    if goal.target is not None:
        last = jnp.arange(len(guess)) == len(guess) - 1
        guess = jnp.where(on_target & last, goal.target, guess)
        direction = jnp.where(on_target, last, direction)
        accuracy = jnp.where(on_target & (step == 0), landing.LANDING_ERROR, accuracy)
    guess = system.normalize(guess)
    shift, normal = state.detour.tilt * goal.tie_break, direction * system.metric(guess)
    result = correct(system, guess, shift, normal, accuracy, stepping.relative_error, stepping.max_iterations)

    reached = _place(system, here, result, step)
    smooth, step_size = stepping.assess(system, state, step, guess, result)
    same_branch = (result.sign == here.orientation) | (here.orientation == 0)
    accepted = smooth & same_branch & (on_target | ~detours.too_close(goal, here, step, result.jitter))
    if goal.target is not None:
        accepted &= on_target | ~landing.passes(system, goal.target, here, reached)
    step_size = jnp.where(smooth & ~accepted, step / 2, step_size)
    step_size = jnp.where(accepted & (step == 0), stepping.first_step, step_size)

    moved = state._replace(
        here=reached,
        before=choose(step > 0, here, reached),
        rejections=jnp.zeros((), int),
        jitter=result.jitter,
        detour=detours.after_step(state.detour, here, reached),
    )
    new = choose(accepted, moved, state._replace(rejections=state.rejections + 1))
    step_size = jnp.minimum(step_size, detours.longest_step(state.detour, here))
    new = new._replace(step_size=step_size, trials=state.trials + 1)
    if goal.target is not None:
        return landing.land(state, new, result, reached, on_target & accepted, stepping.min_polishes)
    gap = jnp.where(accepted, system.gap(result.point), state.gap)
    arrived = (gap <= goal.tol) & (new.here.point[-1] >= goal.at_least)
    return new._replace(gap=gap, status=jnp.where(arrived, ARRIVED, state.status))


def _place(system: Homotopy, here: Place, result: Correction, step: Scalar) -> Place:
    chart = system.to_chart(result.point)
    folded = result.tangent[-1] * here.tangent[-1] < 0
    return Place(
        point=result.point,
        chart=chart,
        tangent=result.tangent,
        orientation=result.sign,
        arclength=here.arclength
        + jnp.where(step > 0, _arc(chart - here.chart, here.tangent, result.tangent), 0),
        steps=here.steps + (step > 0),
        folds=here.folds + folded,
    )


def _arc(chord: Point, first: Point, second: Point) -> Scalar:
    """The length of a step, in units of its tangents."""
    mean = (first + second) / 2
    return (chord * mean).sum() / (mean * mean).sum()


def last_fold(system: Homotopy, state: State) -> tuple[Scalar, Scalar]:
    """The parameter and arclength of a fold within the last step, or NaN."""
    before, here = state.before, state.here
    first, second = before.tangent[-1], here.tangent[-1]
    span, share = here.arclength - before.arclength, first / (first - second)
    # The cubic through both ends, where the slopes' straight line is zero.
    rise = here.chart[-1] - before.chart[-1]
    bend = span * share * (1 - share) * ((1 - share) * first - share * second)
    chart = before.chart[-1] + share**2 * (3 - 2 * share) * rise + bend
    found = jnp.where((first * second < 0) & ~polished(state), 1.0, jnp.nan)
    return found * system.from_chart(jnp.full_like(here.chart, chart))[-1], found * (
        before.arclength + share * span
    )
