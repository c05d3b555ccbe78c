"""Solutions on disk."""

SOLUTION_FIELDS = (
    "behavior",
    "log_behavior",
    "plan",
    "expected_payoffs",
    "regret",
    "conditional_regret",
    "lam",
    "steps",
    "folds",
    "branched",
    "distance",
    "converged",
    "status",
)
