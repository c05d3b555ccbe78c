"""A game's names, kept apart from its structure so that they never reach compiled code."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Labels:
    """Names as the user gave them: they may be empty or repeated."""

    title: str
    players: tuple[str, ...]
    infosets: tuple[str, ...]  # by player, then first appearance
    actions: tuple[str, ...]  # one for each sequence
    chance_actions: tuple[str, ...] = ()  # one for each entry of `Game.chance`
    comment: str = ""
