"""Games paired with their counts, checked."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from qrejax.errors import GameError
from qrejax.estimation.kernels import Setting
from qrejax.formats.counts import read_counts, read_frame
from qrejax.game.arrays import brief, is_pandas, is_traced
from qrejax.game.flatten import flatten
from qrejax.game.game import Game, require_game
from qrejax.game.reference import log_reference
from qrejax.game.strategies import set_sums

Vector = Float[np.ndarray, " sequences"]

_MOST_COUNTS = 1e100


@dataclass(frozen=True, eq=False)
class Treatment:
    """One game and what was observed in it."""

    game: Game
    counts: Vector
    log_reference: Float[Array, " sequences"] | None
    setting: Setting
    solver_options: dict[str, Any]

    @cached_property
    def _entries(self) -> np.ndarray:
        return np.append(self.game.payoffs, self.game.chance)

    def numbers(self, lam: float) -> np.ndarray:
        return np.append(self._entries, lam)

    @cached_property
    def scale(self) -> float:
        """The widest payoff range of any player, or 1 if payoffs are constant."""
        payoffs = np.asarray(self.game.payoffs)
        return float(np.ptp(payoffs.reshape(-1, payoffs.shape[-1]), axis=0).max()) or 1.0

    @cached_property
    def totals(self) -> Vector:
        """For each action, the observations at its information set."""
        return self.by_set(self.counts)

    def by_set(self, values: np.ndarray) -> np.ndarray:
        """Each entry of the last axis, replaced by the sum over its information set."""
        structure = self.setting.structure
        return set_sums(structure, values)[..., structure.forest.set_of]


class Grouping(NamedTuple):
    """How the user holds the games: alone, in a list, or in a mapping by name."""

    kind: type | None
    keys: tuple[Any, ...]

    @staticmethod
    def of(games: Any) -> "Grouping":
        if not isinstance(games, Mapping | list | tuple):
            return Grouping(None, (None,))
        if not games:
            raise GameError("there is no game to fit")
        if isinstance(games, Mapping):
            return Grouping(dict, tuple(games))
        return Grouping(list, tuple(range(len(games))))

    def split(self, values: Any, what: str) -> list[Any]:
        """One value for each treatment."""
        if self.kind is None:
            return [values]
        if self.kind is dict:
            if not isinstance(values, Mapping) or set(values) != set(self.keys):
                given = brief(list(values) if isinstance(values, Mapping) else values)
                raise GameError(f"{what} must be a dict with the keys {brief(list(self.keys))}, not {given}")
        else:
            listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 1
            if not listed or len(values) != len(self.keys):
                raise GameError(f"{what} must be a list of {len(self.keys)}, one for each game")
        return [values[key] for key in self.keys]

    def join(self, values: list[Any]) -> Any:
        if self.kind is None:
            return values[0]
        return dict(zip(self.keys, values, strict=True)) if self.kind is dict else values

    def place(self, index: int) -> str:
        """A prefix for a message about one treatment."""
        return "" if self.kind is None else f"treatment {brief(self.keys[index])}: "

    @contextmanager
    def naming(self, index: int) -> Iterator[None]:
        try:
            yield
        except GameError as error:
            raise GameError(f"{self.place(index)}{error}") from None


def make_treatments(
    grouping: Grouping, games: Any, counts: Any, reference: Any, empirical: bool, options: dict[str, Any]
) -> list[Treatment]:
    games, counts = grouping.split(games, "the games"), grouping.split(counts, "the counts")
    references = [None] * len(games) if reference is None else grouping.split(reference, "the reference")
    treatments = []
    for index, (game, observed, start) in enumerate(zip(games, counts, references, strict=True)):
        with grouping.naming(index):
            game = checked_game(game)
            treatment = Treatment(
                game,
                _checked_counts(game, observed),
                None if start is None else log_reference(game, start),
                Setting(game._structure, options["agent"], empirical),
                options | {"reference": start, "progress": False},
            )
            if empirical:
                _require_every_player(treatment)
        treatments.append(treatment)
    return treatments


def checked_game(game: Any) -> Game:
    """A game that was built from traced numbers has not been checked."""
    require_game(game)
    if is_traced(game.payoffs) or is_traced(game.chance):
        raise GameError("fit cannot run under jit, grad or vmap")
    return game.with_payoffs(np.asarray(game.payoffs)).with_chance(np.asarray(game.chance))


def _checked_counts(game: Game, given: Any) -> Vector:
    names, size = game._names, game._structure.num_sequences
    if isinstance(given, str | os.PathLike) or hasattr(given, "read"):
        counts: Any = read_counts(given, game)
    elif is_pandas(given, "DataFrame"):
        counts = read_frame(given, game)
    else:
        counts = flatten(names, given, "the counts", default=0.0)
    if is_traced(counts):
        raise GameError("fit cannot run under jit, grad or vmap")
    if counts.shape != (size,):
        raise GameError(
            f"the counts must have length {size}, one for each action of each information set, "
            f"but have shape {counts.shape}"
        )
    if (wrong := ~((counts >= 0) & (counts < _MOST_COUNTS))).any():
        index = int(wrong.argmax())
        raise GameError(
            f"a count must be at least 0 and below {_MOST_COUNTS:g}, "
            f"but is {counts[index]:g} for {names.describe_action(index)}"
        )
    forest = game._structure.forest
    if not counts.any():
        raise GameError("the counts are all zero, so there is nothing to fit")
    # A forced move is no observation.
    counts = np.where(forest.sizes[forest.set_of] > 1, counts, 0.0)
    if not counts.any():
        raise GameError("the counts are all zero wherever a player has a choice, so there is nothing to fit")
    return counts


def unobserved_sets(treatment: Treatment) -> np.ndarray:
    """The information sets with a choice and no counts."""
    forest = treatment.setting.structure.forest
    return np.flatnonzero((treatment.totals[forest.first] == 0) & (forest.sizes > 1))


def _require_every_player(treatment: Treatment) -> None:
    structure = treatment.setting.structure
    seen = structure.set_player[treatment.totals[structure.forest.first] > 0]
    if (absent := np.setdiff1d(structure.set_player[unobserved_sets(treatment)], seen)).size:
        raise GameError(
            "the empirical-payoff method needs every player's play, but player "
            f"{brief(treatment.game.players[absent[0]])} has no counts"
        )
