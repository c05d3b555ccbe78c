"""Rerun Tables 3 and 4 of Hou, Cao, Dang and Wang, with the default method as a fifth column.

python -m bench.paper                              # every row; goes on where it stopped
python -m bench.paper --quick                      # the smallest row of each table, 3 games
python -m bench.paper --methods default --fresh    # one column again
python -m bench.paper --report --docs              # run nothing; rewrite the tables in docs/paper.md
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.paper_tables import GAMES, METHODS, ROWS, Row, markdown, write_docs

_VERSION = 1
_RESULTS = Path(__file__).parent / "results"
_QUICK_ROWS = (Row(1, 5, 2), Row(2, 20, 2))
_QUICK_GAMES = 3
_MAX_STEPS = 10_000


def measure(row: Row, method: str, numbers: range) -> Iterator[dict[str, Any]]:
    """Solve the row's games of these numbers. A game and its start depend on its row and number alone."""
    import jax
    import numpy as np

    import qrejax as qj

    @jax.jit
    def run(game: qj.Game, reference: jax.Array, max_steps: int) -> qj.Solution:
        if method == "default":
            return qj.solve(game, tol=1e-8, reference=reference, max_steps=max_steps)
        stop = qj.PaperMethod.FINAL_LAM
        return qj.qre(game, stop, method=method, stepping="paper", reference=reference, max_steps=max_steps)

    family, players = (qj.catalog.type1, 3) if row.family == 1 else (qj.catalog.type2, 4)
    for number in numbers:
        seed = 2 * int("{}{:03}{:03}{:03}".format(*row, number))
        game = family(seed, players, row.depth, row.actions)
        reference = jax.block_until_ready(game.random_reference(seed + 1))
        if number == numbers[0]:
            jax.block_until_ready(run(game, reference, 1))  # compiles
        started = time.process_time()
        solution = jax.block_until_ready(run(game, reference, _MAX_STEPS))
        seconds = time.process_time() - started
        yield {
            "steps": int(solution.steps),
            "seconds": seconds,
            "status": str(solution.status),
            "plan": np.asarray(solution.plan).round(4).tolist(),
        }


def _file(folder: Path, row: Row, method: str) -> Path:
    return folder / f"{row.name}-{method}.json"


def load(folder: Path, row: Row, method: str) -> list[dict[str, Any]]:
    path = _file(folder, row, method)
    stored = json.loads(path.read_text()) if path.exists() else {}
    return stored["runs"] if stored.get("version") == _VERSION else []


def complete(folder: Path, row: Row, method: str, games: int) -> None:
    """Run the games that are missing, saving after each."""
    runs, path = load(folder, row, method), _file(folder, row, method)
    if len(runs) >= games:
        return
    started = time.process_time()
    for run in measure(row, method, range(len(runs), games)):
        runs.append(run)
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps({"version": _VERSION, "runs": runs}))
        draft.replace(path)
    sys.modules["jax"].clear_caches()
    print(f"{row.name} {method}: {time.process_time() - started:.1f} s", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--rows", nargs="+", choices=[row.name for row in ROWS], metavar="ROW", help="such as type1-5-2")
    add("--methods", nargs="+", choices=METHODS, default=METHODS)
    add("--games", type=int, help=f"in each row; {GAMES} by default")
    add("--quick", action="store_true", help="two rows of three games, stored apart")
    add("--fresh", action="store_true", help="forget the stored runs of these rows and methods")
    add("--report", action="store_true", help="run nothing")
    add("--docs", action="store_true", help="write the tables into docs/paper.md, if they are complete")
    add("--results", type=Path, metavar="FOLDER", help="where runs are stored")
    options = parser.parse_args()

    # Threads that spin while they wait would count as CPU time. JAX reads these when it is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_PLATFORMS="cpu")
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_multi_thread_eigen=false"

    folder = options.results or _RESULTS / ("paper-quick" if options.quick else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    rows = [row for row in ROWS if row.name in (options.rows or ())] or (
        _QUICK_ROWS if options.quick else ROWS
    )
    cells = [] if options.report else [(row, method) for row in rows for method in options.methods]
    for cell in cells if options.fresh else ():
        _file(folder, *cell).unlink(missing_ok=True)
    for cell in cells:
        complete(folder, *cell, options.games or (_QUICK_GAMES if options.quick else GAMES))

    results = {(row, method): load(folder, row, method)[:GAMES] for row in ROWS for method in METHODS}
    print(markdown(results))
    if options.docs:
        if any(len(runs) < GAMES for runs in results.values()):
            sys.exit(f"the docs need {GAMES} games in every cell: run without --report to complete them")
        write_docs(markdown(results))


if __name__ == "__main__":
    main()
