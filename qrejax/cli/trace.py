"""Follow the logit QRE path, and print it, save it as CSV or draw it."""

import argparse
import csv
import io
import sys
from collections.abc import Iterator

import numpy as np

from qrejax.cli import options
from qrejax.cli.output import check_writable, exit_status
from qrejax.display.naming import actions_of
from qrejax.display.path import trimmed
from qrejax.errors import GameError
from qrejax.formats.text import write_text
from qrejax.solver.api import trace
from qrejax.solver.path import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_game(parser, required=False)
    parser.add_argument(
        "--csv", nargs="?", const="-", metavar="FILE", help="write every point to FILE, or to standard output"
    )
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.game is None:
        if arguments.csv is None:
            raise GameError("name a game: qrejax trace GAME")
        arguments.game, arguments.csv = arguments.csv, "-"  # as in `trace --csv GAME`
    if arguments.csv not in (None, "-"):
        check_writable(arguments.csv, arguments.game)
    game = options.load_game(arguments)
    path = trace(game, lam=arguments.lam, **options.solver_options(arguments))
    if arguments.csv not in (None, "-"):
        write_text(arguments.csv, _csv_lines(path))
    if arguments.csv == "-":
        _print_csv(path)
    else:
        print(path)
    return exit_status(path.solution)


def _print_csv(path: Path) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    for line in _csv_lines(path):
        print(line, end="")


def _csv_lines(path: Path) -> Iterator[str]:
    """No column's name starts with a label, so a spreadsheet takes none for a formula."""
    path, names = trimmed(path), path.solution._names
    header = ["lam", "t", "arclength"]
    header += [f"{field}: {player}" for field in ("expected_payoffs", "regret") for player in names.players]
    header += [f"behavior: {action.full_name()}" for action in actions_of(names)]
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(header)
    yield line.getvalue()
    columns = (path.lam, path.t, path.arclength, path.expected_payoffs, path.regret, path.behavior)
    for row in np.column_stack(columns):
        yield ",".join(map(repr, row.tolist())) + "\n"
