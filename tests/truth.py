"""Independent answers for the solver's tests, in NumPy and SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import softmax


def gains(payoffs, mixed):
    """Each pure strategy's payoff in a table of shape (*strategies, players)."""
    axes = list(range(len(mixed)))
    others = [[x for j in axes if j != i for x in (mixed[j], [j])] for i in axes]
    return [np.einsum(payoffs[..., i], axes, *others[i], [i]) for i in axes]


def split(payoffs, flat):
    return np.split(np.asarray(flat), np.cumsum(payoffs.shape[:-2]))


def table_regret(payoffs, behavior):
    """The largest regret, as a fraction of the widest payoff range."""
    payoffs = np.asarray(payoffs)
    mixed = split(payoffs, behavior)
    widest = np.ptp(payoffs.reshape(-1, len(mixed)), axis=0).max() or 1.0
    return (
        max(gain.max() - gain @ own for gain, own in zip(gains(payoffs, mixed), mixed, strict=True)) / widest
    )


def logit_response(payoffs, behavior, lam):
    return np.concatenate([softmax(lam * gain) for gain in gains(payoffs, split(payoffs, behavior))])


def integrated_path(payoffs, lam):
    """The QRE where a table's path first reaches `lam`, and each fold's lambda on the way.

    Integrates the path's tangent field: there is no corrector, and so none to jump with.
    """
    size = sum(payoffs.shape[:-1])

    def residual(y):
        mixed = [np.exp(x) / np.exp(x).sum() for x in split(payoffs, y[:-1])]
        return y[:-1] - y[-1] * np.concatenate(gains(payoffs, mixed))

    def tangent(_, y):
        jacobian = np.stack([residual(y + 1e-30j * e).imag * 1e30 for e in np.eye(size + 1)], axis=1)
        null = np.linalg.svd(jacobian)[2][-1]
        return null * np.linalg.slogdet(np.vstack([jacobian, null]))[0]

    def arrived(_, y):
        return y[-1] - lam

    arrived.terminal = True
    events = [arrived, lambda s, y: tangent(s, y)[-1]]
    path = solve_ivp(
        tangent, (0, 1e6), np.zeros(size + 1), "DOP853", None, True, events, rtol=1e-8, atol=1e-9
    )
    end, folds = path.y[:, -1], [y[-1] for y in path.y_events[1]]
    # An event can hide within one of the integrator's steps, at the tip of a fold.
    for k, tip in enumerate(path.t_events[1]):
        if folds[k] > lam:
            end, folds = path.sol(brentq(lambda s: path.sol(s)[-1] - lam, 0, tip)), folds[:k]
            break
    return np.concatenate([softmax(x) for x in split(payoffs, end[:-1])]), np.array(folds)
