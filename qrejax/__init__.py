"""Logit quantal response equilibria of extensive-form games, and the Nash equilibria they select."""

from qrejax import catalog
from qrejax.errors import GameError
from qrejax.formats.files import read, write
from qrejax.formats.gambit import from_gambit
from qrejax.formats.openspiel import from_openspiel, to_openspiel
from qrejax.game.game import Game
from qrejax.game.nodes import Chance, Decision, Terminal
from qrejax.precision import enable_float64

enable_float64()

__all__ = [
    "Chance",
    "Decision",
    "Game",
    "GameError",
    "Terminal",
    "catalog",
    "from_gambit",
    "from_openspiel",
    "read",
    "to_openspiel",
    "write",
]
