"""What `fit` returns."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from qrejax.display.text import as_text
from qrejax.estimation.model import LAMBDA
from qrejax.estimation.summary import fit_report

_Z95 = 1.959963984540054


class Profile(NamedTuple):
    """The log-likelihood at each point of the path, at the fitted parameters. Row `best` is the maximum.

    Lambda falls between two folds, and its last value stands for infinity. A pooled fit has a rising grid
    of lambdas, with values interpolated on each path.
    """

    lam: Float[np.ndarray, " points"]
    log_likelihood: Float[np.ndarray, " points"]
    best: int


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A maximum-likelihood estimate. `print` it for a summary, which includes its `notes`.

    `estimates`, `standard_errors` and `covariance` list lambda first, unless it was held fixed, then each
    number in `params`. A standard error that would not be valid is NaN, and a note says why. In a pooled
    fit, `game`, `counts` and `behavior` are lists or dicts, as the games were.
    """

    lam: float
    log_likelihood: float
    params: Any
    estimates: dict[str, float]
    covariance: Float[np.ndarray, "estimates estimates"]
    observations: float
    game: Any
    counts: Any
    behavior: Any
    profile: Profile
    converged: bool
    at_zero: bool
    at_infinity: bool
    folded: bool  # whether the path had passed the fitted lambda before
    unidentified: tuple[str, ...]
    notes: tuple[str, ...]
    agent: bool
    empirical: bool

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.estimates, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% confidence intervals: 1.96 standard errors either side, and for lambda not below 0."""
        intervals = {}
        for (name, value), error in zip(self.estimates.items(), self.standard_errors.values(), strict=True):
            low, high = value - _Z95 * error, value + _Z95 * error
            intervals[name] = (0.0 if name == LAMBDA and low < 0 else low, high)
        return intervals

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.observations) * len(self.estimates) - 2 * self.log_likelihood

    def _rows(self) -> list[dict[str, Any]]:
        errors = self.standard_errors
        return [
            dict(
                parameter=name, estimate=self.estimates[name], standard_error=errors[name], low=low, high=high
            )
            for name, (low, high) in self.intervals.items()
        ]

    def __repr__(self) -> str:
        return as_text(fit_report(self))

    def _repr_html_(self) -> str:
        from qrejax.display.html import as_html

        return as_html(fit_report(self))

    def to_pandas(self) -> Any:
        """Each parameter's `estimate`, `standard_error`, and the `low` and `high` ends of its interval."""
        from qrejax.display.frames import estimates_frame

        return estimates_frame(self._rows())

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the log-likelihood along the path. Returns the Matplotlib Axes."""
        from qrejax.plotting.fit import plot_fit

        return plot_fit(self, ax)
