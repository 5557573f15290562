"""From a problem to its plan: the outer stages that it needs, about the route that serves what they leave."""

from dataclasses import dataclass, replace

from jaxarray.model.errors import InputError
from jaxarray.model.features import DESIGNS, described, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis import admission
from jaxarray.synthesis.method import Method, Stage
from jaxarray.synthesis.routes import ROUTES, Route
from jaxarray.synthesis.stages.beamwidth import NarrowBeam
from jaxarray.synthesis.stages.conflicts import ExplainConflicts
from jaxarray.synthesis.stages.dead_elements import DropUnusableElements
from jaxarray.synthesis.stages.quantise import QuantiseWeights


@dataclass(frozen=True)
class Plan:
    """`method` is the name of the route, as `search.method` would give it, and `root` the outermost step."""

    method: str
    root: Method

    def __str__(self) -> str:
        return str(self.root)

    def explanation(self) -> str:
        """The plan for a reader: each step with a sentence, indented under the step that calls it."""
        return "\n".join([f"Method: {self.method}", *self.root.outline()])


@dataclass(frozen=True)
class Planner:
    """The stages that may wrap any method, the outermost first, and the routes in the order that "auto" tries them."""

    stages: tuple[type[Stage], ...] = (DropUnusableElements, ExplainConflicts, QuantiseWeights, NarrowBeam)
    routes: tuple[Route, ...] = ROUTES
    is_auto: bool = True

    def with_stage(self, stage: type[Stage]) -> "Planner":
        """A planner that also has this stage, directly about the route."""
        return replace(self, stages=(*self.stages, stage))

    def with_method(self, name: str, method: Method) -> "Planner":
        """A planner whose "auto" takes this method for every problem that it accepts."""
        route = Route(name, described(method.requires), method.accepts, lambda problem, chooser: method)
        return replace(self, routes=(route, *self.routes))

    def without(self, name: str) -> "Planner":
        """A planner whose "auto" passes over this route."""
        routes = (replace(route, suits=lambda _: False) if route.name == name else route for route in self.routes)
        return replace(self, routes=tuple(routes))

    def _best_route(self, problem: Problem) -> Route | None:
        serving = None
        for route in self.routes:
            if route.serves(problem):
                if route.suits(problem):
                    return route
                serving = serving or route
        return serving

    def best_for(self, problem: Problem) -> Method | None:
        """The plan that "auto" gives for a part of the work; None if no method serves it."""
        route = self._best_route(problem)
        return None if route is None else route.build(problem, replace(self, is_auto=True))

    def _route(self, problem: Problem) -> Route:
        asked = problem.spec.search.method
        named = next((route for route in self.routes if route.name == asked), None)
        if named is not None and named.serves(problem):
            return named
        if (best := self._best_route(problem)) is None:
            features = features_of(problem)
            raise InputError(f"design: no method supports {described(features - DESIGNS or features)}")
        if named is not None:
            raise InputError(
                f"search.method: {asked!r} needs {named.needs}; "
                f"the nearest method that serves this spec is {best.name!r}"
            )
        return best

    def plan(self, problem: Problem) -> Plan:
        """The plan for a problem, or an InputError that names the key at fault and the nearest method that serves."""
        admission.admit(problem)
        stages = []
        for stage in self.stages:
            if stage.applies(problem):
                stage.require_support(problem)
                stages.append(stage)
                problem = stage.reduced(problem)
        route = self._route(problem)
        method = route.build(problem, replace(self, is_auto=problem.spec.search.method == "auto"))
        for stage in reversed(stages):
            method = stage(method)
        return Plan(route.name, method)
