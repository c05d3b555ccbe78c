"""Limits of size, checked before anything is allocated."""

from qrejax.errors import GameError

MAX_NODES = 20_000_000
MAX_PLAYERS = 1_000
MAX_ENTRIES = 200_000_000
"""Of any one array: a payoff table, nodes times players, a dense matrix."""


def check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else "over 10^18"
        raise GameError(f"too large: {shown} {what}, and the limit is {limit:,}")
