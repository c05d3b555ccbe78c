"""Estimate lambda from a CSV file of observed action counts, by maximum likelihood."""

import argparse
import sys

from qrejax.cli import options
from qrejax.cli.output import CONVERGED, NOT_CONVERGED, complain, labels_of, print_json
from qrejax.errors import GameError
from qrejax.estimation.api import fit

_JSON_VERSION = 1
_FIELDS = (
    *("lam", "log_likelihood", "standard_errors", "intervals", "aic", "bic", "observations", "counts"),
    *(
        "behavior",
        "converged",
        "at_zero",
        "at_infinity",
        "folded",
        "unidentified",
        "notes",
        "agent",
        "empirical",
    ),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_game(parser)
    add = parser.add_argument
    add(
        "counts",
        metavar="COUNTS",
        help="a CSV file with the columns player, information set, action and count, or - for standard input",
    )
    add("--json", action="store_true", help="print the fit's fields and the labels as JSON")
    add("--agent", action="store_true", help="fit agent QRE")
    add("--empirical", action="store_true", help="use the empirical-payoff method")
    add("--lam", type=float, help="hold lambda at this value, and report its likelihood")
    add("--seed", type=int, default=0, metavar="N", help="seeds the tie-break at a branch point (default: 0)")
    add("--straight", action="store_true", help="cross branch points, which keeps symmetric play symmetric")
    add("--max-steps", type=int, metavar="N", help="the most steps to try (default: grows with the game)")


def run(arguments: argparse.Namespace) -> int:
    if arguments.game == arguments.counts == "-":
        raise GameError("the game and the counts cannot both come from standard input")
    if arguments.counts == "-" and sys.stdin is None:
        raise GameError("standard input is closed")
    game = options.load_game(arguments)
    keywords = {
        name: getattr(arguments, name)
        for name in ("agent", "empirical", "lam", "seed", "straight", "max_steps")
    }
    result = fit(game, sys.stdin if arguments.counts == "-" else arguments.counts, **keywords)
    if arguments.json:
        header = {"format": "qrejax-fit", "version": _JSON_VERSION}
        print_json(header | labels_of(game) | {name: getattr(result, name) for name in _FIELDS})
    else:
        print(result)
    if not result.converged:
        complain(f"not converged. {result.notes[0]}")
    return CONVERGED if result.converged else NOT_CONVERGED
