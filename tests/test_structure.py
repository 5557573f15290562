"""The shape of the source: no circle of imports, one meaning for each name, and figures that ask what can be had."""

import ast
import inspect
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from reference import ROOT

from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.check import DesignCheck
from jaxarray.figures import subjects
from jaxarray.model.beam import Beam
from jaxarray.model.parts import Antenna, Goal
from jaxarray.model.problem import Problem
from jaxarray.radiation.response import Response
from jaxarray.synthesis.gradient.traced import TracedBeam


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module, by its name."""
    trees = {}
    for base, package in ((ROOT, "jaxarray"), (ROOT / "solvers", "jaxarray_solvers")):
        for path in (base / package).rglob("*.py"):
            name = ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__")
            trees[name] = ast.parse(path.read_text("utf-8"))
    return trees


def imported(tree, modules):
    """The project's modules that a module imports anywhere: at its top, in a function or for types."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in modules else node.module


def test_imports_form_no_circle(modules):
    graph = {name: set(imported(tree, modules)) & set(modules) for name, tree in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_no_two_classes_share_a_name(modules):
    classes = [node.name for tree in modules.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, times in Counter(classes).items() if times > 1 and not name.startswith("_")] == []


@pytest.mark.parametrize(
    ("protocol", "concrete"),
    [
        (subjects.BeamLike, Beam),
        (subjects.GoalLike, Goal),
        (subjects.AntennaLike, Antenna),
        (subjects.ProblemLike, Problem),
        (subjects.PortFields, Response),
        (subjects.MeasuredBeam, BeamPattern),
        (subjects.MeasuredDesign, DesignCheck),
        (subjects.SmoothBeam, TracedBeam),
    ],
)
def test_a_figure_gets_what_it_may_ask_for(protocol, concrete):
    classes = [base for base in concrete.__mro__ if base.__module__.startswith("jaxarray")]
    nodes = [node for base in classes for node in ast.walk(ast.parse(inspect.getsource(base)))]
    assigned = {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    assert set(protocol.__annotations__) <= {*dir(concrete), *concrete.__annotations__, *assigned}
