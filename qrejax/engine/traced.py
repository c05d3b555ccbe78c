"""A whole solve as one compiled function, for `jit`, `vmap` and `grad`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from qrejax import backends
from qrejax.continuation.homotopy import Flag, Scalar
from qrejax.continuation.state import Goal, State
from qrejax.continuation.status import RUNNING
from qrejax.engine import lanes
from qrejax.engine.driver import RECOVERIES, OneGame, Runner
from qrejax.engine.plan import Plan, for_accelerator
from qrejax.engine.request import Controls
from qrejax.engine.task import Task
from qrejax.methods.method import Root
from qrejax.packing import pack, unpack
from qrejax.problems.build import Inputs
from qrejax.results.outcome import Outcome

Plans = tuple[Plan, Plan | None]
"""A plan, and the one that it may hand over to."""
Found = tuple[Outcome, Root | None]

LEAST_QUEUED = 256
"""Under `vmap`, fewer games than this are not worth a queue."""


@dataclass(frozen=True)
class _Queued(Runner[State]):
    """The runner of a batch in compiled code. Every array of `games`, and of a state, has a leading axis."""

    plan: Plan
    games: OneGame

    def advance(self, state: State) -> State:
        like = jax.eval_shape(partial(jax.tree.map, lambda x: x[0]), (self.games, state))
        fixed, iterates = jax.vmap(pack)((self.games, state.control)), jax.vmap(pack)(state.iterate)
        ends = lanes.advance_all(self.plan, like, fixed, iterates, state.status == RUNNING)
        return state._replace(iterate=jax.vmap(partial(unpack, like=like[1].iterate))(ends))

    def recover(self, recovery: str, state: State) -> State:
        """One block of the games that are due. The driver repeats this until none is."""
        due = RECOVERIES[recovery](state.status)
        rows = jnp.flatnonzero(due, size=min(self.plan.lanes, LEAST_QUEUED), fill_value=len(due))
        block = jax.tree.map(lambda x: x[jnp.where(rows < len(due), rows, rows[0])], (self.games, state))
        new = jax.vmap(lambda game, own: game.recover(recovery, own))(*block)
        return jax.tree.map(lambda whole, part: whole.at[rows].set(part, mode="drop"), state, new)


def _driven(task: Task, goal: Goal, state: State) -> State:
    """The end of the solve. Under `vmap`, a large batch goes through the queue."""
    drive = jax.custom_batching.custom_vmap(OneGame.drive)

    @drive.def_vmap
    def together(size: int, mapped: Any, *arguments: Any) -> tuple[State, Any]:
        games, states = jax.tree.map(
            lambda x, own: x if own else jnp.broadcast_to(x, (size, *x.shape)), arguments, tuple(mapped)
        )

        def queued(plan: Plan) -> State:
            problems = games.problem if plan.variant else replace(games.problem, solver=plan.solver)
            return _Queued(plan, OneGame(plan.method, problems, games.goal)).drive(states)

        width = min(task.plan.lanes or size, 8 * -(-size // (8 * lanes.GAMES_PER_LANE)))
        on_cpu = partial(queued, replace(task.plan, lanes=width))
        if size < LEAST_QUEUED:
            ends = jax.vmap(OneGame.drive)(games, states)
        elif jax.default_backend() == "cpu":  # A machine with no accelerator need not trace the form for one.
            ends = on_cpu()
        else:
            wide = for_accelerator(task.plan, task.inputs.structure, size, jax.local_devices()[0])
            ends = lax.platform_dependent(cpu=on_cpu, default=partial(queued, wide))
        return ends, jax.tree.map(lambda _: True, ends)

    return drive(replace(task.runner, goal=goal), state)


def _attempt(plan: Plan, wants_root: bool, inputs: Inputs, controls: Controls) -> Found:
    """Several lambdas must be in rising order, and each is reached from the one before."""
    if inputs.lam is None:
        task = Task(plan, inputs, controls)
        start, driven = task.checked(task.start()), partial(_driven, task)
        if not wants_root:
            return task.outcome(driven(task.goal, start)), None
        end, root = task.method.with_root(task.problem, task.goal, start, driven)
        return task.outcome(end), root

    def reach(state: State | None, lam: Scalar) -> tuple[State, Found]:
        task = Task(plan, inputs._replace(lam=lam), controls)
        start = task.start() if state is None else task.method.resume(task.start(), state)
        end = _driven(task, task.goal, task.checked(start))
        outcome = task.outcome(end).at_finite_lambda()
        return end, (outcome, jnp.append(outcome.play.log_behavior, task.logit.parameter(lam)))

    if jnp.ndim(inputs.lam) == 0:
        return reach(None, jnp.asarray(inputs.lam))[1]
    return lax.scan(reach, Task(plan, inputs._replace(lam=0.0), controls).start(), jnp.asarray(inputs.lam))[1]


def _with_fallback(plans: Plans, wants_root: bool, inputs: Inputs, controls: Controls) -> Found:
    (first, fallback), found = plans, _attempt(plans[0], wants_root, inputs, controls)
    if fallback is None:
        return found

    def hand_over(carry: tuple[Flag, Found]) -> tuple[Flag, Found]:
        later = _attempt(fallback, wants_root, inputs, controls)
        return ~carry[0], jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), carry[1], later)

    # This loop makes at most one round. Under `vmap`, a `cond` would follow every game's path.
    is_due = jnp.isin(found[0].diagnosis.code, jnp.array(list(map(int, first.hands_over)))).any()
    return lax.while_loop(lambda carry: carry[0], hand_over, (is_due, found))[1]


def solve(setting: tuple[Plans, bool], inputs: Inputs, controls: Controls) -> Found:
    """The outcome, and if `setting` asks for it, the root at which to differentiate."""
    least = LEAST_QUEUED if setting[0][0].lanes else None
    run = partial(backends.active.run, partial(_with_fallback, *setting), lockstep_from=least)
    if inputs.lam is None or jnp.ndim(inputs.lam) == 0:
        return run(inputs, controls)
    # The lambdas are sorted out here, because a sort would keep the solve from being fused.
    lams = jnp.asarray(inputs.lam)
    order = jnp.argsort(jnp.where(lams >= 0, lams, jnp.inf))  # An invalid one goes last, and spoils no other.
    found, back = run(inputs._replace(lam=lams[order]), controls), jnp.argsort(order)
    return jax.tree.map(lambda rows: rows[back], found)
