"""Print the Nash equilibrium that the logit path selects, or the QRE at one lambda."""

import argparse
import signal
import threading
from functools import partial
from typing import Any, NoReturn

from qrejax.api.proving import exact
from qrejax.api.refining import solve_refined
from qrejax.cli import options
from qrejax.cli.output import BAD_INPUT, NOT_CONVERGED, complain, exit_status, labels_of, print_json
from qrejax.display.concepts import concept
from qrejax.display.exact import exact_report
from qrejax.display.report import plain
from qrejax.display.solution import solution_report
from qrejax.display.text import as_text
from qrejax.engine.interrupts import keeping_last_point
from qrejax.engine.solving import solve_one
from qrejax.errors import GameError
from qrejax.formats.numerals import fraction_text
from qrejax.formats.results import SOLUTION_FIELDS
from qrejax.games.base import BaseGame
from qrejax.games.game import require_game
from qrejax.refinements.scope import REFINEMENTS
from qrejax.results.exact import ExactSolution
from qrejax.results.solution import Solution, solution_of

_HEADER = {"format": "qrejax-solution", "version": 1}
_ERROR_HEADER = {"format": "qrejax-error", "version": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_game(parser, nargs="+")
    add = parser.add_argument
    add("--json", action="store_true", help="print each solution's fields and labels as a line of JSON")
    add("--all", action="store_true", help="cut neither a long table nor long labels short")
    add("--refinement", choices=list(REFINEMENTS), help="go on to an equilibrium of this kind")
    add("--exact", action="store_true", help="prove the equilibrium, and print it in fractions")
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.refinement is not None and arguments.lam is not None:
        raise GameError("--refinement is of a Nash equilibrium, so it takes no --lam")
    sources = arguments.game
    if arguments.exact and arguments.lam is not None:
        raise GameError("--exact proves a Nash equilibrium, so it takes no --lam")
    if len(sources) == 1:
        return _solve(arguments, sources[0], named=False)
    options.check_solver_options(arguments)
    return max([_solve_or_report(arguments, source) for source in sources])


def _solve_or_report(arguments: argparse.Namespace, source: str) -> int:
    try:
        return _solve(arguments, source, named=True)
    except GameError as error:
        complain(f"error: {error}" if source in str(error) else f"error: {source}: {error}")
        if arguments.json:
            print_json(_ERROR_HEADER | {"source": source, "converged": False, "error": str(error)})
        return BAD_INPUT


def _solve(arguments: argparse.Namespace, source: str, *, named: bool) -> int:
    game = options.load_game(argparse.Namespace(**vars(arguments) | {"game": source}))
    if arguments.exact:
        require_game(game, "--exact")
    request, handler = options.request_of(game, arguments), signal.getsignal(signal.SIGINT)
    catching = handler is signal.SIG_DFL and threading.current_thread() is threading.main_thread()
    # Ctrl-C is caught only once there is a point to print, so that it need not wait for the first compile.
    catch = partial(signal.signal, signal.SIGINT, _interrupt) if catching else None
    try:
        with keeping_last_point(game, catch):
            if arguments.refinement is None:
                solution = solution_of(game, solve_one(request, arguments.progress))
            else:
                seed = arguments.seed or 0
                solution = solve_refined(game, request, arguments.refinement, seed, arguments.progress)
    except KeyboardInterrupt as error:
        if (reached := getattr(error, "solution", None)) is not None:
            _print(arguments, source, game, reached, named=named)
        if catching:
            signal.raise_signal(signal.SIGINT)
        raise
    finally:
        if catching:
            signal.signal(signal.SIGINT, handler)
    return _print(arguments, source, game, solution, named=named)


def _interrupt(*unused: object) -> NoReturn:
    """A second Ctrl-C ends the process at once."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def _concept_fields(solution: Solution) -> dict[str, Any]:
    trembles = [
        {"epsilon": fraction_text(epsilon), "profile": list(map(fraction_text, profile))}
        for epsilon, profile in solution.trembles.items()
    ]
    return {
        "concept": concept(solution),
        "refinement": solution.refinement,
        "warm_started": solution.warm_started,
        "beliefs": solution.beliefs if solution._structure.has_information_sets else None,
        "trembles": trembles,
    }


def _print(
    arguments: argparse.Namespace, source: str, game: BaseGame, solution: Solution, *, named: bool
) -> int:
    wanted = arguments.exact and solution.converged
    answer = _proved(game, solution, f"{source}: " * named) if wanted else None
    if arguments.json:
        fields: dict[str, Any] = {name: getattr(solution, name) for name in SOLUTION_FIELDS}
        fields |= {"status": str(solution.status), "message": solution.status.message}
        fields |= _concept_fields(solution)
        if arguments.exact:
            fields["exact"] = answer and _exact_fields(answer)
        print_json(_HEADER | ({"source": source} if named else {}) | labels_of(game) | fields)
    else:
        whole = arguments.all
        report = exact_report(answer, whole=whole) if answer else solution_report(solution, whole=whole)
        text = as_text(report, whole_labels=whole)
        print(f"{plain(source)}:\n{text}\n" if named else text, flush=True)
    return NOT_CONVERGED if wanted and not answer else exit_status(solution, f"{source}: " * named)


def _proved(game: BaseGame, solution: Solution, place: str) -> ExactSolution | None:
    """Without a proof, the solution in floats is still printed."""
    try:
        return exact(require_game(game, "--exact"), solution)
    except GameError as error:
        complain(f"{place}{error}")
        return None


def _exact_fields(answer: ExactSolution) -> dict[str, Any]:
    names = ("behavior", "plan", "expected_payoffs")
    fields = {name: list(map(fraction_text, getattr(answer, name))) for name in names}
    return fields | {"radius": fraction_text(answer.radius)}
