"""The choice of one of the paper's systems, with its constants."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from qrejax.errors import GameError
from qrejax.games.arrays import as_floats, brief, is_traced
from qrejax.games.reduced import strategy_counts
from qrejax.games.structure import Structure
from qrejax.problems.paper.base import PaperProblem
from qrejax.problems.paper.normal import NormalForm
from qrejax.problems.paper.qm import QM
from qrejax.problems.problem import Problem

_KAPPA_ABOVE = {"qm1": 1.0, "qm2": 2.0, "qm3": 1.0, "qm4": 2.0}
NAMES = (*_KAPPA_ABOVE, "normal_form")
_MAX_JACOBIAN_ENTRIES = 40_000_000
"""Of the largest array that `jax.jacfwd` makes. Several of them are alive at once."""


@dataclass(frozen=True)
class PaperMethod:
    """One of the paper's systems with constants of your choice, for `method=`. Each value compiles anew.

    Attributes:
        name: "qm1", "qm2", "qm3", "qm4" or "normal_form".
        kappa: The exponent in the change of variable. QM1 and QM3 need more than 1, and default to 2;
            QM2 and QM4 need more than 2, and default to 3. It does not change the path of plans.
        alpha: The perturbation: a vector in the order of `behavior`, or a number that multiplies a fixed
            random vector from [-1, 1]. It multiplies the reference by exp(-(1 - t) alpha). The certificate
            knows nothing of it, so a `qre` has `converged` only if `tol` covers that shift.
    """

    FINAL_LAM: ClassVar[float] = 1e4
    """The paper stops once t < 1e-4: pass this to `qre` or `trace` as `lam`."""

    name: str
    _: KW_ONLY
    kappa: float | None = None
    alpha: Any = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in NAMES:
            raise GameError(f"the paper's methods are {', '.join(NAMES)}, not {brief(self.name)}")
        object.__setattr__(self, "kappa", _checked_kappa(self.name, self.kappa))
        object.__setattr__(self, "alpha", _checked_alpha(self.alpha))

    def _point_size(self, structure: Structure) -> int:
        if self.name == "normal_form":
            return sum(strategy_counts(structure)) + structure.num_players + 1
        return structure.num_sequences + structure.num_sets + 1

    def _problem(self, logit: Problem) -> PaperProblem:
        alpha = np.asarray(self.alpha)
        if alpha.ndim == 0:
            alpha = alpha * np.random.default_rng(0).uniform(-1, 1, logit.structure.num_sequences)
        shared: tuple[Any, Any, Any] = (logit.model, logit.log_reference, jnp.asarray(alpha))
        if self.kappa is None:
            return NormalForm(*shared)
        log_gamma0 = logit.structure.forest.down(logit.log_reference)[:-1]
        return QM(*shared, log_gamma0, self.name, self.kappa)


def _checked_kappa(name: str, kappa: Any) -> float | None:
    if name not in _KAPPA_ABOVE:
        if kappa is not None:
            raise GameError(f"the {name} system has no kappa")
        return None
    bound = _KAPPA_ABOVE[name]
    if kappa is None:
        return bound + 1
    if not isinstance(kappa, Real) or not bound < float(kappa) < math.inf:
        raise GameError(f"kappa must be a finite number above {bound:g} for {name}, not {brief(kappa)}")
    return float(kappa)


def _checked_alpha(value: Any) -> float | tuple[float, ...]:
    if is_traced(value):
        raise GameError("alpha is compiled in, and cannot be traced; vary the reference instead")
    alpha = np.asarray(as_floats(value, "alpha"))
    if alpha.ndim > 1 or not np.isfinite(alpha).all():
        raise GameError(f"alpha must be a finite number or a vector of them, not {brief(value)}")
    return tuple(alpha.tolist()) if alpha.ndim else float(alpha)


def check_game(method: PaperMethod, structure: Structure, agent: bool) -> None:
    name, actions = method.name, structure.num_sequences
    if not structure.lists_outcomes:
        raise GameError(f"{name} needs a table or a tree; for a population game, use the default method")
    if agent:
        raise GameError(f"{name} traces normal-form QRE only; with agent=True, use the default method")
    if isinstance(method.alpha, tuple) and len(method.alpha) != actions:
        raise GameError(f"alpha must have an entry for each of {actions} actions, not {len(method.alpha)}")
    width = structure.evaluation_size
    unknowns = method._point_size(structure) - 1
    if name == "normal_form":
        counts = strategy_counts(structure)
        sets = np.bincount(structure.set_player, minlength=len(counts)).tolist()
        width = max(width, sum(count * own for count, own in zip(counts, sets, strict=True)))
    if unknowns * max(unknowns, width) > _MAX_JACOBIAN_ENTRIES:
        shown = f"{unknowns:,}" if unknowns < 10**18 else "over 10^18"
        raise GameError(
            f"too large for {name}: the dense Jacobian of its {shown} unknowns needs an array of "
            f"more than {_MAX_JACOBIAN_ENTRIES:,} entries. The default method traces the same path"
        )
