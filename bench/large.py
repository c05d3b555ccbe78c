"""Large games beside their peers. Needs OpenSpiel; Linux and macOS.

python -m bench.large [leduc] [leduc-qre] [dice] [type1]

Each solve runs in a fresh process: its first call compiles, and its warm time is the best of those after.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

import qrejax as qj
from bench.timing import duration, print_header, print_row, timed

_REPEAT_FOR = 2.0
_TYPE1_DEPTHS = range(8, 14)
_TYPE1_STEPS = 200


class Run(NamedTuple):
    sequences: int
    first: float
    warm: float
    steps: int
    converged: bool
    value: float
    peak: float  # bytes, of the whole process


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def _ours(name: str, tol: float, lam: float | None) -> Run:
    game = qj.catalog.load(name)
    arguments = (qj.solve, game) if lam is None else (qj.qre, game, lam)
    first, eq = timed(*arguments, tol=tol, progress=False)
    warm: list[float] = []
    while sum(warm) < _REPEAT_FOR:
        warm.append(timed(*arguments, tol=tol, progress=False)[0])
    value = float(eq.expected_payoffs[0])
    return Run(len(eq.behavior), first, min(warm), int(eq.steps), bool(eq.converged), value, _peak())


def _cfr_plus() -> tuple[float, str]:
    import pyspiel

    game = pyspiel.load_game("leduc_poker")
    solver = pyspiel.CFRPlusSolver(game)
    seconds, _ = timed(lambda: [solver.evaluate_and_update_policy() for _ in range(1000)])
    return seconds, f"CFR+, 1,000 iterations, NashConv {pyspiel.nash_conv(game, solver.average_policy()):.0e}"


def _mirror_descent() -> tuple[float, str]:
    """Only the updates are timed, not the checks of the gap."""
    import pyspiel
    from open_spiel.python.algorithms.mmd_dilated import MMDDilatedEnt

    solver, seconds, updates = MMDDilatedEnt(pyspiel.load_game("leduc_poker"), 1 / 10), 0.0, 0
    while solver.get_gap() > 1e-10:
        seconds += timed(solver.update_sequences)[0]
        updates += 1
    return seconds, f"MMD, {updates:,} updates to a gap of 1e-10"


def _linear_program() -> tuple[float, str]:
    """The sequence-form LP: max f.q over plans x and values q, with F'q <= A'x. Building it is not timed."""
    from scipy import optimize, sparse

    from qrejax.game.payoffs import stakes_of

    game = qj.catalog.liars_dice()
    structure, forest = game._structure, game._structure.forest
    size, sets = structure.num_sequences, structure.num_sets
    stakes = np.asarray(stakes_of(structure, game.payoffs, game.chance)[0])
    payoff = sparse.csr_array((stakes, tuple(structure.terminal_sequences.T)), shape=(size + 1, size + 1))
    # A row for each set, whose actions add up to its parent, and a last one for the empty sequence.
    rows = np.concatenate([forest.set_of, [sets], np.arange(sets)])
    columns = np.concatenate([np.arange(size + 1), forest.parent])
    flow = sparse.csr_array((np.repeat([1.0, -1.0], [size + 1, sets]), (rows, columns)))
    own = [np.append(np.flatnonzero(structure.sequence_player == i), size) for i in (0, 1)]
    first, second = (
        flow[np.append(np.flatnonzero(structure.set_player == i), sets)][:, own[i]] for i in (0, 1)
    )
    plans, values = first.shape[1], second.shape[0]
    problem = {
        "c": -np.eye(1, plans + values, plans + values - 1)[0],
        "A_ub": sparse.hstack([-payoff[own[0]][:, own[1]].T, second.T]),
        "b_ub": np.zeros(second.shape[1]),
        "A_eq": sparse.hstack([first, sparse.csr_array((first.shape[0], values))]),
        "b_eq": np.eye(1, first.shape[0], first.shape[0] - 1)[0],
        "bounds": [(0, None)] * plans + [(None, None)] * values,
    }
    started = time.perf_counter()
    result = optimize.linprog(**problem, method="highs")
    return time.perf_counter() - started, f"HiGHS, value {-result.fun:.7f}"


_ROWS = {
    "leduc": ("Leduc, regret 1e-8", ("leduc_poker", 1e-8, None), _cfr_plus),
    "leduc-qre": ("Leduc, QRE at lambda 10", ("leduc_poker", 1e-8, 10.0), _mirror_descent),
    "dice": ("liar's dice, regret 1e-6", ("liars_dice", 1e-6, None), _linear_program),
}


def _against_peers(names: list[str]) -> None:
    print_header("work", "value", "steps", "warm", "compile", "peak", "peer", "its time", "its time / ours")
    for name in names:
        title, arguments, peer = _ROWS[name]
        run, (seconds, about) = _fresh(_ours, *arguments), _fresh(peer)
        value = f"{run.value:.7f}" if run.converged else "NOT CONVERGED"
        ours = duration(run.warm), duration(run.first - run.warm), f"{run.peak / 1e6:,.0f} MB"
        print_row(title, value, run.steps, *ours, about, duration(seconds), f"{seconds / run.warm:.3g}")
    print()


def _type1(depth: int) -> tuple[int, float, float, int]:
    """Sequences, seconds to compile, seconds per trial step, and the program's bytes of memory."""
    game = qj.catalog.type1(0, 3, depth, 2)
    solve = jax.jit(lambda game, max_steps: qj.solve(game, max_steps=max_steps))
    compiling, program = timed(lambda: solve.lower(game, _TYPE1_STEPS).compile())
    # A budget that the path outlasts makes the number of trial steps known.
    budget = min(int(program(game, _TYPE1_STEPS).steps) - 1, _TYPE1_STEPS)
    seconds = min(timed(program, game, budget)[0] for _ in range(5))
    memory = program.memory_analysis()
    total = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return game._structure.num_sequences, compiling, seconds / budget, total


def _scaling() -> None:
    print_header("Type 1 (3, L, 2)", "sequences", "compile", "per trial step", "working memory")
    rows = []
    for depth in _TYPE1_DEPTHS:
        rows.append(_fresh(_type1, depth))
        size, compiling, step, memory = rows[-1]
        print_row(f"L = {depth}", f"{size:,}", duration(compiling), duration(step), f"{memory / 1e6:.3g} MB")
    logs = np.log(rows).T
    print_row("power of sequences", "", "", *(f"{np.polyfit(logs[0], y, 1)[0]:.2f}" for y in logs[2:]))


def main() -> None:
    known = [*_ROWS, "type1"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(known)}; all by default")
    rows = parser.parse_args().rows or known
    if unknown := set(rows) - set(known):
        parser.error(f"unknown rows: {', '.join(sorted(unknown))}")
    if peers := [name for name in rows if name in _ROWS]:
        _against_peers(peers)
    if "type1" in rows:
        _scaling()


if __name__ == "__main__":
    main()
