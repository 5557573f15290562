"""An antenna-array optimiser in JAX, with every limit checked on the continuous pattern.

Elements lie in the xy plane, lengths are in wavelengths, and AF(u, v) = Σ wₙ exp(+j2π(xₙu + yₙv)).
Names are imported on first use, so importing the package is quick and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxarray.version import VERSION

if TYPE_CHECKING:
    from jaxarray.api.analysis import analyze, check
    from jaxarray.api.bench import Bench, Case, bench, case_names, load_case
    from jaxarray.api.best_weights import best_weights
    from jaxarray.api.comparing import Comparison, compare
    from jaxarray.api.designing import design, explain
    from jaxarray.api.fields import far_field, near_field
    from jaxarray.api.level import sidelobe_level
    from jaxarray.api.powers import beam_efficiency, directivity
    from jaxarray.api.program import Differentiable, differentiable
    from jaxarray.api.reading import load_element, load_ports, load_spec, load_table
    from jaxarray.api.result import Result, load_result
    from jaxarray.api.studying import Study, study
    from jaxarray.api.sweeping import Sweep, sweep
    from jaxarray.kernels.factor import array_factor, array_factor_grid
    from jaxarray.kernels.paths import kernel_path
    from jaxarray.model.errors import InputError
    from jaxarray.model.result import Figures, WorstCase
    from jaxarray.model.spec import Spec
    from jaxarray.model.tapers import taper

__version__ = VERSION
__all__ = [
    "Bench",
    "Case",
    "Comparison",
    "Differentiable",
    "Figures",
    "InputError",
    "Result",
    "Spec",
    "Study",
    "Sweep",
    "WorstCase",
    "analyze",
    "array_factor",
    "array_factor_grid",
    "beam_efficiency",
    "bench",
    "best_weights",
    "case_names",
    "check",
    "compare",
    "design",
    "differentiable",
    "directivity",
    "explain",
    "far_field",
    "kernel_path",
    "load_case",
    "load_element",
    "load_ports",
    "load_result",
    "load_spec",
    "load_table",
    "near_field",
    "sidelobe_level",
    "study",
    "sweep",
    "taper",
]
_HOMES = {
    "api.powers": "beam_efficiency directivity",
    "api.best_weights": "best_weights",
    "api.bench": "Bench Case bench case_names load_case",
    "api.fields": "far_field near_field",
    "api.level": "sidelobe_level",
    "api.program": "Differentiable differentiable",
    "api.studying": "Study study",
    "kernels.paths": "kernel_path",
    "api.analysis": "analyze check",
    "api.comparing": "Comparison compare",
    "api.designing": "design explain",
    "api.reading": "load_element load_ports load_spec load_table",
    "api.result": "Result load_result",
    "api.sweeping": "Sweep sweep",
    "kernels.factor": "array_factor array_factor_grid",
    "model.errors": "InputError",
    "model.result": "Figures WorstCase",
    "model.spec": "Spec",
    "model.tapers": "taper",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(importlib.import_module(f"jaxarray.{home}"), name))
    raise AttributeError(f"module 'jaxarray' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
