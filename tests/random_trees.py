"""Small ragged trees with perfect recall, and their reduced normal form by plain enumeration.

    tree = random_tree(seed)        # tree.root, tree.game
    table = normal_form(tree.root, tree.num_players)
    table.payoffs, table.plans, table.mixed(behavior), table.plan(mixed), table.logit_response(mixed, lam)

The enumeration reads only the nodes, and shares no code with the package.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

import qrejax as qj


class RandomTree(NamedTuple):
    root: object
    game: qj.Game
    num_players: int


def random_tree(seed, *, players=None, depth=4, integer=False, chance=True, max_cells=3000):
    """2-4 players unless told, 1-4 actions, and information sets that cut across depths.

    Payoffs are uniform on [-10, 10], or in {0, 1, 2} if `integer`. At least two players have a choice.
    """
    rng = np.random.default_rng(seed)
    count = players or int(rng.integers(2, 5))
    while True:
        root = _grow(rng, count, depth, integer, chance)
        sizes = [_count(_sets(root, count), player, None) for player in range(count)]
        if math.prod(sizes) <= max_cells and sum(size > 1 for size in sizes) >= min(count, 2):
            return RandomTree(root, qj.Game.from_tree(root, count), count)


def _grow(rng, count, depth, integer, chance):
    known = {}  # (player, own last move) -> that player's sets there, as (name, number of actions)
    names = (f"s{k}" for k in itertools.count())

    def node(left, last):
        if left == 0 or (left < depth and rng.random() < 0.25):
            return qj.Terminal(rng.integers(0, 3, count) if integer else rng.uniform(-10, 10, count))
        if chance and rng.random() < 0.2:
            return qj.Chance([(p, node(left - 1, last)) for p in rng.dirichlet([2] * rng.integers(2, 4))])
        player = int(rng.integers(count))
        sets = known.setdefault((player, last[player]), [])
        if not sets or rng.random() < 0.3:
            sets.append((next(names), int(rng.choice([1, 2, 3, 4], p=[0.1, 0.55, 0.25, 0.1]))))
        name, actions = sets[rng.integers(len(sets))]
        children = {a: node(left - 1, {**last, player: (name, a)}) for a in "abcd"[:actions]}
        return qj.Decision(player, children, infoset=name)

    return node(depth, dict.fromkeys(range(count)))


def _sets(root, count):
    """(player, infoset) -> (own previous move, actions), by player and then first appearance."""
    sets = {}

    def walk(node, last):
        if isinstance(node, qj.Chance):
            for _, child in node.actions.values():
                walk(child, last)
        elif isinstance(node, qj.Decision):
            key = (node.player, node.infoset)
            sets.setdefault(key, (last[node.player], list(node.actions)))
            for action, child in node.actions.items():
                walk(child, {**last, node.player: (key, action)})

    walk(root, dict.fromkeys(range(count)))
    return dict(sorted(sets.items(), key=lambda item: item[0][0]))


def _following(sets, player, move):
    return [(key, actions) for key, (before, actions) in sets.items() if (key[0], before) == (player, move)]


def _count(sets, player, move):
    following = _following(sets, player, move)
    return math.prod(sum(_count(sets, player, (key, a)) for a in actions) for key, actions in following)


def _strategies(sets, player, move):
    options = [
        [[(key, a), *rest] for a in actions for rest in _strategies(sets, player, (key, a))]
        for key, actions in _following(sets, player, move)
    ]
    return [list(itertools.chain(*pick)) for pick in itertools.product(*options)]


class NormalForm(NamedTuple):
    payoffs: np.ndarray  # (*strategies, players)
    plans: list  # for each player, (strategies, all sequences): 1 where the strategy plays the sequence

    def mixed(self, behavior):
        return [np.where(own == 1, np.asarray(behavior)[None], 1.0).prod(1) for own in self.plans]

    def plan(self, mixed):
        return sum(np.asarray(sigma) @ own for sigma, own in zip(mixed, self.plans, strict=True))

    def gains(self, mixed):
        """For each player, each pure strategy's payoff against the others."""
        everyone = range(len(mixed))
        others = lambda i: [x for j in everyone if j != i for x in (np.asarray(mixed[j]), [j])]  # noqa: E731
        return [np.einsum(self.payoffs[..., i], list(everyone), *others(i), [i]) for i in everyone]

    def expected_payoffs(self, mixed):
        return np.array([gain @ sigma for gain, sigma in zip(self.gains(mixed), mixed, strict=True)])

    def regret(self, mixed):
        return np.array([gain.max() for gain in self.gains(mixed)]) - self.expected_payoffs(mixed)

    def logit_response(self, mixed, lam):
        weights = [np.exp(lam * (gain - gain.max())) for gain in self.gains(mixed)]
        return [weight / weight.sum() for weight in weights]


def normal_form(root, count):
    """Every Decision must give its player by index, and name its information set."""
    sets = _sets(root, count)
    moves = [(key, action) for key, (_, actions) in sets.items() for action in actions]
    strategies = [_strategies(sets, player, None) for player in range(count)]

    def play(node, chosen):
        if isinstance(node, qj.Terminal):
            return np.asarray(node.payoffs, float)
        if isinstance(node, qj.Chance):
            return sum(p * play(child, chosen) for p, child in node.actions.values())
        return play(node.actions[chosen[node.player, node.infoset]], chosen)

    cells = [play(root, dict(itertools.chain(*profile))) for profile in itertools.product(*strategies)]
    plans = [np.array([[move in s for move in moves] for s in own], float) for own in strategies]
    return NormalForm(np.reshape(cells, (*map(len, strategies), count)), plans)
