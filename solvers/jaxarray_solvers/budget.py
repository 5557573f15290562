"""How long a search may go on."""

import math
import threading
import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Budget:
    """A deadline on `time.monotonic`, and a flag by which another thread or a signal handler ends the work."""

    deadline: float = math.inf
    interrupt: threading.Event = field(default_factory=threading.Event)

    @property
    def left(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(self.deadline - time.monotonic(), 0.0)

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def share(self, fraction: float) -> "Budget":
        """The first `fraction` of what is left."""
        return Budget(min(self.deadline, time.monotonic() + fraction * self.left), self.interrupt)

    def within(self, seconds: float) -> "Budget":
        return Budget(min(self.deadline, time.monotonic() + seconds), self.interrupt)

    def at_least(self, seconds: float) -> "Budget":
        return Budget(max(self.deadline, time.monotonic() + seconds), self.interrupt)

    def shifted(self, seconds: float) -> "Budget":
        return Budget(self.deadline + seconds, self.interrupt)
