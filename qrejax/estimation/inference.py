"""What the likelihood's curvature says: which parameters are identified, and how well."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from qrejax.estimation import kernels
from qrejax.estimation.model import Entries, Model, Theta
from qrejax.estimation.search import Maximum, widest_scale
from qrejax.estimation.treatments import Treatment, Vector

Matrix = Float[np.ndarray, "free free"]

_NO_EFFECT = 1e-7
_INVOLVED = 1e-4
_EDGE = 1e6


class Curvature(NamedTuple):
    """In the parameters, then in lambda if it is free."""

    gradient: Float[np.ndarray, " free"]
    step: Float[np.ndarray, " free"]  # Newton's, uphill even where the likelihood is not concave
    units: Float[np.ndarray, " free"]  # the least change that the data could detect
    covariance: Matrix
    identified: Bool[np.ndarray, " free"]
    at_edge: Bool[np.ndarray, " free"]
    concave: bool


def _expand(
    treatment: Treatment, lam: float, root: Vector, direction: np.ndarray | None
) -> kernels.Expansion:
    numbers = treatment.numbers(lam)
    direction = np.zeros_like(numbers) if direction is None else direction
    found = kernels.expand(
        treatment.setting, numbers, treatment.log_reference, treatment.counts, root, direction
    )
    return kernels.Expansion(*map(np.asarray, found))  # type: ignore[arg-type]


def gradient_at(treatments: list[Treatment], lam: float, roots: list[Vector]) -> tuple[Entries, float]:
    """The log-likelihood's gradient in the games' entries, and in lambda."""
    parts = [_expand(t, lam, root, None).gradient for t, root in zip(treatments, roots, strict=True)]
    return np.concatenate([part[:-1] for part in parts]), float(sum(part[-1] for part in parts))


def curvature_at(maximum: Maximum, model: Model | None, theta: Theta) -> Curvature | None:
    """None if a derivative is not finite."""
    treatments, lam = [curve.treatment for curve in maximum.curves], maximum.lam
    roots = [spot.log_behavior for spot in maximum.spots]
    weights, slope = gradient_at(treatments, lam, roots)
    size = len(theta) + 1
    jacobian, hessian = np.zeros((len(weights), size)), np.zeros((size, size))
    if model is not None:
        jacobian[:, :-1], hessian[:-1, :-1] = model.derivatives(theta, weights)
    gradient = np.append(weights @ jacobian[:, :-1], slope)

    blocks = np.split(jacobian, np.cumsum([len(t.numbers(lam)) - 1 for t in treatments])[:-1])
    effects, scores, reach = [], [], np.zeros(size)
    for treatment, root, block in zip(treatments, roots, blocks, strict=True):
        directions = np.vstack([block, np.eye(size)[-1]]).T.copy()
        along = [_expand(treatment, lam, root, direction) for direction in directions]
        hessian += directions @ np.array([one.gradient_change for one in along]).T
        # An action counts if it was either expected or observed.
        relevance = (treatment.totals * np.exp(root) + treatment.counts) / 2
        effects.append(np.array([one.log_behavior_change for one in along]) * np.sqrt(relevance))
        scores.append(_sampling_noise(treatment, np.array([one.slope_by_count for one in along])))
        reach = np.maximum(reach, _reach(treatment, block, lam))
    reach[-1] = 1 / (lam + 1 / widest_scale(treatments))

    free = slice(size - (not maximum.is_free))
    effect, root_count = np.hstack(effects)[free], np.sqrt(sum(t.counts.sum() for t in treatments))
    noise = np.hstack(scores)[free] if treatments[0].setting.empirical else None
    if not all(np.isfinite(part).all() for part in (gradient[free], hessian[free, free], effect)):
        return None
    return _analyse(gradient[free], hessian[free, free], effect, reach[free] * root_count, noise)


def _reach(treatment: Treatment, jacobian: np.ndarray, lam: float) -> np.ndarray:
    """How much each parameter could move log behavior, if nothing cancelled."""
    payoffs, chance = np.split(np.abs(jacobian), [treatment.game.payoffs.size])
    return min(lam * treatment.scale, 1.0) * (payoffs.max(0) / treatment.scale + chance.max(0, initial=0.0))


def _sampling_noise(treatment: Treatment, slope_by_count: np.ndarray) -> np.ndarray:
    """A square root of the score's covariance, for counts drawn independently at each information set."""
    counts, totals = treatment.counts, np.where(treatment.totals > 0, treatment.totals, 1.0)
    return (slope_by_count - treatment.by_set(slope_by_count * counts) / totals) * np.sqrt(counts)


def _analyse(
    gradient: np.ndarray, hessian: Matrix, effect: np.ndarray, reach: np.ndarray, noise: np.ndarray | None
) -> Curvature:
    """Identification is judged by the effects on behavior, whose rank does not need an exact maximum.

    Each effect is measured against its reach, so that one made of rounding alone counts as none.
    """
    reach = np.maximum(reach, np.linalg.norm(effect, axis=1))
    units = 1 / np.where(reach > 1e-100, reach, 1.0)
    # Where the games stop responding to a parameter, as to a^2 at 0, its curvature dwarfs its effect.
    own = np.diag(hessian)
    at_edge = np.abs(own) > _EDGE * reach**2
    units[at_edge] = 0.0
    axes, strengths, _ = np.linalg.svd(effect * units[:, None], full_matrices=False)
    seen = axes[:, strengths > _NO_EFFECT]
    identified = 1 - (seen**2).sum(1) < _INVOLVED**2

    # In this basis the expected information is the same in every direction.
    basis = units[:, None] * seen / strengths[strengths > _NO_EFFECT]
    bends, turn = np.linalg.eigh(-basis.T @ (hessian + hessian.T) @ basis / 2)
    half = basis @ turn / np.sqrt(np.maximum(np.abs(bends), 1e-100))
    inverse = half @ half.T
    covariance = inverse if noise is None else (inverse @ noise) @ (inverse @ noise).T
    step = inverse @ gradient
    step[at_edge] = gradient[at_edge] / np.abs(own[at_edge])
    concave = bool((bends > 0).all() and (own[at_edge] < 0).all())
    return Curvature(gradient, step, units, covariance, identified, at_edge, concave)
