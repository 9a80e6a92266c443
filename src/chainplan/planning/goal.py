"""What a batch is planned for, and how far a run has got."""

from typing import Literal, NamedTuple

Goal = Literal["cost", "profit"]
"""`cost`: place as many as possible, then minimise the objective. `profit`: maximise budgets less cost."""


class Progress(NamedTuple):
    """The best plan so far."""

    seconds: float
    placed: int
    value: float
    """The objective or, under that goal, the profit."""
    bound: float
