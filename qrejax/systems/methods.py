"""From `method=` to the system that is traced."""

from qrejax.continuation.stepping import CAREFUL, Stepping
from qrejax.errors import GameError
from qrejax.game.arrays import brief
from qrejax.game.structure import Structure
from qrejax.systems.paper.method import NAMES, PaperMethod, check_fit, paper_system
from qrejax.systems.paper.stepping import PaperStepping, stricter
from qrejax.systems.system import System

STEPPINGS = {"default": Stepping(), "careful": CAREFUL, "paper": PaperStepping()}


def checked_method(method: object, structure: Structure, agent: bool) -> PaperMethod | str:
    """A hashable description of the system to trace."""
    if isinstance(method, str) and method == "default":
        return "default"
    if isinstance(method, str) and method in NAMES:
        method = PaperMethod(method)
    if not isinstance(method, PaperMethod):
        raise GameError(
            f"method must be one of default, {', '.join(NAMES)} or a PaperMethod, not {brief(method)}"
        )
    if agent:
        raise GameError(f"{method.name} traces normal-form QRE only; with agent=True, use the default method")
    check_fit(method, structure)
    return method


def stepping_for(method: PaperMethod | str, stepping: Stepping) -> Stepping:
    if isinstance(method, PaperMethod):
        return stepping if isinstance(stepping, PaperStepping) else stricter(stepping)
    if isinstance(stepping, PaperStepping):
        raise GameError(
            f"the paper's step rule is in the paper's variables: set method to {', '.join(NAMES)}"
        )
    return stepping


def traced_system(judge: System, method: PaperMethod | str) -> System:
    """The system that `method` traces, for the judge's game and reference."""
    return paper_system(judge, method) if isinstance(method, PaperMethod) else judge
