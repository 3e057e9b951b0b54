"""The first run after an install, in processes that have a cache folder of their own."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys, time
from scheduler.semc import compilation, solver
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from tests.support.instances import multigraph

larger = multigraph(0, "all", vertices=9, edges=60)
eight = Instance.of([0, 2, 0, 4, 4, 4, 0, 2], [1, 1, 3, 2, 3, 1, 2, 3], [9, 4, 6, 2, 3, 7, 1, 1])
result = solver.solve({})
numba = "numba" in sys.modules
modules = [name.removeprefix("scheduler.semc.") for name in sys.modules if name.startswith("scheduler.semc.")]
kernels = [(name, kernel) for name in modules for kernel in compilation._kernels(name)]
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
    for request in ("patient=False", "deadline=time.monotonic() + 1"):
        hurried = solve(f"larger, 'auto', Request(epsilon=0, effort=0.02, {request})")
        assert hurried["stages"][0] == "greedy"
        assert "annealing" not in hurried["stages"] or hurried["cached"]
        assert hurried["compiled"] == []

    patient = solve("larger, 'auto', Request(epsilon=0, effort=0.02)")
    assert "annealing" in patient["stages"]
    assert patient["cached"]
    assert patient["compiled"] == []  # The children's signatures are the real ones.


def test_a_job_of_one_slot_that_cannot_pause_does_not_call_for_numba(pytestconfig):
    script = "import sys, scheduler; print(scheduler.solve('config/jobs.csv').status, 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath) == b"optimal False\n"
