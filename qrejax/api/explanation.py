"""explain."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qrejax import backends
from qrejax.api.batches import batch_rows, is_list, list_requests
from qrejax.api.refining import refinable, refuse_in_batch
from qrejax.engine.plan import Call, Plan, plan
from qrejax.engine.request import Games, Request, make_request
from qrejax.engine.solving import as_batch, grouped
from qrejax.games.arrays import is_traced
from qrejax.games.size_classes import SIZE_CLASSES, padding_of
from qrejax.methods.interior.method import InteriorPoint
from qrejax.refinements.scope import REFINEMENTS

_MOST_EXPLAINED = 5


class Explanation(str):
    def __repr__(self) -> str:
        return str(self)


def explain(game: Any, payoffs: Any = None, *, lam: Any = None, **options: Any) -> Explanation:
    """How a call would be solved: its problem, method, linear solver and program, each with its reason.

    The arguments are those of `solve`; with `lam`, of `qre`; and with `payoffs`, `references` or a list of
    games, of `solve_batch`. Nothing is solved. Inside `jit` it explains the traced call. Print the result.
    """
    options.pop("progress", None)
    refinement = options.pop("refinement", None)
    reference, references = options.pop("reference", None), options.pop("references", None)
    make: Callable[..., Request] = partial(make_request, lam=lam, **options)
    if not is_list(game):
        request, is_batch = make(game, reference=reference), payoffs is not None or references is not None
        if is_batch:
            refuse_in_batch(refinement)
        lines = _lines(request, batch_rows(game, payoffs, references) if is_batch else None)
        return Explanation(lines + _refining(game, request, refinement))
    listed = list(game)
    requests = list_requests(listed, payoffs, make, reference, references)
    groups, parts = grouped(requests), []
    for first, *others in groups[:_MOST_EXPLAINED]:
        games = as_batch([requests[k] for k in (first, *others)])
        lines = _lines(requests[first], games) + _refining(listed[first], requests[first], refinement)
        parts.append(f"game {first}, and {len(others):,} more of its structure\n{lines}")
    if len(groups) > _MOST_EXPLAINED:
        parts.append(f"and {len(groups) - _MOST_EXPLAINED:,} more structures")
    return Explanation("\n\n".join(parts))


def _lines(request: Request, games: Games | None) -> str:
    traced = request.is_traced or any(map(is_traced, games or ()))
    chosen = plan(request, Call.ALONE if games is None or traced else Call.BATCH, games, count=False)
    concept = "agent QRE" if chosen.agent else "normal-form QRE"
    goal = "the limit of" if request.inputs.lam is None else "at the given lambda,"
    equations = f"in the paper's system {chosen.variant.name}" if chosen.variant else "in log behavior"
    asked = "you asked for it" if chosen.agent or chosen.variant else "that is the default"
    method = "the interior-point method" if isinstance(chosen.method, InteriorPoint) else "path following"
    lines = [f"problem: {goal} {concept}, {equations}, because {asked}"]
    lines.append(f"method: {method}, because {chosen.why_method}")
    if request.options.warm_start:
        lines.append("start: a reference from regret matching, because you asked for a warm start")
    if causes := ["it stalls", "a game's payoffs do not add up to a constant"][: len(chosen.hands_over)]:
        lines.append(f"fallback: path following, if {' or '.join(causes)}")
    lines.append(f"linear solver: {chosen.solver.value}, because {chosen.why_solver}")
    lines.append(f"program: {_program(chosen, request, games is not None, traced)}")
    return "\n".join([*lines, f"backend: {backends.active.description}"])


def _refining(game: Any, request: Request, refinement: str | None) -> str:
    if refinement is None:
        return ""
    refinable(game, request, refinement)
    return (
        f"\nrefinement: {refinement}, from near that limit, with trembles {REFINEMENTS[refinement]}. It "
        "runs on the host, in doubles and then in as many digits as it takes, and compiles nothing"
    )


def _program(chosen: Plan, request: Request, is_batch: bool, traced: bool) -> str:
    if (size := chosen.size_class) is not None:
        return f"shared by {size}, because one of its own pays only after {SIZE_CLASSES[size]:,} solves"
    if traced:
        return "part of your own function, because the call is under jit, vmap or grad"
    if is_batch:
        how = f"{chosen.lanes} games at a time" if chosen.lanes else "one game at a time"
        return f"this structure's own, which takes {how} on each CPU core, because this is a batch"
    if padding_of(request.inputs.structure) is None or not backends.active.shares_programs:
        return "this structure's own, because no shared one holds it"
    if chosen.variant or chosen.constant_sum_only:
        return "this structure's own, because the method has no shared one"
    return "this structure's own, because it is solved often"
