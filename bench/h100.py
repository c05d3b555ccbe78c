"""Compile batches for an H100, with no card, and print what a step asks of it. This measures no speed.

python -m bench.h100 [--check] [--estimate] [--call CALL] [FAMILY ...]

It needs the extra `gpu-check`.
"""

import argparse
import os
import sys
from functools import partial
from types import SimpleNamespace
from unittest import mock

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

import jax
import numpy as np
from jax.experimental import topologies

import qrejax as qj
from bench.kernels import step_cost
from bench.lockstep import queue_rounds, trials_of
from bench.timing import print_header, print_row
from qrejax.engine import chunks
from qrejax.engine.plan import Call, plan
from qrejax.engine.request import Games, make_request

GAMES, LEAST_LANES = 16_384, 4096
MOST_KERNELS = {"table(5,5)": 62, "table(20,20)": 90, "type1(3,5,2)": 100}
"""At most a few more than there are, so that `--check` sees a regression."""
CALLS = ("solve_batch", "vmap", "grad")

_MEMORY, _BYTES_PER_SECOND = 80 << 30, 3.35e12
_KERNEL_SECONDS, _FLAG_SECONDS = 4e-6, 10e-6
"""These are assumed: the launch of a short kernel, and one for which the host waits."""
_DESCRIPTION = f"""
device_description_str: "NVIDIA H100 80GB HBM3"
platform_name: "CUDA"
runtime_version {{ major: 12 minor: 9 }}
dnn_version_info {{ major: 9 minor: 10 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }}
  device_memory_size: {_MEMORY} memory_bandwidth: {int(_BYTES_PER_SECOND)} l2_cache_size: {50 << 20}
  clock_rate_ghz: 1.98 core_count: 132 fpus_per_core: 128
  threads_per_core_limit: 2048 threads_per_block_limit: 1024 threads_per_warp: 32
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_core: {228 << 10} shared_memory_per_block_optin: {227 << 10}
  shared_memory_per_block: {48 << 10}
  block_dim_limit_x: {2**31 - 1} block_dim_limit_y: 65535 block_dim_limit_z: 65535
}}"""
_SAMPLE = 16
"""The steps of a batch are counted on a CPU, with this many times fewer games and lanes."""


def _runner(game: qj.Game) -> chunks.ChunkRunner:
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": _MEMORY * 3 // 4})
    request = make_request(game)
    return chunks.ChunkRunner(plan(request, Call.BATCH, Games(None, None)), request, card, GAMES)


def _compiled(game: qj.Game, call: str) -> jax.stages.Compiled:
    payoffs = np.broadcast_to(game.payoffs, (GAMES, *game.payoffs.shape))
    function, arguments = jax.vmap(lambda own: qj.solve(game.with_payoffs(own)).behavior), (payoffs,)
    if call == "grad":
        function = jax.grad(lambda rows, solve=function: solve(rows)[:, 0].sum())
    elif call == "solve_batch":
        runner = _runner(game)
        function, arguments = (
            partial(chunks.segments, runner.plan),
            runner.arguments(Games(payoffs, None), None),
        )
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=_DESCRIPTION)
    on_card = jax.sharding.make_single_device_sharding(topology.devices[0])
    forms = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=on_card), arguments)
    with mock.patch.object(jax, "default_backend", lambda: "gpu"):
        return jax.jit(function).lower(*forms).compile()


def _steps(game: qj.Game) -> int:
    """How many steps the lanes take until the last game has ended."""
    runner = _runner(game)
    runner = runner.narrowed(runner.plan.lanes // _SAMPLE, GAMES // _SAMPLE)
    games = Games(np.asarray(qj.catalog.random_payoffs(0, game, runner.capacity)), None)
    states, _ = jax.jit(partial(chunks.segments, runner.plan))(*runner.arguments(games, None))
    return queue_rounds(trials_of(runner.plan, make_request(game), states), runner.plan.lanes, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY")
    parser.add_argument("--call", choices=CALLS, help="default: solve_batch, and the first family's gradient")
    parser.add_argument("--check", action="store_true", help="fail if a step has grown, or the lanes shrunk")
    parser.add_argument("--estimate", action="store_true", help="add a throughput from published figures")
    arguments = parser.parse_args()
    families = arguments.families or list(MOST_KERNELS)
    cases = [(name, arguments.call or CALLS[0]) for name in families]
    cases += [] if arguments.call else [(families[0], "grad")]
    columns = ["games", "call", "lanes", "kernels", "library calls", "flags", "MB moved", "MB held"]
    print_header(*columns, *["steps", "estimated games/s"] * arguments.estimate)
    regressed = False
    for name, call in cases:
        game = qj.catalog.load(name)
        compiled = _compiled(game, call)
        cost, held = step_cost(compiled.as_text(), GAMES), compiled.memory_analysis().temp_size_in_bytes
        row = [cost[key] for key in ("lanes", "kernels", "library", "flags")] + [
            cost["bytes"] / 1e6,
            held / 1e6,
        ]
        if arguments.estimate:
            launching = cost["kernels"] * _KERNEL_SECONDS + cost["flags"] * _FLAG_SECONDS
            row += [steps := _steps(game), GAMES / (steps * (launching + cost["bytes"] / _BYTES_PER_SECOND))]
        print_row(name, call, *(f"{value:,.0f}" for value in row))
        regressed |= cost["kernels"] > MOST_KERNELS.get(name, 200) or cost["flags"] > 1
        regressed |= cost["lanes"] < LEAST_LANES
    if arguments.check and regressed:
        print(f"A step must have one flag, {LEAST_LANES} lanes, and at most these kernels: {MOST_KERNELS}")
    return int(arguments.check and regressed)


if __name__ == "__main__":
    sys.exit(main())
