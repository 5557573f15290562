"""The public interface of the importable jaxarray, one name on each line.

Run this file against a release to record it: `python tests/interface.py > tests/data/interface/VERSION.txt`.
"""

import dataclasses
import importlib
import inspect
import typing

import pydantic
import typer

import jaxarray
import jaxarray_solvers
from jaxarray import examples
from jaxarray.cli.main import app
from jaxarray.io import exports
from jaxarray.model import result, spec


def arguments(name, function):
    """Each argument by keyword and, where a caller may rely on that, by position."""
    try:
        parameters = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        yield f"{name}({parameter.name}=)"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name} at {position})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name} optional)"


def members(name, cls):
    """The fields and methods that the project itself defines on a class."""
    found = set(getattr(cls, "model_fields", ())) | set(getattr(cls, "_fields", ()))
    found |= set(getattr(cls, "__members__", ()))
    if dataclasses.is_dataclass(cls):
        found |= {field.name for field in dataclasses.fields(cls)}
    for base in cls.__mro__:
        if base.__module__.startswith("jaxarray") and base.__name__ not in ("Table", "SpecTable", "DenseCone"):
            found |= {key for key in vars(base) if not key.startswith("model_")}
    for key in sorted(key for key in found if not key.startswith("_")):
        yield f"{name}.{key}"
        if inspect.isfunction(method := getattr(cls, key, None)):
            yield from arguments(f"{name}.{key}", method)


def described(name, value):
    yield name
    if inspect.isclass(value):
        yield from members(name, value)
    elif callable(value):
        yield from arguments(name, value)


def tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)


def spec_keys(table, prefix=""):
    for key, field in table.model_fields.items():
        yield f"spec key {prefix}{key}"
        for inner in tables_in(field.annotation):
            yield from spec_keys(inner, f"{prefix}{key}.")


def command_line():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield f"command jaxarray {name}".strip()
        for parameter in command.params:
            yield from (" ".join(f"command jaxarray {name} {option}".split()) for option in parameter.opts)


def names():
    for package in (jaxarray, jaxarray_solvers):
        for name in package.__all__:
            yield from described(f"{package.__name__}.{name}", getattr(package, name))
    cone = importlib.import_module("jaxarray_solvers.cone")
    yield from ["jaxarray_solvers.cone.DenseCone"] * hasattr(cone, "DenseCone")
    for name in ("Limit", "Proof"):
        yield from described(f"jaxarray.model.result.{name}", getattr(result, name))
    for name, value in vars(spec).items():
        if inspect.isclass(value) and value.__module__ == spec.__name__ and not name.startswith("_"):
            yield from described(f"jaxarray.model.spec.{name}", value)
    yield from spec_keys(spec.Spec)
    yield from command_line()
    for kind in ("METHODS", "OBJECTIVES", "LAYOUTS", "POLARISATIONS"):
        yield from (f"spec value {kind.lower()} {value}" for value in getattr(spec, kind, ()))
    yield from (f"minimize method {name}" for name in jaxarray_solvers.METHODS)
    yield from (f"export format {name}" for name in exports.FORMATS)
    yield from (f"example {name}" for name in examples.titles())
    yield from (f"case {name}" for name in getattr(jaxarray, "case_names", tuple)())


if __name__ == "__main__":
    print(*sorted(set(names())), sep="\n")
