"""Planning from Python: the translation of jobs, and the check of plans."""

import dataclasses
from datetime import UTC, datetime
from fractions import Fraction
from itertools import accumulate, permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler import InputError, InvalidPlanError, Job, Plan, check, solve
from scheduler.translation.problem import Problem
from scheduler.translation.slots import slots_down, slots_up

THREE = [
    Job(id="t1", a="p", b="q", duration=1),
    Job(id="t2", a="r", b="s", duration=2),
    Job(id="t3", a="q", b="r", duration=4),
]


@st.composite
def job_lists(draw):
    job = st.builds(
        lambda pair, **fields: Job(a=pair[0], b=pair[1], **fields),
        st.permutations("pqrst"),
        duration=st.sampled_from([0.3, 1, 2, 2.5, 7]),
        weight=st.sampled_from([1, 0.1, 3, 1 / 3]),
        release=st.sampled_from([0, 0, 0.5, 4]),
        preemptible=st.booleans(),
    )
    return [dataclasses.replace(each, id=str(i)) for i, each in enumerate(draw(st.lists(job, min_size=1, max_size=6)))]


def test_three_jobs_end_optimal():
    plan = solve(THREE)
    assert (plan.cost, plan.lower_bound, plan.status, plan.makespan) == (9, 9, "optimal", 6)
    assert [job.slices for job in plan.jobs] == [[(0, 1)], [(0, 2)], [(2, 6)]]
    assert plan.mean_completion == 3


def test_no_jobs_make_an_empty_plan():
    plan = solve([])
    assert (plan.cost, plan.status, plan.jobs) == (0, "optimal", [])


def test_a_multigraph_keeps_its_parallel_edges():
    graph = nx.MultiGraph([(0, 1, {"duration": 3}), (0, 1, {"duration": 1})])
    assert sorted(job.finish for job in solve(graph).jobs) == [1, 4]


@pytest.mark.parametrize("algorithm", ["auto", "ptas", "greedy"])
@settings(max_examples=15)
@given(jobs=job_lists())
def test_plans_obey_their_jobs(algorithm, jobs):
    closed = jobs[0].a
    plan = solve(jobs, algorithm=algorithm, slot=0.5, unavailable={closed: [(1.2, 2.2)]}, time_limit=0.1)
    used = {closed: {2, 3, 4}}
    for job, planned in zip(jobs, plan.jobs, strict=True):
        slots = {slot for start, end in planned.slices for slot in range(start, end)}
        assert len(slots) == -(-job.duration // 0.5)
        assert min(slots) >= job.release * 2
        assert job.preemptible or len(planned.slices) == 1
        for end in (job.a, job.b):
            assert slots.isdisjoint(used.setdefault(end, set()))
            used[end] |= slots
    assert plan.cost == pytest.approx(sum(job.weight * done.finish for job, done in zip(jobs, plan.jobs, strict=True)))
    check(jobs, Plan.model_validate_json(plan.model_dump_json()), unavailable={closed: [(1.2, 2.2)]})


@pytest.mark.parametrize(
    ("seconds", "slot", "up", "down"), [(0.3, 0.1, 3, 3), (2.1, 0.7, 3, 3), (0.31, 0.1, 4, 3), (1e-9, 60, 1, 0)]
)
def test_slots_are_counted_in_decimal(seconds, slot, up, down):
    assert (slots_up(seconds, slot), slots_down(seconds, slot)) == (up, down)


@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=5))
def test_whole_weights_never_overstate_the_real_ones(weights):
    problem = Problem.of([Job(a="p", b="q", duration=1, weight=weight) for weight in weights], 1, {})
    for weight, whole in zip(weights, problem.instance.weight.tolist(), strict=True):
        assert 0 < whole * problem.unit <= Fraction(str(weight))


def test_decimal_weights_give_an_exact_cost_and_proof():
    plan = solve([Job(a="p", b="q", duration=10, weight=0.1), Job(a="r", b="s", duration=10, weight=0.2)])
    assert (plan.cost, type(plan.cost), plan.status) == (3, int, "optimal")


def test_a_cost_beyond_64_bits_is_exact():
    plan = solve([Job(a="p", b="q", duration=10**13, weight=10**9), Job(a="r", b="s", duration=1)])
    assert plan.cost == 10**22 + 1 >= plan.lower_bound


@given(st.lists(st.tuples(st.sampled_from("qrs"), st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=5))
def test_jobs_that_share_a_processor_get_the_best_of_all_orders(rows):
    def cost(order):
        finishes = accumulate(duration for _, duration, _ in order)
        return sum(weight * finish for (_, _, weight), finish in zip(order, finishes, strict=True))

    plan = solve([Job(a=other, b="hub", duration=duration, weight=weight) for other, duration, weight in rows])
    assert plan.cost == plan.lower_bound == min(map(cost, permutations(rows)))
    assert plan.first_come_cost == cost(rows)


def test_a_warm_start_is_never_made_worse():
    jobs = [Job(id=f"{a}{b}", a=a, b=b, duration=1 + (3 * a + 5 * b) % 7) for a, b in nx.complete_graph(5).edges]
    best = solve(jobs)
    assert solve(jobs, warm_start=best, time_limit=0).cost <= best.cost < solve(jobs, algorithm="greedy").cost
    check(jobs[1:] + THREE, solve(jobs[1:] + THREE, warm_start=best))


@pytest.mark.parametrize(
    ("jobs", "options", "message"),
    [
        (THREE, {"algorithm": "best"}, "not an algorithm"),
        (THREE, {"epsilon": -1}, "epsilon"),
        (THREE, {"slot": 0}, "slot"),
        (THREE, {"seed": -1}, "seed"),
        (THREE, {"unavailable": {"p": [(5, 2)]}}, "start first"),
        (THREE, {"unavailable": {"P": [(1, 2)]}}, "no job"),
        ([("p", "q", 1)], {}, "not a job"),
        ([Job(a="p", b="q", duration=1e13)], {"slot": "1ms"}, "longer slot"),
        ([Job(a="p", b="q", duration=1, release=datetime(2030, 1, 1, tzinfo=UTC))], {}, "on a date"),
    ],
)
def test_bad_arguments_name_the_cure(jobs, options, message):
    with pytest.raises(InputError, match=message):
        solve(jobs, **options)


@pytest.mark.parametrize(
    ("third", "fields", "message"),
    [
        ({"slices": [[1, 5]], "finish": 5}, {}, "'t2' overlaps job 't3' on processor 'r'"),
        ({"slices": [[2, 5]]}, {}, "wrong amount"),
        ({"slices": [[2, 4], [4, 6]]}, {}, "touching"),
        ({"slices": []}, {}, "no slices"),
        ({"slices": [[2**70, 2**70 + 4]]}, {}, "past the limit"),
        ({"finish": 5}, {}, "finishes at 6"),
        ({"a": "p"}, {}, "wrong processors"),
        ({"id": "t4"}, {}, "'t3' is missing"),
        ({"id": "t1"}, {}, "twice"),
        ({}, {"cost": 8}, "cost is 9"),
        ({}, {"makespan": 7}, "makespan is 6"),
        ({}, {"lower_bound": 10}, "above the cost"),
        ({}, {"lower_bound": 8}, "does not support"),
        ({}, {"lower_bound": 8, "status": "certified"}, "does not support"),
    ],
)
def test_the_check_finds_each_kind_of_fault(third, fields, message):
    stated = solve(THREE).model_dump()
    stated["jobs"][2].update(third)
    with pytest.raises(InvalidPlanError, match=message):
        check(THREE, Plan.model_validate(stated | fields))
