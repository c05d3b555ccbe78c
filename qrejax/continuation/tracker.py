"""One step of the predictor-corrector. It may stop with a status, but recovers from nothing."""

import jax.numpy as jnp

from qrejax.backends import materialize
from qrejax.continuation import landing
from qrejax.continuation.corrector import MAX_CONTRACTION, Correction, Limits, correct
from qrejax.continuation.homotopy import Flag, Homotopy, Point, Scalar
from qrejax.continuation.jacobian_change import jacobian_change
from qrejax.continuation.state import Goal, Iterate, PathPoint, State, choose
from qrejax.continuation.status import ARRIVED, ILL_CONDITIONED, OUT_OF_STEPS, PAUSED, RUNNING, SINGULAR
from qrejax.continuation.stepping import TAIL_FROM, Stepping

SAFE_STEP = 1e-2
"""No singular point is near the start of a step this long, which makes it a checkpoint."""
ILL_CONDITIONED_FROM = 7.0
"""Below this scaled parameter, large rounding errors mean a bifurcation, and not the nearing limit."""
_OUT_OF_DIGITS = 14.0
"""Beyond this scaled parameter, a Jacobian change, a tiny step or a gap that grows is rounding error."""
_MAX_JACOBIAN_CHANGE = (0.9, 1.15)
"""Before the tail, and in it. A jump from close beside another branch can show a change of barely 1.
In the tail, tied payoffs give nearly 1 with no crossing."""
_MAX_PROBE_CONTRACTION = 0.4
"""A crossing is sought with the Jacobian at the guess. Beyond this, it is unlike the corrected point's."""
_MIN_STEP = 1e-6
"""A step this short that still fails has a singular point in front of it."""
_TINY_STEP = 1e-3
"""A shorter step is closing in on a singular point or, far along the path, fighting rounding error."""
_VISIBLE_ROUNDING = 1e-3
"""Rounding error that moves a point this far would show in the answer."""
_SHORT_STEP = 0.02
"""The longest step while the control asks for short ones."""


def start_at(homotopy: Homotopy, point: Point) -> Iterate:
    """The first trial is a step of size 0, which corrects the point and finds its tangent."""
    zero, count = jnp.zeros((), float), jnp.zeros((), int)
    rising = (jnp.arange(len(point)) == len(point) - 1).astype(float)
    start = PathPoint.of(point, homotopy.to_scaled(point), rising, 0, 0, 0, 0)
    return Iterate(start, start, start, zero, count, count, count, zero + jnp.inf, count + RUNNING)


def trial(homotopy: Homotopy, stepping: Stepping, goal: Goal, state: State, fixed: int = 0) -> State:
    """Try one step. Unless `fixed` is 0, the corrector makes exactly so many iterations."""
    old, control, cache = state.iterate, state.control, state.cache
    current, shift = old.current, control.perturbation * goal.tie_break
    step, on_target = landing.limit_step(homotopy, goal, old, stepping.propose(homotopy, old))
    step = materialize(step)
    guess, normal = _predict(homotopy, stepping, goal, old, step, on_target)
    # A few iterations may not reach the target's error at once, and the trials that refine it then do.
    refines = old.landings > 0 if fixed else on_target & (step == 0)
    accuracy = jnp.where(refines, landing.TARGET_ERROR, stepping.absolute_error)
    # The corrector need not go on with a step that `assess` will reject.
    slowest = jnp.minimum(jnp.where(step == 0, 1.0, stepping.slack * stepping.contraction), MAX_CONTRACTION)
    limits = Limits(accuracy, stepping.relative_error, fixed or stepping.max_iterations, slowest)
    result = correct(homotopy, guess, shift, normal, limits, unroll=fixed > 0)
    reached = _reached(homotopy, current, result, step)

    smooth, step_size = stepping.assess(old, step, result)
    rise = reached.scaled_parameter - current.scaled_parameter
    jacobian = homotopy.linearized(current.point, shift, cache)
    change = jacobian_change(homotopy, current, jacobian, rise, result, unroll=fixed > 0)
    accepted = smooth & (~_has_crossed(current, result, change) | control.jump | (current.orientation == 0))
    if goal.target is not None:
        accepted &= on_target | ~landing.passes(homotopy, goal.target, current, reached)
    smooth, accepted = materialize(smooth), materialize(accepted)
    step_size = jnp.where(smooth & ~accepted, step / 2, step_size)
    step_size = jnp.where(accepted & (step == 0), stepping.first_step, step_size)
    short = control.short_steps & (current.scaled_parameter < ILL_CONDITIONED_FROM)
    step_size = jnp.where(short, jnp.minimum(step_size, _SHORT_STEP), step_size)

    gap = choose(goal.is_limit, homotopy.gap(result.point, result.cache), old.gap)
    arrived = accepted & goal.is_limit & (gap <= goal.tol) & (reached.point[-1] >= goal.at_least)
    noisy = _shows_rounding(old, reached, gap, result.rounding_error, accepted, step_size)
    # On the target, the square of the rounding error, times the parameter, is left in the equations.
    noisy |= accepted & on_target & (result.rounding_error**2 * jnp.exp(reached.scaled_parameter) > goal.tol)
    noisy &= ~arrived & (current.scaled_parameter > control.ill_conditioned_from) & (old.landings == 0)
    noisy = materialize(noisy)
    accepted = materialize(accepted & ~noisy)

    safe = accepted & (reached.arclength - current.arclength >= SAFE_STEP)
    past = safe & (current.arclength > control.pause_beyond)
    too_close = _is_beside_singular_point(step, step_size, result.rounding_error) & ~on_target
    collapsed = jnp.where(accepted, too_close, control.jump | (step_size < _MIN_STEP))
    # Only a bifurcation that went unseen can have led behind the start.
    lost = accepted & (reached.point[-1] < homotopy.start()[-1] - _MIN_STEP)
    status = jnp.where(collapsed | lost, SINGULAR, RUNNING)
    status = jnp.where(past | (accepted & control.jump), PAUSED, status)
    status = jnp.where(arrived, ARRIVED, jnp.where(noisy, ILL_CONDITIONED, status))
    new = Iterate(
        current=choose(accepted, reached, current),
        previous=choose(accepted, choose(step > 0, current, reached), old.previous),
        checkpoint=choose(past | (safe & jnp.isinf(control.pause_beyond)), current, old.checkpoint),
        step_size=jnp.where(noisy, old.step_size, step_size),
        rejections=jnp.where(accepted, 0, old.rejections + ~noisy),
        landings=old.landings,
        trials=old.trials + 1,
        gap=jnp.where(accepted, gap, old.gap),
        status=status.astype(int),
    )
    if goal.target is not None:
        new = landing.refine(old, new, result, reached, on_target & accepted, stepping.min_refinements)
        # Under a perturbation or a jump, the recovery decides whether this point is the answer.
        steered = (new.landings > 0) & ((control.perturbation != 0) | control.jump)
        new = new._replace(status=jnp.where(steered, PAUSED, new.status))
    spent = (new.status < ARRIVED) & (new.trials > goal.max_trials)
    if cache is not None:
        cache = choose((new.current.point == result.point).all(), result.cache, cache)
    return state._replace(iterate=new, cache=cache).changed(status=jnp.where(spent, OUT_OF_STEPS, new.status))


def _predict(
    homotopy: Homotopy, stepping: Stepping, goal: Goal, iterate: Iterate, step: Scalar, on_target: Flag
) -> tuple[Point, Point]:
    """The guess, and the normal of the plane in which to correct it."""
    scaled, direction = stepping.predict(homotopy, iterate, step)
    guess = jnp.where(step == 0, iterate.current.point, homotopy.from_scaled(scaled))
    if goal.target is not None:
        last = jnp.arange(len(guess)) == len(guess) - 1
        guess = jnp.where(on_target & last, goal.target, guess)
        direction = jnp.where(on_target, last, direction)
    guess = homotopy.normalize(guess)
    return guess, direction * homotopy.metric(guess)


def _reached(homotopy: Homotopy, left: PathPoint, result: Correction, step: Scalar) -> PathPoint:
    scaled = homotopy.to_scaled(result.point)
    mean = (left.tangent + result.tangent) / 2
    length = ((scaled - left.scaled) * mean).sum() / (mean * mean).sum()  # in units of the tangents
    arclength, steps = left.arclength + jnp.where(step > 0, length, 0), left.steps + (step > 0)
    folds = left.folds + (result.tangent[-1] * left.tangent[-1] < 0)
    return PathPoint.of(result.point, scaled, result.tangent, result.factors.sign, arclength, steps, folds)


def _has_crossed(left: PathPoint, result: Correction, change: Scalar) -> Flag:
    """Whether the step may have passed a singular point, or jumped to another branch."""
    noisy = (result.rounding_error >= _VISIBLE_ROUNDING) & (left.scaled_parameter > ILL_CONDITIONED_FROM)
    has_digits = (left.scaled_parameter < _OUT_OF_DIGITS) & ~noisy
    too_large = change > jnp.where(left.scaled_parameter < TAIL_FROM, *_MAX_JACOBIAN_CHANGE)
    too_large |= result.probe_contraction > _MAX_PROBE_CONTRACTION
    return (result.factors.sign != left.orientation) | (has_digits & too_large)


def _is_beside_singular_point(step: Scalar, step_size: Scalar, rounding_error: Scalar) -> Flag:
    """Going any closer would let rounding error bend the tangent that a jump must follow."""
    bends = (rounding_error > 0.01 * step) & (rounding_error < _VISIBLE_ROUNDING)
    return (step > 0) & (step_size < _TINY_STEP) & bends


def _shows_rounding(
    old: Iterate, reached: PathPoint, gap: Scalar, rounding_error: Scalar, accepted: Flag, step_size: Scalar
) -> Flag:
    very_far = old.current.scaled_parameter > _OUT_OF_DIGITS
    worsening = very_far & (gap > 3 * old.gap) & (reached.scaled_parameter > old.current.scaled_parameter)
    crawling = (step_size < _TINY_STEP) & (very_far | (rounding_error > _VISIBLE_ROUNDING * _TINY_STEP))
    return jnp.where(accepted, (rounding_error > _VISIBLE_ROUNDING) | worsening, crawling)
