"""How often `fit`'s 95% intervals cover the truth, on plays simulated from a three-player tree."""

import argparse
import math

import numpy as np

import qrejax as qj

LAM, BONUS = 1.2, 0.5


def horse(params: dict[str, float]) -> qj.Game:
    """Selten's horse, with a bonus to player 2 for ending the game."""

    def third(left: tuple, right: tuple) -> qj.Decision:
        return qj.Decision(2, {"L": qj.Terminal(*left), "R": qj.Terminal(*right)}, "reached")

    stop = qj.Terminal(1, 1 + params["bonus"], 1)
    second = qj.Decision(1, {"R": stop, "L": third((0, 0, 1), (4, 4, 0))}, "after R")
    return qj.Game.from_tree(qj.Decision(0, {"L": third((0, 0, 0), (3, 2, 2)), "R": second}, "start"), 3)


def simulate(behavior: np.ndarray, plays: int, random: np.random.Generator) -> list[int]:
    """Whole plays, so that a player is observed only when the game reaches them."""
    left = random.binomial(plays, behavior[0])
    stops = random.binomial(plays - left, behavior[2])
    third_left = random.binomial(plays - stops, behavior[4])
    return [left, plays - left, stops, plays - left - stops, third_left, plays - stops - third_left]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--plays", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    truth, game = {"lambda": LAM, "bonus": BONUS}, horse({"bonus": BONUS})
    behavior, random = np.asarray(qj.qre(game, LAM).behavior), np.random.default_rng(arguments.seed)
    rows: dict[tuple[str, str], list[dict]] = {}
    for _ in range(arguments.replications):
        counts = simulate(behavior, arguments.plays, random)
        fits = {
            "joint": qj.fit(horse, counts, params={"bonus": 0.0}),
            "lambda alone": qj.fit(game, counts),
            "empirical": qj.fit(game, counts, empirical=True),
        }
        for kind, fit in fits.items():
            for row in fit._rows():
                rows.setdefault((kind, row["parameter"]), []).append(row)

    count = arguments.replications
    print(f"{count} replications of {arguments.plays} plays; coverage has a standard error of", end=" ")
    print(f"{math.sqrt(0.95 * 0.05 / count):.1%}. A missing interval counts as a miss.\n")
    print(
        "| fit | parameter | truth | mean estimate | its spread | mean std. error | no interval | covered |"
    )
    print("| --- " * 8 + "|")
    for (kind, name), found in rows.items():
        estimates, errors = (np.array([row[key] for row in found]) for key in ("estimate", "standard_error"))
        covered = np.mean([row["low"] <= truth[name] <= row["high"] for row in found])
        print(
            f"| {kind} | {name} | {truth[name]} | {estimates.mean():.3f} | {estimates.std(ddof=1):.3f} "
            f"| {np.nanmean(errors):.3f} | {np.isnan(errors).sum()} | {covered:.1%} |"
        )


if __name__ == "__main__":
    main()
