"""Every program is compiled in one place, for the chosen device, and is never mistaken for another."""

import ast

import jax
import numpy as np
import pytest
from reference import ROOT, disk, spec

import jaxarray
from jaxarray_solvers import compiler
from jaxarray_solvers.compiler import Compiler


class FakeGpu:
    platform = "gpu"


def test_one_unknown_option_does_not_drop_the_others(monkeypatch):
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 1, "xla_nor_this_one": 2}
    monkeypatch.setattr(compiler, "CPU_OPTIONS", options | {"xla_cpu_multi_thread_eigen": False})
    known = compiler.options_for(jax.devices("cpu")[0])
    assert known == {"xla_backend_optimization_level": 1, "xla_cpu_multi_thread_eigen": False}
    assert Compiler("cpu").compile(lambda x: 2 * x, np.ones(2), double=True)(np.array([1.0, 3.0])).tolist() == [2, 6]


def test_a_gpu_gets_its_options_and_a_lost_promise_of_repeating_is_reported(monkeypatch):
    monkeypatch.setattr(compiler, "_accepts", lambda device, options: True)
    assert compiler.options_for(FakeGpu()) == {"xla_gpu_enable_triton_gemm": False}
    assert compiler.options_for(FakeGpu(), repeatable=True)["xla_gpu_deterministic_ops"] is True
    monkeypatch.setattr(compiler, "_accepts", lambda device, options: "xla_gpu_deterministic_ops" not in dict(options))
    with pytest.warns(UserWarning, match="may not repeat"):
        assert compiler.options_for(FakeGpu(), repeatable=True) == {"xla_gpu_enable_triton_gemm": False}


@pytest.mark.parametrize(("double", "dtype"), [(False, np.float32), (True, np.float64)])
def test_a_program_keeps_its_precision_and_its_large_constants(double, dtype):
    tables, x = np.random.default_rng(0).normal(size=(2, 2000)).astype(dtype), np.ones(2000, dtype)
    programs = [Compiler().compile(lambda x, table=table: x * table, x, double=double) for table in tables]
    for program, table in zip(programs, tables, strict=True):
        assert program(x).dtype == dtype
        np.testing.assert_array_equal(program(x), table)


def test_a_design_does_not_depend_on_an_earlier_one_of_the_same_size():
    def designed(seed):
        x = np.linspace(-45, 45, 150) + np.random.default_rng(seed).uniform(-0.2, 0.2, 150)
        array = {"positions": np.c_[x, 0 * x].tolist()}
        result = jaxarray.design(spec(array, "sidelobe_level", "weights", main=0.03, weights="positive"), **search)
        return result.figures.sll_db

    search = {"method": "lbfgs", "starts": 1}
    # Weights that were found for the other layout reach only about −19 dB.
    assert max(designed(0), designed(1)) < -26


BOARD = {"lattice": 0.5, "aperture": {"shape": "line", "width": 6}}
COMPILED_JOBS = {
    "annealing": spec(6, "sidelobe_level", "positions", BOARD, main=0.25),
    "gradient search and stepping": spec(5, "efficiency", "positions", BOARD, main=0.3),
    "thresholding": spec([15, 15], "count", "selection weights", main=disk(0.4), weights="positive", sll_db=-13),
    "tolerance": spec(8, "directivity", "weights", main=0.4, weights="real", sll_db=-20)
    | {"tolerance": {"phase_deg": 1, "trials": 4}},
}


@pytest.mark.parametrize("job", COMPILED_JOBS)
def test_every_job_compiles_for_the_chosen_device_and_repeatably(job, monkeypatch):
    used, original = [], Compiler.compile

    def recording(self, *arguments, **options):
        used.append(self)
        return original(self, *arguments, **options)

    monkeypatch.setattr(Compiler, "compile", recording)
    search = {"repeatable": True, "starts": 2} | ({"stop_at": 200} if job == "thresholding" else {})
    jaxarray.design(COMPILED_JOBS[job] | {"search": search}, device="cpu")
    assert set(used) == {Compiler("cpu", repeatable=True)}


def test_no_search_or_check_compiles_on_its_own():
    folders = [ROOT / "jaxarray" / "synthesis", ROOT / "jaxarray" / "analysis", ROOT / "solvers"]
    compiling = [
        path.name
        for folder in folders
        for path in folder.rglob("*.py")
        if any(getattr(node, "attr", "") == "jit" for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    ]
    assert compiling == ["compiler.py"]
