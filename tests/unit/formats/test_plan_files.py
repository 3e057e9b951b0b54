import csv
import io
import json
from pathlib import Path

import pytest

from scheduler.domain.errors import InputError
from scheduler.formats.output import replacing
from scheduler.formats.plans import check_output, dump_plan, read_plan, write_plan
from scheduler.formats.report.charts import CURVE_POINTS, curve
from scheduler.formats.summary import summary
from tests.support.planned import plan_of

PLAN = plan_of(('é "1"\n', "p", "q", (0, 1), (3, 2**62)), ("t2", "q", "r", (1, 3)), slot_seconds=0.1)


@pytest.mark.parametrize("plan", [PLAN, plan_of()])
def test_json_is_the_model_and_reads_back(tmp_path, plan):
    dump_plan(plan, stream := io.StringIO())
    assert json.loads(stream.getvalue()) == plan.model_dump(mode="json")
    write_plan(plan, tmp_path / "plan.JSON")
    assert read_plan(tmp_path / "plan.JSON") == plan


def test_csv_has_a_row_for_each_slice_and_no_formula(tmp_path):
    write_plan(
        plan_of(("=1+1", "@p", " -q", (0, 1), (2, 3)), ("x;=1", "a-b", "007", (1, 2)), slot_seconds=0.1),
        tmp_path / "p.csv",
    )
    assert list(csv.reader((tmp_path / "p.csv").read_text().splitlines())) == [
        ["id", "a", "b", "start", "end", "finish", "start_seconds", "end_seconds"],
        ["'=1+1", "'@p", "' -q", "0", "1", "3", "0.0", "0.1"],
        ["'=1+1", "'@p", "' -q", "2", "3", "3", "0.2", "0.3"],
        ["x;'=1", "a-b", "007", "1", "2", "2", "0.1", "0.2"],
    ]


@pytest.mark.parametrize(
    ("path", "message"),
    [("plan.txt", "end it in .json"), ("absent/plan.json", "does not exist"), ("./jobs.csv", "overwrite the job file")],
)
def test_a_bad_output_is_refused_beforehand(saved, path, message):
    with pytest.raises(InputError, match=message):
        check_output(path, saved("a,b,duration"))


def test_an_interrupted_write_leaves_the_old_file(saved):
    path = Path(saved("old", "plan.json"))

    def write():
        with replacing(path) as stream:
            stream.write("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(each, each.read_text()) for each in Path().iterdir()] == [(path, "old")]


def test_a_link_and_a_mode_survive(saved):
    target = Path(saved("old", "target.json"))
    target.chmod(0o600)
    Path("link.json").symlink_to(target)
    write_plan(PLAN, "link.json")
    assert (read_plan(target), target.stat().st_mode & 0o777) == (PLAN, 0o600)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1,3]", "[1,3.5]", "jobs[1].slices[0][1]: it should be a whole number of slots"),
        ("[1,3]", "[true,3]", "jobs[1].slices[0][0]: it should be a whole number of slots"),
        ('"finish":3', '"finish":"3"', "jobs[1].finish: it should be a whole number of slots"),
        ('"cost"', '"price"', "cost: it is missing"),
        ('"slot_seconds":0.1', '"slot_seconds":NaN', "slot_seconds: it should be a finite number"),
        ("{", "id,a,b\n", "it is not a plan in JSON"),
    ],
)
def test_a_bad_plan_names_the_field(saved, old, new, message):
    with pytest.raises(InputError) as caught:
        read_plan(saved(PLAN.model_dump_json().replace(old, new, 1), "plan.json"))
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_the_summary_leads_with_mean_gain_and_gap():
    jobs = ("t1", "p", "q", (0, 100)), ("t2", "q", "r", (100, 400))
    assert summary(plan_of(*jobs, lower_bound=480, status="certified", first_come_cost=700, slot_seconds=2)) == [
        "Mean completion time: 8 min 20 s",
        "28.6% sooner than first-come-first-served (11 min 40 s)",
        "At most 4.2% above optimal (certified within the 5% asked for)",
        "2 jobs on 3 processors, all done after 13 min 20 s",
        "Cost 500, lower bound 480 (the sum of finish times, in slots of 2 s)",
    ]
    assert summary(plan_of(*jobs, cost=900, lower_bound=900, first_come_cost=900))[1:3] == [
        "The same as first-come-first-served, counting weights",
        "Proved optimal: no plan can do better",
    ]
    assert summary(plan_of()) == ["There are no jobs to plan."]


def test_the_gap_is_never_rounded_down():
    plan = plan_of(("t", "p", "q", (0, 10**18 + 1)), lower_bound=10**18, status="feasible", epsilon=0)
    assert summary(plan)[1] == "At most 0.01% above optimal (not proved within the 0% asked for)"


def test_a_curve_is_thinned_to_exact_points():
    assert curve("", [3, 1, 3], unit=2)["steps"] == [(2, 1), (6, 3)]
    steps = curve("", [count**2 for count in range(1, 50_001)])["steps"]
    assert len(steps) <= 2 * CURVE_POINTS
    assert steps[-1][1] == 50_000
    assert all(time == count**2 for time, count in steps)
