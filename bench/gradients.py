"""What a gradient costs beside the solve alone, both under `jit`, and its memory.

python -m bench.gradients [FAMILY ...]
"""

import argparse
from collections.abc import Callable

import jax
import numpy as np

import qrejax as qj
from bench.timing import duration, family, print_header, print_row, timed

COUNTS = {
    "table(5,5)": 500,
    "table(20,20)": 100,
    "type1(3,5,2)": 200,
    "type1(3,6,2) agent": 100,
    "type1(3,9,2)": 10,
    "leduc_poker": 1,
}


def _measure(name: str, count: int) -> None:
    game, agent = family(name)
    batch = qj.catalog.random_payoffs(0, game, count) if count > 1 else [game.payoffs]
    payoffs = [jax.device_put(u) for u in np.asarray(batch)]

    def earned(u: jax.Array) -> jax.Array:
        return qj.solve(game.with_payoffs(u), agent=agent).expected_payoffs[0]

    def mean_seconds(function: Callable[[jax.Array], object], arguments: list[jax.Array]) -> float:
        return sum(timed(function, u)[0] for u in arguments) / count

    def compare(wrap: Callable, arguments: list[jax.Array]) -> tuple[float, float, int]:
        alone, both = (
            jax.jit(wrap(f)).lower(arguments[0]).compile() for f in (earned, jax.value_and_grad(earned))
        )
        rounds = [[mean_seconds(alone, arguments), mean_seconds(both, arguments)] for _ in range(6)]
        solve, gradient = np.min(rounds, axis=0)
        return solve, gradient, both.memory_analysis().temp_size_in_bytes

    solve, gradient, memory = compare(lambda f: f, payoffs)
    batched = "-"
    if count >= 100:
        solves, gradients, _ = compare(jax.vmap, [jax.device_put(batch)])
        batched = f"{gradients / solves:.2f}"
    ratio = f"{gradient / solve:.2f}"
    print_row(name, duration(solve), duration(gradient), ratio, batched, f"{memory / 1e6:.2g} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(COUNTS), metavar="FAMILY")
    print_header("games", "solve", "solve and gradient", "ratio", "ratio under vmap", "workspace")
    for name in parser.parse_args().families:
        _measure(name, COUNTS.get(name, 20))


if __name__ == "__main__":
    main()
