"""Each part of the model on a case small enough to work out, and the errors of `solve` and `check`."""

import subprocess
import sys
from dataclasses import replace

import pytest

from scheduler import InputError, InvalidPlanError, Job, check, solve
from scheduler.cli import solving
from tests.support.brute_force import random_case
from tests.support.planned import plan_of


def job(name, ends, duration=1, **fields):
    return Job(id=name, a=ends[0], b=ends[1], duration=duration, **fields)


@pytest.mark.parametrize("algorithm", ["auto", "ptas", "greedy"])
@pytest.mark.parametrize(
    ("pairs", "hub", "finishes"),
    [
        (["ph", "qh", "rh"], {}, [1, 2, 3]),
        (["ph", "qh", "rh"], {"ports": 2}, [1, 1, 2]),
        (["ph", "qh"], {"duplex": True}, [1, 2]),
        (["ph", "hq"], {"duplex": True}, [1, 1]),
        (["hh", "hh", "ph"], {"ports": 2}, [1, 1, 2]),
        (["hh", "ph", "hq"], {"duplex": True}, [1, 1, 2]),
    ],
)
def test_ports_and_duplex(algorithm, pairs, hub, finishes):
    plan = solve([job(str(n), ends) for n, ends in enumerate(pairs)], processors={"h": hub}, algorithm=algorithm)
    assert plan.lower_bound <= sum(finishes) <= plan.cost
    assert algorithm == "greedy" or sorted(each.finish for each in plan.jobs) == finishes


def test_a_long_job_goes_first_for_the_sake_of_a_weighty_follower():
    jobs = [job("dump", "pp", 5), job("load", "qq", weight=10, after=("dump",)), job("short", "pr", 1)]
    plan = solve(jobs)
    assert ([each.finish for each in plan.jobs], plan.status) == ([5, 6, 6], "optimal")


def test_a_chain_of_thousands_is_proved_at_once():
    jobs = [job(str(n), "pq", after=(str(n - 1),) if n else ()) for n in range(3000)]
    plan = solve(jobs[::-1])
    assert (plan.cost, plan.status) == (3000 * 3001 // 2, "optimal")


def test_one_seed_gives_one_plan():
    case = random_case(3, jobs=40, longest=9, hosts=6)
    first, second = (solve(case.jobs, processors=case.processors, epsilon=1) for _ in range(2))
    assert "annealing" in [stage.name for stage in first.stages]
    assert (first.jobs, first.lower_bound) == (second.jobs, second.lower_bound)


def test_a_small_file_needs_no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = """if True:
        from scheduler import Job, solve
        ends = ["ph", "qh", "rh", "sh", "hh", "th", "qr", "ph"]
        times = [9, 4, 6, 2, 3, 7, 1, 1]
        jobs = [Job(a=a, b=b, duration=time, weight=1 + time % 3) for (a, b), time in zip(ends, times)]
        plan = solve(jobs, processors={"h": {"ports": 2}})
        print(plan.stages[-1].name, plan.gap <= 0.01)
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["glance", "True"]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("jobs", "processors", "message"),
    [
        ([job("x", "pq", after=("y",)), job("y", "pq", after=("x",))], {}, "cycle: '.' after '.' after"),
        ([job("x", "pq", after=("gone",))], {}, "'x' comes after 'gone'"),
        ([job("x", "pq")], {"p": {"ports": 0}}, "processor 'p', ports"),
        ([job("x", "pq")], {"p": {"port": 2}}, "processor 'p', port"),
        ([job("x", "pq")], {"p": 4}, "give its settings"),
    ],
)
def test_bad_input_is_named(jobs, processors, message):
    with pytest.raises(InputError, match=message):
        solve(jobs, processors=processors)


def test_the_check_holds_a_plan_to_its_order_and_ports():
    jobs = [job("x", "ph", 2), job("y", "hq", 2)]
    plan = plan_of(("x", "p", "h", (0, 2)), ("y", "h", "q", (1, 3)))
    check(jobs, plan, processors={"h": {"duplex": True}})
    with pytest.raises(InvalidPlanError, match="'x' overlaps job 'y' on processor 'h'"):
        check(jobs, plan)
    with pytest.raises(InvalidPlanError, match="'y' starts before the end of job 'x'"):
        check([jobs[0], replace(jobs[1], after=("x",))], plan, processors={"h": {"ports": 2}})


@pytest.mark.parametrize(
    ("duration", "release", "slot", "rounded"),
    [(120, 0, 1, False), (2.5, 0, 0.625, False), (3, 0.2, 0.2, False), (1 / 3, 0, 0.001, True), (1e-5, 0, 0.001, True)],
)
def test_the_slot_is_the_largest_that_divides_every_time(duration, release, slot, rounded):
    plan = solve([job("x", "pq", duration, release=release)])
    assert (plan.slot_seconds, plan.rounded) == (slot, rounded)


def test_a_guarantee_tells_of_its_progress_in_a_pipe_and_of_the_cap_on_memory(monkeypatch, capsys, tmp_path):
    def capped(jobs, *, progress, require_guarantee, **options):
        assert require_guarantee
        progress("ptas, rung 9", 110, 100)
        return plan_of(("x", "p", "q", (0, 110)), lower_bound=100, status="feasible", details={"ended_by": "memory"})

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("scheduler.planning.solve", capped)
    monkeypatch.setattr("gc.disable", lambda: None)
    monkeypatch.setattr(solving, "_SECONDS_A_LINE", 0)
    with pytest.raises(solving.typer.Exit) as ended:
        solving.solve("jobs.csv", require_guarantee=True)
    progress, verdict = capsys.readouterr().err.splitlines()
    assert progress.endswith("ptas, rung 9: cost 110, bound 100, gap 10.00%")
    assert (ended.value.exit_code, "within 10% of optimal, as the search reached its cap on memory" in verdict) == (
        3,
        True,
    )
