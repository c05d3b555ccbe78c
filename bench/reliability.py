"""How often the default steps select another equilibrium than short ones, and whether ties converge.

python -m bench.reliability [selection|ties] [--scale FRACTION]
"""

import argparse
import warnings

import numpy as np

import qrejax as qj
from bench.timing import family, print_header, print_row

SELECTION = {
    "table(5,5)": 100_000,
    "table(3,3,3)": 100_000,
    "table(20,20)": 5_000,
    "type1(3,5,2)": 20_000,
    "type1(3,6,2) agent": 5_000,
}
TIES = ("table(5,5)", "table(3,3,3)", "table(2,2,2,2)", "type1(3,5,2)", "type1(3,5,2) agent", "type2(4,6,2)")
_TIED_GAMES = 10_000
_SAME_PLAN = 0.02


def selection(scale: float) -> None:
    print_header("games", "count", "failed", 'another equilibrium than `stepping="careful"`', "mean steps")
    for name, count in SELECTION.items():
        game, agent = family(name)
        payoffs = np.random.default_rng(1).uniform(-10, 10, (int(count * scale), *game.payoffs.shape))
        default = qj.solve_batch(game, payoffs, agent=agent)
        careful = qj.solve_batch(game, payoffs, agent=agent, stepping="careful")
        other = np.abs(default.plan - careful.plan).max(1) > _SAME_PLAN
        failed = ~(default.converged & careful.converged)
        print_row(name, f"{len(payoffs):,}", failed.sum(), other.sum(), f"{default.steps.mean():.0f}")


def ties(scale: float) -> None:
    print_header("payoffs in {0, 1, 2}", "count", "met a branch point", "failed at 1e-8", "failed at 1e-12")
    for name in TIES:
        game, agent = family(name)
        payoffs = np.random.default_rng(1).integers(0, 3, (int(_TIED_GAMES * scale), *game.payoffs.shape))
        usual, tight = (qj.solve_batch(game, payoffs, agent=agent, tol=tol) for tol in (1e-8, 1e-12))
        print_row(
            name,
            f"{len(payoffs):,}",
            usual.branched.sum(),
            (~usual.converged).sum(),
            (~tight.converged).sum(),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=["selection", "ties"])
    parser.add_argument("--scale", type=float, default=1.0, help="the fraction of the games to solve")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qj.ConvergenceWarning)
    for measure in (selection, ties):
        if arguments.only in (None, measure.__name__):
            measure(arguments.scale)


if __name__ == "__main__":
    main()
