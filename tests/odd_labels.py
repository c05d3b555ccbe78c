"""A battle of the sexes whose labels would act as markup somewhere."""

import qrejax as qj

PLAYERS = ("<b>$5 or $6</b>", "玩家\x1b[31m\u202e")
ACTIONS = (("_hidden $x^$", "=1+1"), ("[bold]a,b", 'say "\\frac"'))


def odd_game():
    return qj.Game.from_arrays(
        [[3, 0], [0, 2]], [[2, 0], [0, 3]], players=PLAYERS, actions=ACTIONS, title="<script>\x07\n$\\oops$"
    )
