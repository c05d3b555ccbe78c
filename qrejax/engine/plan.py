"""The one place that chooses the problem, the method, the linear solver and the program of a call.

No choice depends on the clock or on what is on disk, so a script gives the same bits on every run.
"""

import enum
import math
import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qrejax import backends
from qrejax.continuation.stepping import DEFAULT
from qrejax.engine.request import Games, Options, Request
from qrejax.errors import GameError
from qrejax.games import limits
from qrejax.games.arrays import is_traced
from qrejax.games.payoffs import is_constant_sum
from qrejax.games.size_classes import SIZE_CLASSES, padding_of
from qrejax.games.structure import Structure
from qrejax.linalg.dense import MAX_INLINE
from qrejax.methods.interior.method import InteriorPoint
from qrejax.methods.method import Method
from qrejax.methods.path_following import PathFollowing
from qrejax.problems.build import sparse_analysis
from qrejax.problems.problem import LinearSolver
from qrejax.results.status import Status

_SOLVES_IN_SEARCH = 600
_LEAST_LISTED = 50
"""So many games of one structure in a list are a batch, if they would have their own program anyway."""
_MOST_COUNTED = 4096
_INTERIOR_FROM = 128
"""In sequences. Smaller games share a compiled tracker, which saves more than a faster method could."""
_INTERIOR_LAMBDAS = 4
"""That method reaches each lambda from scratch, so for more of them one pass along the path is cheaper."""
_ONE_PLAYER_FROM = 4
"""With fewer strategies for either player, substituting one player's unknowns saves nothing."""
_LOOSE_TOL = 1e-8
"""That substitution squares the loss of digits where payoffs tie, which fakes bifurcations beyond this."""
_MOST_IN_LANES = 1 << 12
_LANES = {False: ((12, 24), (24, 16), (32, 8)), True: ((12, 64), (24, 16))}
"""By `favors_loops`, then by the most unknowns: as many games as keep their matrices in a core's cache."""
_ONE_PLAYER_LANES = ((100, 24), (300, 16), (2048, 8))
"""The same, by the most payoffs."""
_ACCELERATOR_LANES = (1 << 12, 1 << 17)
"""Fewer would leave a large card idle, and more would only idle while the last games end."""
_FIXED_ITERATIONS = 3
"""Enough for any step that the default rule accepts: its first correction is at most 0.088 and its
contraction 0.176, which leaves an error below 5e-4."""
_ASSUMED_BYTES = 1 << 34


class Call(enum.Enum):
    ALONE = enum.auto()
    PATH = enum.auto()
    BATCH = enum.auto()
    SEARCH = enum.auto()  # for every branch, which follows hundreds of paths


@dataclass(frozen=True)
class Plan:
    """All that selects a compiled program, besides the shapes of its arguments."""

    agent: bool
    variant: Any
    method: Method
    solver: LinearSolver
    size_class: Any = None  # to which the game is padded; None for a program of its own
    lanes: int = 0  # the games of a batch that are taken at once; 0 takes them in turn
    accelerated: bool = False  # whether the lanes are an accelerator's
    records: bool = False  # whether a run of steps returns its points
    constant_sum_only: bool = False
    hands_over: tuple[Status, ...] = ()  # with these, path following takes over
    why_method: str = field(default="", compare=False, repr=False)
    why_solver: str = field(default="", compare=False, repr=False)


def plan(
    request: Request, call: Call, games: Games | None = None, *, count: bool = True, fallback: bool = False
) -> Plan:
    """`games` are those of a batch. With `fallback`, this is the plan that the first one hands over to.

    Unless `count` is false, the call brings a program of the structure's own nearer.
    """
    options, (structure, _, _, _, lam), controls = request
    traced = request.is_traced or any(map(is_traced, games or ()))
    if options.warm_start and (call is not Call.ALONE or lam is not None or games is not None):
        raise GameError("a warm start finds one equilibrium of one game: call solve, or pass a list of games")
    interior, why = (False, "the other gave up") if fallback else _takes_interior_point(request, call, games)
    may_share = not (traced or options.interior_point or options.variant or call is Call.BATCH)
    solves = count * (_SOLVES_IN_SEARCH if call is Call.SEARCH else 1)
    size = shared_size(structure, (options, call, lam is None), solves) if may_share else None

    if interior and structure.is_dense:
        solver, why_solver = LinearSolver.ONE_PLAYER, "one player's block is diagonal"
    elif interior:
        solver, why_solver = LinearSolver.SPARSE, "its cost is linear in the tree"
    elif size is not None or options.variant:
        solver, why_solver = LinearSolver.DENSE, "the game is small" if size else "it suits these equations"
    else:
        is_loose = call is Call.BATCH and not traced and lam is None and controls.tol >= _LOOSE_TOL
        solver, why_solver = linear_solver(structure, options.agent, is_loose)

    in_lanes = (traced or call in (Call.BATCH, Call.SEARCH)) and not (size or interior or options.variant)
    refusals = () if options.interior_point else (Status.NOT_CONSTANT_SUM,)
    return Plan(
        options.agent,
        options.variant,
        InteriorPoint() if interior else PathFollowing(options.stepping if size is None else DEFAULT),
        solver,
        size,
        _lanes(structure, solver) if in_lanes else 0,
        records=size is not None or call is Call.PATH,
        constant_sum_only=interior or options.interior_point,
        hands_over=(Status.STALLED, *refusals) if interior else (),
        why_method=why,
        why_solver=why_solver,
    )


def _takes_interior_point(request: Request, call: Call, games: Games | None) -> tuple[bool, str]:
    """And why. Each game's sum is checked again as it is solved, so one game never decides for another."""
    options, (structure, payoffs, _, _, lam), _ = request
    if obstacle := _interior_point_obstacle(options, structure, call):
        if options.interior_point:
            raise GameError(f"the interior-point method {obstacle}")
        return False, f"the interior-point method {obstacle}"
    can_refuse = options.interior_point and games is None and not request.is_traced
    if can_refuse and not is_constant_sum(payoffs := np.asarray(payoffs)):
        raise GameError(
            "the interior-point method needs a constant-sum game, but the payoffs add up to anything "
            f"from {payoffs.sum(-1).min():.16g} to {payoffs.sum(-1).max():.16g}"
        )
    if options.variant or options.stepping != DEFAULT:
        return False, "you chose equations or a step rule for the path"
    if not options.interior_point:
        if structure.num_sequences < _INTERIOR_FROM or padding_of(structure):
            return False, "the game is too small to gain from the interior-point method"
        if lam is not None and lam.size > _INTERIOR_LAMBDAS:
            return False, "one pass along the path reaches all of the lambdas"
        rows = [payoffs] if games is None or games.payoffs is None else games.payoffs
        if not (is_traced(rows) or any(is_traced(u) or is_constant_sum(np.asarray(u, float)) for u in rows)):
            return False, "the payoffs do not add up to a constant"
    if not (structure.is_dense or sparse_analysis(structure, False)):
        if options.interior_point:
            raise _too_large(structure)
        return False, "the interior-point method's factors would not fit in memory"
    return True, "you asked for it" if options.interior_point else "a constant-sum game needs no path"


def _interior_point_obstacle(options: Options, structure: Structure, call: Call) -> str:
    if call in (Call.PATH, Call.SEARCH):
        return "follows no path: call solve or qre, or use the default method"
    if not structure.lists_outcomes:
        return "needs a table or a tree, not a population game"
    if structure.num_players != 2:
        return f"needs two players, not {structure.num_players}"
    return "cannot find agent QRE, which need not be unique" if options.agent else ""


def linear_solver(structure: Structure, agent: bool, is_loose: bool = False) -> tuple[LinearSolver, str]:
    """The tracker's solver on a game that is not padded, and why."""
    if is_loose and min(structure.bimatrix_shape or (0,)) >= _ONE_PLAYER_FROM:
        return LinearSolver.ONE_PLAYER, "that halves the matrix, and this tol can spare the digits"
    if structure.is_dense:
        return LinearSolver.DENSE, "every player moves once, so there is no tree to exploit"
    unknowns = len(structure.forest.later) + 1
    entries = unknowns * max(structure.evaluation_size, structure.num_sequences)
    if (dense_fits := entries <= limits.MAX_ENTRIES) and unknowns <= MAX_INLINE:
        return LinearSolver.DENSE, "the game is small"
    analysis = sparse_analysis(structure, agent)
    if analysis is not None and not (dense_fits and analysis.cost >= 4.0 * entries + 0.03 * unknowns**3):
        return LinearSolver.SPARSE, "that takes fewer operations than a dense solve"
    if not dense_fits:
        raise _too_large(structure)
    return LinearSolver.DENSE, "too many information sets interact for a sparse solve to gain"


def _too_large(structure: Structure) -> GameError:
    return GameError(
        f"too large: a Newton step on this game's {structure.num_sequences:,} sequences would not fit in "
        f"memory, since too many information sets interact. The limit is {limits.MAX_ENTRIES:,} entries"
    )


def _lanes(structure: Structure, solver: LinearSolver) -> int:
    payoffs, unknowns = structure.num_terminals * structure.num_players, len(structure.forest.later) + 1
    if not (backends.active.has_lanes and structure.lists_outcomes) or payoffs > _MOST_IN_LANES:
        return 0
    if solver is LinearSolver.ONE_PLAYER:
        return next((lanes for most, lanes in _ONE_PLAYER_LANES if payoffs <= most), 0)
    return next((lanes for most, lanes in _LANES[backends.active.favors_loops] if unknowns <= most), 0)


def for_accelerator(chosen: Plan, structure: Structure, games: int, device: Any) -> Plan:
    """The same plan, with a step that reads no flag, in as many lanes as suit the games and the memory."""
    unknowns = len(structure.forest.later) + 1
    matrix = 64 * unknowns if chosen.solver is LinearSolver.SPARSE else unknowns**2
    lane_bytes = 64 * (math.prod(structure.payoff_shape) + matrix + 16 * structure.num_sequences)
    fitting = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES) // (8 * lane_bytes)
    wanted = min(1 << max(games - 1, 0).bit_length(), int(np.clip(games // 8, *_ACCELERATOR_LANES)), fitting)
    if chosen.method == PathFollowing(DEFAULT):
        chosen = replace(chosen, method=PathFollowing(DEFAULT, _FIXED_ITERATIONS))
        if unknowns <= MAX_INLINE and not chosen.variant:
            chosen = replace(chosen, solver=LinearSolver.INVERSE)
    return replace(chosen, lanes=1 << max(wanted.bit_length() - 1, 0), accelerated=True)


_solves: OrderedDict[Hashable, int] = OrderedDict()
_lock = threading.Lock()


def shared_size(structure: Structure, use: Hashable, solves: int = 1) -> Any:
    """The size class whose program serves this `use`, which costs so many `solves`; or None."""
    if not backends.active.shares_programs or (padding := padding_of(structure)) is None:
        return None
    with _lock:
        total = _solves[structure._key, use] = _solves.pop((structure._key, use), 0) + solves
        if len(_solves) > _MOST_COUNTED:
            _solves.popitem(last=False)
    return padding.size if total <= SIZE_CLASSES[padding.size] else None


def is_worth_a_batch(request: Request, games: int) -> bool:
    """For so many games of one structure in a list."""
    if request.options.warm_start:
        return False
    size = plan(request, Call.ALONE, Games(None, None), count=False).size_class
    return games > (_LEAST_LISTED if size is None else SIZE_CLASSES[size])
