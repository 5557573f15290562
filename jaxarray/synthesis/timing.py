"""The only ways in which a run may go past its time limit.

Each stage and method holds its own share of the time as a field. A share may be too short to give any design, such as
after a slow compilation, so the steps that make the first usable design are granted a minimum.
"""

from dataclasses import dataclass

from jaxarray_solvers.budget import Budget


@dataclass(frozen=True)
class Grace:
    """The least time, in seconds, that a step gets however little is left."""

    seconds: float

    def extend(self, budget: Budget) -> Budget:
        return budget.at_least(self.seconds)


SHORT_STEP = Grace(1.0)
"""One small cone program, or the first moves of a discrete search once it has been compiled."""
FIRST_GENERATION = Grace(3.0)
"""The first starts of a gradient search, when compiling has used up a short time limit."""
POLISH = Grace(4.0)
"""The polish, for as long as no design meets the limits."""
AFTER_INTERRUPT = Grace(3.0)
"""The polish after Ctrl-C, so that the design that is written is likely to meet its limits."""


def until_interrupted(budget: Budget) -> Budget:
    """No deadline: the first polish waits for its compilation, since a design that misses its limits is of no use."""
    return Budget(interrupt=budget.interrupt)
