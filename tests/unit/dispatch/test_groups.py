"""Job groups, deadlines and changed weights in dispatch and in re-planning."""

from dataclasses import replace

import pytest

from scheduler.domain.backlog import GroupPriority
from scheduler.domain.shapes import Size
from scheduler.replanning.planner import plan_snapshot
from scheduler.replanning.remainders import Snapshot, rank_order
from tests.support.dispatch import Bench, file, live


def order(bench):
    """Of jobs that run one at a time."""
    started = bench.turn()
    while bench.slices:
        started += bench.end(started[-1], bench.now + bench.slices[started[-1]].job.duration)
    return " ".join(started)


def replanned(bench):
    dispatcher = bench.dispatcher
    snapshot = Snapshot.of(dispatcher, dispatcher.settings, bench.now)
    dispatcher.adopt(snapshot.placements(plan_snapshot(snapshot, dispatcher.settings, None, effort=0)), bench.now)
    return bench


@pytest.fixture(params=["before a plan", "after one"])
def planned(request):
    return replanned if request.param == "after one" else lambda bench: bench


def test_a_group_is_as_long_as_its_busiest_side(planned):
    members = (live(name, "p" + name, 2, job_group="set") for name in "xyz")
    assert order(planned(Bench(*members, live("single", "pq", 5), live("long", "pq", 7)))).split()[::4] == [
        "single",
        "long",
    ]


def test_equal_groups_do_not_take_turns(planned):
    jobs = (live(f"{group}{number}", "pq", job_group=group) for number in range(3) for group in "gh")
    assert order(planned(Bench(*jobs)))[::3] in ("ggghhh", "hhhggg")


def test_a_member_that_comes_later_moves_its_whole_group():
    bench = Bench(live("first", "pq", 4, job_group="set"), live("single", "pq", 2))
    bench.dispatcher.learn([live("second", "pq", 4, job_group="set")], {}, 0, groups={"set": GroupPriority(9, None)})
    assert order(bench) == "first second single"


def test_a_member_that_turns_out_large_moves_its_whole_group():
    members = file("first", "pq", 10, job_group="set"), file("second", "pq", 10, job_group="set")
    bench = Bench(*members, file("single", "pq", 10**8))
    bench.dispatcher.resized(members[1].key, Size(10**9, 1), 0)
    assert bench.turn() == ["single"]


def test_a_plan_ranks_each_member_by_its_groups_end():
    jobs = [live("", "pq", job_group=name) for name in ("slow", "quick", "slow", None, "quick")]
    assert rank_order(jobs, [1, 4, 9, 5, 2]) == [4, 1, 3, 0, 2]


@pytest.mark.parametrize(
    ("deadline", "expected"),
    [(11, "due one two"), (1000, "one two due"), (9, "one two due")],
    ids=["near", "far", "lost"],
)
def test_only_a_deadline_that_is_near_and_can_be_met_goes_first(planned, deadline, expected):
    jobs = live("due", "pq", 10, deadline_at=deadline), live("one", "pq", 2), live("two", "pq", 3)
    assert order(planned(Bench(*jobs))) == expected


def test_what_a_deadline_waits_for_goes_first_too(planned):
    jobs = live("dump", "pq", 10), live("ship", "pq", 5, after=("dump",), deadline_at=16), live("short", "pq", 2)
    assert order(planned(Bench(*jobs))) == "dump ship short"


def test_a_plan_leaves_a_margin_before_a_deadline():
    bench = Bench(live("due", "pq", 40, deadline_at=100), *(live("s" + letter, "pq", 10) for letter in "abcdef"))
    plan = plan_snapshot(Snapshot.of(bench.dispatcher, bench.dispatcher.settings, 0), bench.dispatcher.settings, None)
    assert (plan.status, plan.cost, plan.lower_bound, plan.late) == ("feasible", 400, 310, [])
    assert order(replanned(bench)).split().index("due") == 3  # It ends at 70, not at 100.


def test_margins_give_way_to_the_deadlines_themselves():
    jobs = (live(name, "pq", 10, deadline_at=due) for name, due in (("c", 30), ("b", 20), ("a", 10)))
    assert order(replanned(Bench(live("short", "pq", 1), *jobs))) == "a b c short"


def test_an_unbroken_job_waits_for_one_whose_deadline_it_would_spoil():
    def first(**deadline):
        return Bench(live("long", "pq", 10), live("due", "pq", 3, release_at=8, **deadline)).turn()

    assert (first(), first(deadline_at=100), first(deadline_at=12)) == (["long"], ["long"], [])


def test_a_new_weight_does_not_interrupt_the_job_but_changes_who_may():
    bench = Bench(job := file("copy", "pq", 10**10))
    bench.turn()
    assert bench.add(replace(job, weight=1000)) == []
    assert bench.add(file("small", "pq", 10**9)) == []
    assert bench.add(replace(job, weight=1)) == ["stop copy"]
    assert bench.reasons == ["it makes way for small"]


def test_a_job_that_is_made_pending_starts_again():
    bench = Bench(job := file("copy", "pq", 10**10))
    bench.turn()
    assert bench.add(replace(job, state="pending")) == ["stop copy"]


def test_a_plan_from_before_a_job_was_measured_does_not_rank_it():
    guessed, other = file("guessed", "pq", 10**9), file("other", "pq", 10**8)
    bench = Bench(guessed, other)
    bench.dispatcher.plan_begun()
    bench.dispatcher.resized(guessed.key, Size(10**6, 1), 0)
    assert bench.adopt(other, guessed) == ["guessed"]
