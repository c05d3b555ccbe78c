"""solve, qre and trace."""

import warnings
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from qrejax.api.refining import solve_refined
from qrejax.engine.interrupts import keeping_last_point
from qrejax.engine.recording import TRACED_STEPS, record_path
from qrejax.engine.request import Request, make_request
from qrejax.engine.solving import solve_one
from qrejax.errors import GameError
from qrejax.games.arrays import is_traced
from qrejax.games.base import BaseGame
from qrejax.results.path import Path
from qrejax.results.solution import Solution, solution_of
from qrejax.results.status import ConvergenceWarning, Status


def solve(
    game: BaseGame,
    *,
    tol: ArrayLike = 1e-8,
    refinement: str | None = None,
    agent: bool = False,
    reference: Any = None,
    method: Any = "default",
    max_steps: int | None = None,
    seed: int = 0,
    straight: bool = False,
    stepping: str = "default",
    progress: bool | None = None,
) -> Solution:
    """The Nash equilibrium that the logit QRE path selects.

    Args:
        game: A `Game` or a `PopulationGame`. The result is differentiable in its payoffs and chance
            probabilities, or in its args.
        tol: The bound on every player's regret, as a fraction of the widest payoff range.
        refinement: Go on to a "perfect", "quasi_perfect" or "proper" equilibrium. Without one, the answer may
            use a weakly dominated action, and need not be subgame perfect. It cannot run under `jit`.
        agent: Follow agent QRE, and also bound the conditional regret at every information set.
        reference: The interior profile at lambda = 0: behavior, a plan, a mapping by name, or a list of
            mixed strategies. The default is uniform over reduced strategies, or over actions for agents.
        method: "interior_point" skips the path of a two-player constant-sum game, as the default does by
            itself if the game is large. The paper's systems give the same path. "warm_start" is for a game
            whose path is too long: it finds a certified equilibrium that need not be the selected one.
        max_steps: The most steps to try, rejected ones included. The default grows with the game.
        seed: Seeds the tie-break at a branch point.
        straight: Cross branch points instead, which keeps a symmetric game's play symmetric.
        stepping: "default", "careful" (short steps) or "paper" (the paper's step rule).
        progress: Show a line of progress. By default, a long solve does in a terminal or a notebook.

    Returns:
        A `Solution`. If it has not `converged`, it holds the last point, its `status` says why, and its
        derivatives are NaN; outside `jit` a `ConvergenceWarning` is raised too. After Ctrl-C, the last point
        is the `solution` of the `KeyboardInterrupt`.
    """
    request = make_request(
        game, None, tol=tol, agent=agent, reference=reference, method=method, max_steps=max_steps,
        seed=seed, straight=straight, stepping=stepping,
    )  # fmt: skip
    if refinement is None:
        return _solved(game, request, progress)
    solution = solve_refined(game, request, refinement, seed, progress)
    warn_of_failure(solution._code)
    return solution


def qre(
    game: BaseGame,
    lam: ArrayLike,
    *,
    tol: ArrayLike = 1e-8,
    agent: bool = False,
    reference: Any = None,
    method: Any = "default",
    max_steps: int | None = None,
    seed: int = 0,
    straight: bool = False,
    stepping: str = "default",
    progress: bool | None = None,
) -> Solution:
    """The logit QRE where the path first reaches `lam`, a number or a 1-D array in the payoffs' units.

    `tol` bounds how far any probability is from the logit response. The result is also differentiable in
    `lam`. The other arguments are those of `solve`.
    """
    if lam is None:
        raise GameError("qre needs a lambda; for the limit, call solve")
    request = make_request(
        game, lam, tol=tol, agent=agent, reference=reference, method=method, max_steps=max_steps,
        seed=seed, straight=straight, stepping=stepping,
    )  # fmt: skip
    return _solved(game, request, progress)


def trace(
    game: BaseGame,
    *,
    lam: ArrayLike | None = None,
    tol: ArrayLike = 1e-8,
    agent: bool = False,
    reference: Any = None,
    method: Any = "default",
    max_steps: int | None = None,
    seed: int = 0,
    straight: bool = False,
    stepping: str = "careful",
    progress: bool | None = None,
) -> Path:
    """The path from lambda = 0 to where `solve` stops, or to `lam`, with its folds and branch points.

    Under `jit` or `vmap` the result is padded to `max_steps + 1` rows, 2,001 by default. It is not
    differentiable. The other arguments are those of `solve`.
    """
    request = make_request(
        game, lam, tol=tol, agent=agent, reference=reference, method=method, max_steps=max_steps,
        seed=seed, straight=straight, stepping=stepping,
    )  # fmt: skip
    if getattr(request.inputs.lam, "ndim", 0):
        raise GameError("trace stops at one lambda; for several, call qre")
    if max_steps is None and request.is_traced:
        request = request.with_controls(max_steps=np.int64(TRACED_STEPS))
    with keeping_last_point(game):
        path = record_path(game, request, progress)
    report_failure(game, path.solution)
    return path


def _solved(game: BaseGame, request: Request, progress: bool | None) -> Solution:
    with keeping_last_point(game):
        solution = solution_of(game, solve_one(request, progress))
    report_failure(game, solution, stacklevel=4)
    return solution


def report_failure(game: BaseGame, solution: Solution, stacklevel: int = 3) -> None:
    """A game that returns a NaN stops the path as rounding would, and only the game can tell which it was."""
    if is_traced(code := solution._code) or not (codes := np.asarray(code)).any():
        return
    if (stuck := np.isin(codes, [Status.STALLED, Status.INVALID]).ravel()).any():
        game._blame(np.atleast_2d(np.asarray(solution.log_behavior))[stuck.argmax()])
    warn_of_failure(codes, stacklevel + 1)


def warn_of_failure(given: Any, stacklevel: int = 3) -> None:
    """`given` is a status code, an array of them or a list."""
    if not any(map(is_traced, jax.tree.leaves(given))) and (codes := np.asarray(given)).any():
        status = Status(int(codes[codes != 0][0]))
        which = f"{np.count_nonzero(codes):,} of {codes.size:,} solves" if codes.ndim else "the solve"
        text = f"{which} did not converge ({status}). {status.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=stacklevel)
