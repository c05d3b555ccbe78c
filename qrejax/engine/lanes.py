"""Many games in lockstep, each in a *lane* on the last axis of every array.

A lane whose game stops takes the next one from a queue. Recoveries run outside the lanes, so that no other
game pays for them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from qrejax import backends
from qrejax.continuation.state import State
from qrejax.continuation.status import RUNNING
from qrejax.engine.driver import OneGame
from qrejax.engine.plan import Plan
from qrejax.packing import pack, unpack
from qrejax.segments import take

Rows = Float[Array, "games columns"]

TRIALS_BETWEEN_REFILLS = 3
GAMES_PER_LANE = 64
"""Lanes idle while the last games end, so the queue must be far longer than they are wide."""


class _Queue(NamedTuple):
    iterates: Rows
    game: Int[Array, " lanes"]  # as a position in the order; from `count` up, the lane is idle
    started: Int[Array, ""]


def advance_all(
    plan: Plan, like: tuple[OneGame, State], fixed: Rows, iterates: Rows, due: Bool[Array, " games"]
) -> Rows:
    """Step each game that is `due` until it stops.

    A row of `fixed` packs a game's runner and control, and one of `iterates` its iterate, `like` these.
    """

    def trials(fixed: Array, iterate: Array) -> tuple[Array, Array]:
        runner, control = unpack(fixed, (like[0], like[1].control))
        state = State(unpack(iterate, like[1].iterate), control)
        if plan.accelerated:  # A loop in here would have the host read a second flag.
            state = runner.step(runner.with_cache(state))
        else:
            state = runner.advance(state, TRIALS_BETWEEN_REFILLS)
        return pack(state.iterate), state.status != RUNNING

    def in_lockstep(*columns: Array) -> tuple[Array, Array]:
        if plan.accelerated:
            return jax.vmap(trials, -1, -1)(*columns)
        return backends.active.fused(partial(backends.active.map_last_axis, trials), *columns)

    lanes = plan.lanes
    order, count = jnp.flatnonzero(due, size=len(due)), due.sum()

    def refill(queue: _Queue) -> _Queue:
        # An idle lane repeats the last game, and its result is dropped.
        rows, busy = take(order, jnp.minimum(queue.game, count - 1)), queue.game < count
        moved, stopped = in_lockstep(take(fixed, rows).T, take(queue.iterates, rows).T)
        iterates = queue.iterates.at[jnp.where(busy, rows, len(due))].set(moved.T, mode="drop")
        free = stopped & busy
        game = jnp.where(free, queue.started + jnp.cumsum(free) - 1, queue.game)
        return _Queue(iterates, game, queue.started + free.sum())

    start = _Queue(iterates, jnp.arange(lanes), jnp.array(lanes, int))
    with jax.named_scope("queue"):
        return lax.while_loop(lambda queue: (queue.game < count).any(), refill, start).iterates


def each(function: Callable[..., Any], lanes: int, count: Array, *rows: Any) -> Any:
    """`function` of the first `count` rows, in turn or `lanes` at a time, which must divide their number."""
    block = max(lanes, 1)

    def of_block(*rows: Any) -> Any:
        if not lanes:
            return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], rows)))
        columns = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), rows)
        results = backends.active.map_last_axis(function, *columns)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)

    def cut(start: Any) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, block), rows)

    traced, capacity = jax.jit(of_block), len(jax.tree.leaves(rows)[0])

    def write(k: Array, results: Any) -> Any:
        update = partial(lax.dynamic_update_slice_in_dim, start_index=k * block, axis=0)
        return jax.tree.map(update, results, traced(*cut(k * block)))

    blank = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape[1:]), x.dtype), traced.eval_shape(*cut(0)))
    return lax.fori_loop(0, (count + block - 1) // block, write, blank)
