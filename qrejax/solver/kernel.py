"""The compiled core: set up a trace, run it, and conclude."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qrejax.continuation import tracer
from qrejax.continuation.state import ARRIVED, INVALID, RUNNING, Goal, State, choose, polished
from qrejax.game.limits import SMALLEST_RANGE, WIDEST_RANGE
from qrejax.solver.outcome import Outcome, conclude, judge_of
from qrejax.solver.request import Controls, Inputs, Program
from qrejax.systems.methods import traced_system
from qrejax.systems.system import System

_FARTHEST = 1e8
_EXTRA_TRIALS = 500
_ANSWER, _LEAP, _WALK = range(3)
_PURE = 1e-7

Root = Float[Array, " point"]
"""A zero of the judging system, at which derivatives are taken."""


def set_up(program: Program, inputs: Inputs, controls: Controls) -> tuple[System, Goal]:
    """`inputs.lam` must be a single number, or None."""
    judge = judge_of(program, inputs)
    system = traced_system(judge, program.method)
    target, straight = None, jnp.asarray(controls.straight)
    if inputs.lam is not None:
        target, straight = system.parameter(jnp.asarray(inputs.lam)), straight | judge.start_is_nash()
    tol, max_steps = jnp.asarray(controls.tol), jnp.asarray(controls.max_steps)
    tie_break = jnp.asarray(controls.tie_break)
    return system, Goal(target, tol, system.start()[-1], max_steps, straight, tie_break, program.endgame)


def begin(program: Program, inputs: Inputs, controls: Controls, state: State | None = None) -> State:
    """The start of a trace; or, given the state that reached a smaller lambda, its continuation."""
    judge, (system, goal) = judge_of(program, inputs), set_up(program, inputs, controls)
    state = tracer.begin(system) if state is None else tracer.resume(state)
    valid = (
        jnp.isfinite(judge.stakes).all()
        & (judge.scale > SMALLEST_RANGE)
        & (judge.scale <= WIDEST_RANGE)
        & jnp.isfinite(judge.log_reference).all()
        & (inputs.chance >= 0).all()
        & (goal.tol > 0)
    )
    if inputs.lam is not None:
        lam = jnp.asarray(inputs.lam)
        valid &= (lam >= 0) & jnp.isfinite(lam * judge.scale)
    return state._replace(status=jnp.where(valid, state.status, INVALID))


def skip_if_nash(program: Program, inputs: Inputs, state: State) -> State:
    """A start that is Nash is the QRE at every lambda, whatever branches leave it."""
    if inputs.lam is None:
        return state
    skip = (state.status == RUNNING) & judge_of(program, inputs).start_is_nash()
    return state._replace(status=jnp.where(skip, ARRIVED, state.status))


def advance(program: Program, inputs: Inputs, controls: Controls, state: State, pause: Array | None) -> State:
    system, goal = set_up(program, inputs, controls)
    return tracer.run(system, program.stepping, goal, skip_if_nash(program, inputs, state), pause)


def finish(program: Program, inputs: Inputs, controls: Controls, state: State) -> Outcome:
    system, goal = set_up(program, inputs, controls)
    return conclude(program, inputs, goal.tol, system, state)


def _root(program: Program, inputs: Inputs, controls: Controls, state: State) -> Root:
    system, point = set_up(program, inputs, controls)[0], state.here.point
    return jnp.append(system.log_behavior(point), system.lam(point[-1]) * system.scale)


def locate(program: Program, inputs: Inputs, controls: Controls) -> tuple[Outcome, Root]:
    """The result, and its own point. Several lambdas, in rising order, are reached on one pass."""
    if inputs.lam is None or jnp.ndim(inputs.lam) == 0:
        return _reach(program, inputs, controls, None)[1]

    def reach(state: State, lam: Array) -> tuple[State, tuple[Outcome, Root]]:
        return _reach(program, inputs._replace(lam=lam), controls, state)

    start = begin(program, inputs._replace(lam=0.0), controls)
    return lax.scan(reach, start, jnp.asarray(inputs.lam))[1]


def _reach(
    program: Program, inputs: Inputs, controls: Controls, state: State | None
) -> tuple[State, tuple[Outcome, Root]]:
    state = advance(program, inputs, controls, begin(program, inputs, controls, state), None)
    outcome, root = finish(program, inputs, controls, state), _root(program, inputs, controls, state)
    if inputs.lam is not None:
        root = jnp.append(outcome.play.log_behavior, root[-1])
    return state, (outcome, root)


def locate_for_derivative(program: Program, inputs: Inputs, controls: Controls) -> tuple[Outcome, Root]:
    """The result, and a point whose derivative is that of the limit.

    Regret can be met long before lambda is large: matching pennies is Nash at 0. Unless play is pure,
    and so has no derivative to speak of, the trace then goes on: in one leap, or failing that, straight.
    The point is NaN if it cannot.
    """
    if inputs.lam is not None:
        return locate(program, inputs, controls)
    system, goal = set_up(program, inputs, controls)
    far = system.parameter(jnp.clip(0.1 / goal.tol, 0.1 * _FARTHEST, _FARTHEST) / system.scale)

    def wanted(carry: tuple[Array, State, State]) -> Array:
        leg, answer, latest = carry
        plan = jnp.exp(program.structure.forest.down(system.log_behavior(answer.here.point)))
        short = (answer.here.point[-1] < far) & ~polished(answer)
        slope = plan * (1 - plan) * (1 + system.lam(answer.here.point[-1]) * system.scale)
        go_on = (answer.status == ARRIVED) & short & (slope > _PURE).any()
        return (leg == _ANSWER) | (go_on & ((leg == _LEAP) | ((leg == _WALK) & (latest.status != ARRIVED))))

    def run(carry: tuple[Array, State, State]) -> tuple[Array, State, State]:
        leg, answer, _ = carry
        onward = leg > _ANSWER
        aim = goal._replace(
            at_least=jnp.where(onward, far, goal.at_least),
            straight=goal.straight | onward,
            max_trials=jnp.where(onward, _EXTRA_TRIALS, goal.max_trials),
        )
        start = choose(leg == _LEAP, tracer.leap(system, answer, far), tracer.resume(answer))
        end = tracer.run(system, program.stepping, aim, start, jnp.where(leg == _LEAP, 1, aim.max_trials + 1))
        return leg + 1, choose(onward, answer, end), end

    # A loop over the three legs compiles the tracer once.
    start = begin(program, inputs, controls)
    _, answer, beyond = lax.while_loop(wanted, run, (jnp.array(_ANSWER, int), start, start))
    root = _root(program, inputs, controls, beyond)
    return finish(program, inputs, controls, answer), jnp.where(beyond.status == ARRIVED, root, jnp.nan)
