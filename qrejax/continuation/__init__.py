"""A predictor-corrector that knows nothing about games."""
