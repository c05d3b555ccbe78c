"""From requests to their outcomes: plan, run, and let path following take over where the plan says."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import Any

import jax
import numpy as np

from qrejax import backends
from qrejax.engine import derivative, distributed, host, scheduler
from qrejax.engine.chunks import write_rows
from qrejax.engine.plan import Call, Plan, is_worth_a_batch, plan
from qrejax.engine.request import Games, Request
from qrejax.engine.threads import in_threads, usable_cores
from qrejax.games.arrays import is_traced
from qrejax.games.model import Vector
from qrejax.methods.regret_matching import warm_reference
from qrejax.precision import standard_promotion
from qrejax.problems.build import Inputs, logit_problem
from qrejax.progress import Progress
from qrejax.results.outcome import Outcome


def solve_one(request: Request, progress: bool | None, *, count: bool = True) -> Outcome:
    first = plan(request, Call.ALONE, count=count)
    if request.options.warm_start:
        reference = backends.active.jit(_warm_reference, None)(request.inputs, request.controls.tie_break)
        request = request._replace(options=request.options._replace(warm_start=False))
        play, diagnosis = solve_one(request.with_inputs(log_reference=reference), progress, count=False)
        return Outcome(play, diagnosis._replace(warm_started=True))
    if request.is_traced:
        fallback = plan(request, Call.ALONE, fallback=True) if first.hands_over else None
        return derivative.solved((first, fallback), request.inputs, request.controls)
    with Progress(progress) as line:
        outcome = host.solve(first, request, line)
        if first.hands_over and np.isin(outcome.diagnosis.code, first.hands_over).any():
            return host.solve(plan(request, Call.ALONE, fallback=True), request, line)
    return outcome


def _warm_reference(_: None, inputs: Inputs, shift: Vector) -> Vector:
    return warm_reference(logit_problem(jax.lax.stop_gradient(inputs), agent=False), shift / 3)


def solve_many(request: Request, games: Games, progress: bool | None) -> Outcome:
    """Games of one structure. Under a transformation this is `vmap` of `solve_one`."""
    first = plan(request, Call.BATCH, games)
    if request.is_traced or any(map(is_traced, games)):

        def one(game: Games) -> Outcome:
            return solve_one(request._replace(inputs=game.applied_to(request.inputs)), False)

        with standard_promotion():
            return jax.vmap(one)(jax.tree.map(lambda rows: rows.astype(float), games))

    def solve_all(chosen: Plan, games: Games) -> Outcome:
        return distributed.shared(partial(scheduler.solve_all, chosen, request, line), request, games)

    with Progress(progress) as line:
        outcome = solve_all(first, games)
        if (left := np.isin(outcome.diagnosis.code, first.hands_over)).any():
            later = solve_all(plan(request, Call.BATCH, games, fallback=True), games.rows(left))
            write_rows(outcome, left, later)
    return outcome if request.inputs.lam is None else outcome.at_finite_lambda()


def grouped(requests: list[Request]) -> list[list[int]]:
    """The positions of a list's games that differ only in their payoffs and references."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    traced = any(request.is_traced for request in requests)
    for k, inputs in enumerate(request.inputs for request in requests):
        chance = k if traced else np.asarray(inputs.chance).tobytes()
        groups[inputs.structure, chance, inputs.log_reference is None].append(k)
    return list(groups.values())


def as_batch(group: list[Request]) -> Games | None:
    """None if the games are too few to be worth a batch."""
    if not is_worth_a_batch(group[0], len(group)):
        return None
    logs: list[Any] = [request.inputs.log_reference for request in group]
    payoffs = np.stack([request.inputs.payoffs for request in group])
    return Games(payoffs, None if logs[0] is None else np.exp(np.stack(logs)))


def solve_each(requests: list[Request], progress: bool | None) -> list[Outcome]:
    """A list. Many games of one structure are solved as a batch, and the rest one by one, in threads."""
    if any(request.is_traced for request in requests):
        return [solve_one(request, False) for request in requests]
    outcomes: dict[int, Outcome] = {}

    def alone(k: int) -> None:
        # Threads would reach a program of the structure's own in no fixed order, so these do not count.
        outcomes[k] = solve_one(requests[k], False, count=False)

    with Progress(progress) as line:
        rest = []
        for group in grouped(requests):
            if (games := as_batch([requests[k] for k in group])) is None:
                rest += group
                continue
            columns, tree = jax.tree.flatten(solve_many(requests[group[0]], games, progress))
            rows = (jax.tree.unflatten(tree, row) for row in zip(*columns, strict=True))
            outcomes.update(zip(group, rows, strict=True))
        report = partial(line.update, lambda: f"{len(outcomes):,} of {len(requests):,} games")
        in_threads(alone, rest, usable_cores(), report)
    return [outcomes[k] for k in range(len(requests))]
