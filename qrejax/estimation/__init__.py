"""Maximum likelihood from observed action counts."""
