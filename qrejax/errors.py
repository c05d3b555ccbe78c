"""The one exception that bad input raises."""


class GameError(ValueError):
    """Bad input: a broken file, an unsupported game or an invalid argument."""
