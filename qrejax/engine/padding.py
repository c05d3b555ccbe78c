"""A request as the arguments of its program, which for a small game is that of its size class."""

from dataclasses import astuple, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from qrejax.continuation.stepping import Stepping
from qrejax.engine.plan import Plan
from qrejax.engine.request import Controls, Request
from qrejax.games.size_classes import Padding, TreePadding, padding_of
from qrejax.games.structure import Structure
from qrejax.problems.build import Inputs
from qrejax.problems.small_tree import padded_terms
from qrejax.results.outcome import Play

_LIMIT = np.float64(np.inf)


def padding_for(plan: Plan, structure: Structure) -> Padding | None:
    return None if plan.size_class is None else padding_of(structure)


def arguments(padding: Padding | None, request: Request) -> tuple[Inputs, Controls]:
    """A shared program takes the goal, the reference and the step rule as data, so that one serves all."""
    options, inputs, (tol, max_steps, straight, tie_break, whole_path, _) = request
    if padding is not None:
        _, payoffs, chance, reference, lam = inputs
        structure, default_reference, pad_chance = _shared(padding, options.agent)
        reference = default_reference if reference is None else padding.log_behavior(np.asarray(reference))
        payoffs, chance = padding.payoffs(np.asarray(payoffs)), pad_chance(np.asarray(chance))
        inputs = Inputs(structure, payoffs, chance, reference, _LIMIT if lam is None else lam)
    numbers = float(tol), int(max_steps), bool(straight), bool(whole_path)
    return inputs, _on_device(numbers, np.asarray(tie_break).tobytes(), padding, options.stepping)


@lru_cache(maxsize=64)
def _shared(padding: Padding, agent: bool) -> tuple[Any, Any, Any]:
    """The padded structure, the default reference, and the function that pads chance's probabilities."""
    structure, pad_chance = padding.structure, padding.chance
    if isinstance(padding, TreePadding) and not agent:
        terms = padded_terms(padding.own, structure)
        structure = replace(structure, chance=None, terms=terms, decision_others=None, decision_set=None)
        pad_chance = padding.terminal_chances
    return jax.device_put(structure), jax.device_put(padding.default_references[agent]), pad_chance


@lru_cache(maxsize=64)
def _on_device(numbers: Any, tie_break: bytes, padding: Padding | None, stepping: Stepping) -> Controls:
    """Sending these anew would cost a fifth of a small solve."""
    (tol, max_steps, straight, whole_path), shift = map(np.array, numbers), np.frombuffer(tie_break).copy()
    rule = None if padding is None else np.array(astuple(stepping))
    shift = shift if padding is None else padding.with_zeros(shift)
    return jax.device_put(Controls(tol, max_steps, straight, shift, whole_path, rule))


def cut_play(padding: Padding | None, play: Play) -> Play:
    """Without its padding. This is done in NumPy, since slicing a JAX array compiles."""
    if padding is None:
        return play
    players, sets = padding.own.num_players, padding.own.num_sets
    leading = (
        None if field is None else np.asarray(field)[..., :length].copy()
        for field, length in zip(play[3:6], (players, players, sets), strict=True)
    )
    return Play._make([*map(padding.cut, play[:3]), *leading, play.lam])
