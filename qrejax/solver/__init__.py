"""The public solvers, their derivative rule and their results."""
