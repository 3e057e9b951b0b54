"""Groups, deadlines and links on cases small enough to work out, and what plans and summaries say of them."""

import io
import json
import random
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from scheduler import InputError, InvalidPlanError, Job, Plan, check, solve
from scheduler.domain.processors import Processor
from scheduler.formats.plans import dump_plan
from scheduler.formats.report import plan_html
from scheduler.formats.summary import summary
from scheduler.semc.request import Request
from scheduler.translation.problem import Problem
from scheduler.translation.solving import solve_problem

WAN = {"wan": {"between": ["s[1-2]", "v[1-2]"]}}
ALGORITHMS = ["auto", "ptas", "greedy"]


def job(name, ends, duration=1, **fields):
    a, b = ends.split() if " " in ends else ends
    return Job(id=name, a=a, b=b, duration=duration, **fields)


def finishes(plan):
    return {each.id: each.finish for each in plan.jobs}


def as_json(plan):
    dump_plan(plan, text := io.StringIO())
    return json.loads(text.getvalue())


DATASET = [job("x", "hp", 2, job_group="set"), job("y", "hq", 2, job_group="set", weight=2), job("z", "hr", 3)]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_group_counts_once_with_its_largest_weight(algorithm):
    plan = solve(DATASET, algorithm=algorithm)
    assert (plan.cost, plan.status) == (2 * 4 + 7, "optimal")
    assert (as_json(plan)["groups"], as_json(plan)["late"]) == ([{"id": "set", "finish": 4}], [])
    assert summary(plan)[0] == "Mean completion time: 5.5 s (a group counts once)"
    assert any("theorem does not cover groups" in line for line in summary(plan)) == (algorithm == "ptas")
    check(DATASET, Plan.model_validate(as_json(plan)))


def test_a_group_may_have_the_name_of_a_job():
    assert solve([job("x", "pq"), job("y", "pq", job_group="x")]).cost == 3


def test_one_harmless_after_keeps_the_bound_of_a_triangle():
    jobs = [job(str(n), ("pq", "qr", "rp")[n % 3], after=("0",) * (n == 8)) for n in range(9)]
    plan = solve(jobs)
    assert (plan.cost, plan.status) == (45, "optimal")


@pytest.mark.parametrize("rule", [{"after": ("0",)}, {"deadline": 10**6}], ids=["after", "deadline"])
def test_one_harmless_rule_keeps_the_exact_search_for_long_jobs(rule):
    jobs = [job(str(n), ends, 3000) for n, ends in enumerate(["pq", "qr", "rs", "st", "tp"])]
    plan = solve([*jobs[:4], replace(jobs[4], **rule)])
    assert (plan.cost, plan.status) == (27_000, "optimal")


@pytest.mark.slow
def test_one_small_group_keeps_the_bounds_of_a_plain_file():
    chance = random.Random(0)
    jobs = [job(str(n), f"h{n + 1} h{chance.randint(0, n)}", chance.randint(1, 40)) for n in range(60)]
    jobs[-2:] = [replace(each, job_group="g") for each in jobs[-2:]]
    plan = solve_problem(Problem.of(jobs, 1, {}), "auto", Request(effort=0.05))
    assert plan.gap < 0.02


def test_a_late_release_does_not_make_a_poor_plan_look_finished():
    jobs = [job(str(n), ends, 1000, release=10**6) for n, ends in enumerate(["pq", "qr", "rs", "st", "tp"])]
    plan = solve(jobs, algorithm="greedy")
    assert (plan.cost / plan.lower_bound < 1.001, plan.gap, plan.status) == (True, pytest.approx(0.2), "feasible")
    assert "above optimal, counted from the releases on" in summary(plan)[2]
    with pytest.raises(InvalidPlanError, match="does not support the status 'certified'"):
        check(jobs, plan.model_copy(update={"status": "certified"}))
    earlier = {name: value for name, value in as_json(plan).items() if name not in ("release_cost", "groups", "late")}
    check(jobs, Plan.model_validate(earlier | {"status": "certified"}))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_deadline_brings_a_job_forward_with_all_that_it_waits_for(algorithm):
    jobs = [job("short", "hp"), job("dump", "hq", 5), job("load", "qr", 2, after=("dump",), deadline=7.5)]
    plan = solve(jobs, algorithm=algorithm)
    assert (finishes(plan), plan.late) == ({"short": 6, "dump": 5, "load": 7}, [])
    assert "The deadline is met" in summary(plan)


@pytest.mark.parametrize("scale", [1, 10**6])
def test_the_least_weight_is_missed_and_the_plan_says_that_none_meets_all(scale):
    due = 5 * scale
    jobs = [job("x", "hp", 2 * scale, deadline=due), job("y", "hq", 4 * scale, deadline=due, weight=1.5)]
    plan = solve(jobs)
    assert (plan.late, plan.deadlines_infeasible) == (["x"], True)
    assert summary(plan)[2].startswith("Late: 'x' by ")
    assert summary(plan)[2].endswith("No plan meets every deadline")
    check(jobs, plan)


def test_a_group_is_due_with_its_earliest_member_and_the_page_shows_it():
    jobs = [job("x", "hp", 2, job_group="<set>", deadline=3), job("y", "hq", 2, job_group="<set>", deadline=9)]
    plan = solve(jobs)
    assert (len(plan.late), summary(plan)[2]) == (1, "Late: group '<set>' by 1 s. No plan meets every deadline")
    page = plan_html(plan)
    assert ("&lt;set&gt;" in page, "<set>" in page, "No plan meets every deadline" in page) == (True, False, True)


@pytest.mark.parametrize("effort", [0, 0.02])
def test_deadlines_that_a_random_plan_meets_are_all_met(effort):
    chance = random.Random(0)
    jobs = [job(str(n), "".join(chance.sample("abcdefghij", 2)), chance.randint(1, 40)) for n in range(80)]
    queue = solve(jobs, algorithm="greedy").first_come_finishes
    jobs[::4] = [replace(each, deadline=due) for each, due in zip(jobs[::4], queue[::4], strict=True)]
    plan = solve_problem(Problem.of(jobs, 1, {}), "auto", Request(effort=effort))
    assert (plan.late, plan.gain > 0.15) == ([], True)


@pytest.mark.slow
@pytest.mark.parametrize("after", [False, True])
def test_deadlines_on_every_job_that_leave_no_slack_are_all_met(after):
    chance = random.Random(0)
    jobs = [job(str(n), "".join(chance.sample("abcdefghij", 2)), chance.randint(1, 40)) for n in range(80)]
    jobs[5::10] = [replace(each, after=(str(int(each.id) - 3),) * after) for each in jobs[5::10]]
    other = solve([replace(each, weight=chance.randint(1, 1000)) for each in jobs], algorithm="greedy")
    jobs = [replace(each, deadline=finishes(other)[each.id]) for each in jobs]
    assert solve(jobs, algorithm="greedy").late
    assert solve_problem(Problem.of(jobs, 1, {}), "auto", Request(effort=0.001)).late == []


@pytest.mark.slow
def test_tight_deadlines_on_most_jobs_are_met_more_often_for_trying_least_slack_again(monkeypatch):
    def missed(seed):
        chance = random.Random(seed)
        jobs = [job(str(n), "".join(chance.sample("abcdefghij", 2)), chance.randint(1, 40)) for n in range(80)]
        due = finishes(solve([replace(each, weight=chance.randint(1, 1000)) for each in jobs], algorithm="greedy"))
        jobs[8:] = [replace(each, deadline=due[each.id]) for each in jobs[8:]]
        return len(solve_problem(Problem.of(jobs, 1, {}), "auto", Request(effort=0.001)).late)

    again = sum(map(missed, range(4)))
    monkeypatch.setattr("scheduler.semc.construct.urgency._SLACK_WORK", 0)
    assert again < sum(map(missed, range(4)))


@pytest.mark.slow
@pytest.mark.parametrize("ports", [1, 2])
def test_groups_that_arrive_in_waves_are_improved_on_and_bounded_closely(ports):
    chance, jobs = random.Random(1), []
    for group in range(30):
        hosts, given = chance.sample("abcdefghijkl", 10), {"job_group": f"g{group}", "release": 150 * (group % 4)}
        jobs += [job(f"{group}{a}{b}", a + b, chance.randint(1, 9), **given) for a in hosts[:5] for b in hosts[5:]]
    jobs[-1] = replace(jobs[-1], after=(jobs[0].id,))
    processors = {name: Processor(name=name, duplex=True, ports=ports) for name in "abcdefghijkl"}
    plan = solve_problem(Problem.of(jobs, 1, {}, processors), "auto", Request(epsilon=1, effort=0.1))
    costs = {stage.name: stage.cost for stage in plan.stages}
    assert costs["group annealing"] < costs["queues"]
    assert plan.gap < 0.3


@pytest.mark.parametrize(
    ("settings", "ends", "cost"),
    [
        ({}, "s2 v2", 3),
        ({}, "v2 s2", 3),
        ({}, "s2 p", 2),
        ({"ports": 2}, "s2 v2", 2),
        ({"duplex": True}, "s2 v2", 3),
        ({"duplex": True}, "v2 s2", 2),
    ],
)
def test_a_job_that_crosses_a_link_takes_one_of_its_ports(settings, ends, cost):
    plan = solve([job("x", "s1 v1"), job("y", ends)], links={"wan": WAN["wan"] | settings})
    assert (plan.cost, plan.status) == (cost, "optimal")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"late": []}, "'z' ends after its deadline, but `late` does not list it"),
        ({"late": ["z", "x"]}, "`late` lists 'x'"),
        ({"groups": []}, "group 'set' is missing"),
        ({"groups": [{"id": "set", "finish": 3}]}, "group 'set' finishes at 4, not 3"),
        ({"groups": [{"id": "set", "finish": 4}, {"id": "other", "finish": 4}]}, "'other' that no job is in"),
        ({"cost": 19}, "the cost is 15, not 19"),
        ({"release_cost": 1}, "the release cost is 0, not 1"),
    ],
)
def test_the_check_holds_a_plan_to_what_it_says_of_groups_and_deadlines(change, message):
    jobs = [*DATASET[:2], replace(DATASET[2], deadline=1)]
    with pytest.raises(InvalidPlanError, match=message):
        check(jobs, Plan.model_validate(as_json(solve(jobs)) | change))


def test_the_check_names_a_link_that_is_overbooked():
    jobs = [job("x", "s1 v1"), job("y", "s2 v2")]
    with pytest.raises(InvalidPlanError, match="'x' overlaps job 'y' on link 'wan'"):
        check(jobs, solve(jobs), links=WAN)


@pytest.mark.parametrize(
    ("jobs", "links", "message"),
    [
        ([job("x", "pq", deadline=datetime(2040, 1, 1, tzinfo=UTC))], {}, "'x' is due on a date"),
        ([job("x", "pq")], {"wan": {"between": ["p", "p,q"]}}, "link 'wan', between: 'p' is in both lists"),
        ([job("x", "pq")], {"wan": 2}, "link 'wan' is given as 2"),
    ],
)
def test_bad_input_is_named(jobs, links, message):
    with pytest.raises(InputError, match=message):
        solve(jobs, links=links)


def test_a_link_that_matches_no_processor_gets_a_warning(caplog):
    solve([job("x", "s1 p")], links=WAN)
    assert "links.wan.between: the second list" in caplog.text
