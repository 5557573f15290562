"""The building blocks of a plan: a method solves a problem, and a stage solves it through an inner method."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import ClassVar

from jaxarray.model.errors import InputError
from jaxarray.model.features import Features, described, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class Method(ABC):
    """A way to solve a problem. Its fields hold its tuning and the methods that it calls.

    A subclass declares the features that it `supports` and those that it `requires`, and implements `_solve`. The
    first line of its docstring describes it in `jaxarray design --explain`.
    """

    supports: ClassVar[Features]
    requires: ClassVar[Features] = frozenset()

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        """Whether this method can solve the problem. A subclass may narrow this, such as by the problem's size."""
        return cls.requires <= features_of(problem) <= cls.supports

    @classmethod
    def require_support(cls, problem: Problem) -> None:
        """Raise an InputError if the problem has a feature that this method does not declare."""
        if undeclared := features_of(problem) - cls.supports:
            raise InputError(f"search.method: {cls.__name__} does not support {described(undeclared)}")

    def solve(self, problem: Problem, run: Run) -> CheckedDesign:
        """The best design that this method finds within the run's budget."""
        self.require_support(problem)
        return self._solve(problem, run)

    @abstractmethod
    def _solve(self, problem: Problem, run: Run) -> CheckedDesign: ...

    def parts(self) -> dict[str, "Method"]:
        """The methods that this one calls, by the names of their fields."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Method)}

    def _settings(self) -> list[str]:
        """The tuning that differs from its default, and whatever has no default."""
        own = [field for field in fields(self) if field.name not in self.parts()]
        values = {field.name: getattr(self, field.name) for field in own if getattr(self, field.name) != field.default}
        return [f"{name}={value!r}" for name, value in values.items() if value is not None]

    def __str__(self) -> str:
        """The plan as an expression, such as `Quantise(Multistart(step='lbfgs'))`."""
        parts = [str(part) if name == "inner" else f"{name}={part}" for name, part in self.parts().items()]
        return f"{type(self).__name__}({', '.join(parts + self._settings())})"

    def outline(self, role: str = "") -> Iterator[str]:
        """The plan as an indented list, with a sentence for each step."""
        summary = (type(self).__doc__ or "").strip().partition("\n")[0]
        settings = f" ({', '.join(self._settings())})" if self._settings() else ""
        yield f"{role}{type(self).__name__}{settings}: {summary}"
        for name, part in self.parts().items():
            yield from (f"  {line}" for line in part.outline("" if name == "inner" else f"[{name.replace('_', ' ')}] "))


@dataclass(frozen=True)
class Stage(Method):
    """A method that hands a reduced problem to an `inner` method.

    It owns that problem, the way back to the original one, the transfer of any proof, and its share of the time.
    """

    inner: Method

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        """Whether the problem needs this stage."""
        return cls.requires <= features_of(problem)

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        """A problem with the features of those that `inner` will be given. The planner chooses `inner` for it."""
        return problem
