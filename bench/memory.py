"""The memory of `solve_batch` beyond its results, as a batch of 3x3 tables grows. Linux and macOS.

python -m bench.memory [COUNT ...]
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

import qrejax as qj
from bench.timing import print_header, print_row


def _megabytes(count: int) -> tuple[float, float, float]:
    payoffs = np.random.default_rng(0).uniform(-10, 10, (count, 3, 3, 2))
    solutions = qj.solve_batch(qj.catalog.table(0, (3, 3)), payoffs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak / 1e6, payoffs.nbytes / 1e6, sum(x.nbytes for x in jax.tree.leaves(solutions)) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[100_000, 1_000_000], metavar="COUNT")
    print_header("games", "peak", "payoffs", "results", "the rest")
    for count in parser.parse_args().counts:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            peak, payoffs, results = fresh.submit(_megabytes, count).result()
        print_row(
            f"{count:,}", *(f"{size:.0f} MB" for size in (peak, payoffs, results, peak - payoffs - results))
        )


if __name__ == "__main__":
    main()
