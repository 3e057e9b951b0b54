"""The first run after an install, in processes that have a cache folder of their own."""

import json
import os
import subprocess
import sys

SCRIPT = """
import json, sys, time
from scheduler.semc import compilation, solver
from scheduler.semc.request import Request
from tests.support.instances import multigraph

before = compilation.compiled()
request = Request(epsilon=0, effort=0.02, deadline=time.monotonic() if sys.argv[1] == "hurried" else None)
result = solver.solve(multigraph(0, "all", vertices=9, edges=40), "auto", request)
modules = [name.removeprefix("scheduler.semc.") for name in sys.modules if name.startswith("scheduler.semc.")]
kernels = {name: compilation._kernels(name) for name in modules}
print(json.dumps({
    "before": before,
    "after": compilation.compiled(),
    "stages": [stage.name for stage in result.stages],
    "compiled": [name for name, own in kernels.items() if any(kernel.stats.cache_misses for kernel in own)],
}))
"""


def solve_with_cache(folder, mode, root):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    ran = subprocess.run(
        [sys.executable, "-c", SCRIPT, mode], env=environment, cwd=root, stdout=subprocess.PIPE, check=True
    )
    return json.loads(ran.stdout)


def test_a_short_limit_does_not_wait_for_the_compiler_and_the_next_run_has_it_all(tmp_path, pytestconfig):
    hurried = solve_with_cache(tmp_path, "hurried", pytestconfig.rootpath)
    assert not hurried["before"]
    assert hurried["stages"] == ["greedy", "split bound", "queues"]
    assert sorted(hurried["compiled"]) == ["bounds.split", "first_come", "first_fit"]

    patient = solve_with_cache(tmp_path, "patient", pytestconfig.rootpath)
    assert "annealing" in patient["stages"]
    assert patient["after"]
    assert patient["compiled"] == []  # The children's signatures are the real ones.
