"""The first run after an install, in processes that have a cache folder of their own."""

import json
import os
import subprocess
import sys

import pytest

from scheduler.semc import compilation
from scheduler.semc.jit import Kernel
from scheduler.semc.request import Request
from scheduler.semc.samples import EXERCISES
from scheduler.translation.solving import solve_problem
from tests.support.brute_force import mixed_case, problem_of

SCRIPT = """
import json, sys, time
from scheduler.semc import compilation, solver
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from tests.support.instances import multigraph

# Two small modules stand for all that a search needs. The others run as plain Python.
compilation._SEARCHES["bare"] = "loads", "chains"
larger = multigraph(0, "all", vertices=9, edges=60)
eight = Instance.of([0, 2, 0, 4, 4, 4, 0, 2], [1, 1, 3, 2, 3, 1, 2, 3], [9, 4, 6, 2, 3, 7, 1, 1])
result = solver.solve({})
numba = "numba" in sys.modules
kernels = [(name, kernel) for name in compilation.EXERCISES for kernel in compilation._kernels(name)]
print(json.dumps({{
    "numba": numba,
    "bound": result.bound,
    "cached": compilation.compiled(),
    "stages": [stage.name for stage in result.stages],
    "compiled": [name for name, kernel in kernels if kernel.dispatcher.stats.cache_misses],
}}))
"""


@pytest.fixture
def solve(tmp_path, pytestconfig):
    def run(arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", SCRIPT.format(arguments)]
        return json.loads(subprocess.check_output(command, env=environment, cwd=pytestconfig.rootpath))

    return run


def test_a_small_file_is_proved_optimal_without_numba(solve):
    solved = solve("eight, 'auto', Request()")
    assert (solved["bound"], solved["numba"], solved["compiled"]) == (68, False, [])


@pytest.mark.slow
def test_only_a_patient_request_waits_for_the_compiler(solve):
    for request in ("patient=False", "deadline=time.monotonic() + 0.5"):
        hurried = solve(f"larger, 'auto', Request(epsilon=0, effort=0.0005, {request})")
        assert hurried["stages"][0] == "greedy"
        assert "annealing" not in hurried["stages"] or hurried["cached"]
        assert hurried["compiled"] == [] or "annealing" in hurried["stages"]

    patient = solve("larger, 'auto', Request(epsilon=0, effort=0.0005)")
    assert "annealing" in patient["stages"]
    assert patient["cached"]
    assert patient["compiled"] == []


@pytest.mark.slow
def test_the_samples_compile_every_kernel_for_the_types_that_a_search_gives_it(monkeypatch):
    """Or a search would compile once more, past its time limit."""
    monkeypatch.setattr(Kernel, "_pays", lambda *_: True)
    for exercise in EXERCISES.values():
        exercise()
    for seed in range(12):
        for algorithm, jobs in (("auto", 8), ("auto", 40), ("ptas", 8)):
            case = mixed_case(seed, jobs, longest=9, hosts=4)
            solve_problem(problem_of(case), algorithm, Request(epsilon=0.01, effort=0.003))
    modules = {name.removeprefix("scheduler.semc.") for name in sys.modules if name.startswith("scheduler.semc.")}
    kernels = [(name, kernel) for name in modules for kernel in compilation._kernels(name)]
    assert [name for name, kernel in kernels if len(kernel.dispatcher.signatures) != 1] == []
    assert {name for name, _ in kernels} == {name for names in compilation._SEARCHES.values() for name in names}


def test_a_job_of_one_slot_that_cannot_pause_does_not_call_for_numba(pytestconfig):
    script = "import sys, scheduler; print(scheduler.solve('config/jobs.csv').status, 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath) == b"optimal False\n"
