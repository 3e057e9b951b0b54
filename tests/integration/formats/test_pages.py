"""The report pages in a real browser."""

from datetime import UTC, datetime, timedelta

import pytest

from scheduler import Job, Scheduler, Settings
from scheduler.domain.copies import CopyRecord
from scheduler.domain.plans import PortCapacity
from scheduler.domain.records import Activity, Attempt, SliceRecord
from scheduler.formats.report import activity_html, pages, plan_html
from tests.support.pages import browser, open_page, settled  # noqa: F401
from tests.support.planned import plan_of

# ruff: noqa: F811

PLAN = plan_of(
    ("split", "p", "r", (0, 20), (60, 100)),
    ("middle", "p", "q", (20, 60)),
    ("other", "q", "s", (0, 10)),
    lower_bound=165,
    status="certified",
    first_come_cost=270,
    first_come_finishes=[60, 100, 110],
)

# For each row of a canvas, the runs of highlighted pixels near its bars' lower edge, in tenths of the time axis.
HIGHLIGHTED = """(id) => {
  const canvas = document.getElementById(id), pen = canvas.getContext("2d");
  const wanted = getComputedStyle(canvas).getPropertyValue("--highlight").match(/\\w\\w/g).map(x => parseInt(x, 16));
  return Array.from({length: canvas.height / gantt.rowHeight}, (_, row) => {
    const pixels = pen.getImageData(0, (row + 1) * gantt.rowHeight - 5, canvas.width, 1).data;
    const lit = x => wanted.every((value, part) => pixels[4 * x + part] === value);
    return [...Array(canvas.width).keys()].filter(x => lit(x) !== lit(x - 1))
      .map(x => Math.abs(Math.round(10 * (x - gantt.left) / gantt.width)));
  });
}"""


def at(seconds):
    return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def labels(page):
    return page.evaluate("gantt.rows.map(row => schedule.rows[row].label)")


def highlighted(page, canvas="bars"):
    return settled(page).evaluate(HIGHLIGHTED, canvas)


def shown(page):
    return settled(page).inner_text("#range")


def point(page, row, share):
    box = settled(page).locator("#bars").bounding_box()
    left, width, height = page.evaluate("[gantt.left, gantt.width, gantt.rowHeight]")
    return box["x"] + left + share * width, box["y"] + (row + 0.6) * height


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_click_highlights_a_jobs_slices_on_both_processors(open_page, scheme):
    page = open_page(plan_html(PLAN), color_scheme=scheme)
    assert highlighted(page) == [[], [], [], []]
    page.mouse.click(*point(page, 2, 0.8))
    assert highlighted(page) == [[0, 2, 6, 10], [], [0, 2, 6, 10], []]
    assert page.inner_text("#details") == "split on p and r: 1 min in 2 slices, from 0 to 1 min 40 s."
    page.mouse.click(*point(page, 3, 0.8))
    assert highlighted(page) == [[], [], [], []]


def test_the_figures_are_in_plain_words(open_page):
    page = settled(open_page(plan_html(PLAN)))
    assert page.locator(".card .value").all_inner_texts() == ["56.7 s", "37% sooner", "At most 3.1%"]
    assert page.locator("#cost .number").all_inner_texts() == ["165", "170", "270"]
    assert page.locator("#busiest tbody tr").first.inner_text().split() == ["p", "2", "1", "min", "40", "s", "100%"]
    page.hover("#curves")
    assert page.inner_text("#tip").splitlines()[1:] == ["This plan: 1 job", "First-come-first-served: 0 jobs"]


def test_zoom_and_pan(open_page):
    page = open_page(plan_html(PLAN))
    page.click("#zoom-in")
    assert shown(page) == "4 processors, from 0 to 50 s"
    page.mouse.move(*point(page, 0, 0.7))
    page.mouse.down()
    page.mouse.move(*point(page, 0, 0.3), steps=2)
    page.mouse.up()
    assert shown(page) == "4 processors, from 20 s to 1 min 10 s"
    assert page.is_hidden("#selection")
    page.click("#fit")
    assert shown(page) == "4 processors, from 0 to 1 min 40 s"
    page.mouse.move(*point(page, 0, 0.5))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.wait_for_function("() => gantt.from > 0")
    assert page.evaluate("(gantt.from + gantt.to) / 2") == pytest.approx(50, abs=0.2)


def test_search(open_page):
    page = open_page(plan_html(PLAN))
    page.fill("#search", "MIDD")
    assert highlighted(page) == [[2, 6], [2, 6]]
    page.fill("#search", "s")
    assert (page.inner_text("#found"), shown(page)[:12]) == ("Found 1 processor", "1 processor,")
    page.fill("#search", "e")
    page.press("#search", "Enter")
    page.press("#search", "Enter")
    assert (page.inner_text("#found"), page.inner_text("#details b")) == ("Found 2 jobs", "other")
    page.fill("#search", "absent")
    page.press("#rows", "ArrowDown")
    assert page.inner_text("#found") == "Found nothing"


def test_the_keyboard_alone_is_enough(open_page):
    page = open_page(plan_html(PLAN))
    for key in ["Tab"] * 6 + ["ArrowDown", "ArrowRight", "ArrowDown", "ArrowLeft"]:
        page.keyboard.press(key)
    assert page.inner_text("#details b") == "other"
    page.keyboard.press("Enter")
    assert shown(page) == "4 processors, from 0 to 20 s"
    page.keyboard.press("Escape")
    assert page.is_hidden("#selection")


def test_users_text_stays_text(open_page):
    name, a, b = "</script><script>alert(1)</script><!--", '"><img src=x onerror=alert(2)>', "{{ 7 * 7 }}&amp;\u2028"
    plan = plan_of((name, a, b, (0, 5)))
    page = open_page(plan_html(plan))
    page.mouse.click(*point(page, 0, 0.5))
    assert page.text_content("#details").startswith(f"{name} on {a} and {b}:")
    assert page.text_content("#tip").startswith(name)
    assert page.locator("#busiest tbody th").all_text_contents() == [a, b]
    frame = open_page(f"<meta charset=utf-8>{plan._repr_html_()}").frame_locator("iframe")
    frame.locator("#search").fill("alert(1)")
    assert frame.locator("#details b").text_content() == name


def test_fifty_thousand_jobs_on_thousands_of_processors(open_page):
    jobs = ((f"t{i}", f"p{i % 2500}", f"q{i % 2500}", (i // 2500, i // 2500 + 1)) for i in range(50_000))
    page = open_page(plan_html(plan_of(*jobs)))
    assert shown(page) == "5,000 processors, from 0 to 20 s"
    page.evaluate("document.getElementById('rows').scrollTop = 1e9")
    page.mouse.click(*point(page, 17, 0.97))
    assert page.inner_text("#details b") == "t49999"
    assert [row[-1] for row in highlighted(page, "pair")] == [10, 10]
    assert page.locator("*").count() < 300


@pytest.mark.parametrize(
    ("plan", "text"),
    [
        (plan_of(), "There are no jobs to show."),
        (plan_of(("t", "p", "q", (0, 1)), slot_seconds=1e-6), "from 0 to 0.001 ms"),
        (plan_of(("x" * 600, "p" * 600, "q", (1, 10**13)), ("t", "q", "r", (0, 1))), "115,740,740 d 17 h 46 min 40 s"),
        (PLAN, "37% sooner"),
    ],
)
def test_any_plan_fits_a_narrow_screen(open_page, plan, text):
    page = settled(open_page(plan_html(plan), width=340))
    assert text in page.inner_text("main")
    if plan.jobs:
        for key in ["ArrowDown", *"+" * 3, "Enter"]:
            page.press("#rows", key)
    assert settled(page).evaluate("document.documentElement.scrollWidth") == 340


def test_past_the_limit_the_page_says_what_it_draws(open_page, monkeypatch):
    monkeypatch.setattr(pages, "MAX_DRAWN", 2)
    page = open_page(plan_html(PLAN))
    assert "the first 2 jobs to finish" in page.inner_text("#timeline")
    assert shown(page) == "3 processors, from 0 to 1 min"
    assert page.locator(".card .value").first.inner_text() == "56.7 s"


def test_a_run_shows_planned_beside_actual(open_page):
    slices = [
        SliceRecord("other", "q", "s", 0, 10, "failed", at(0), at(20)),
        SliceRecord("other", "q", "s", 0, 10, "ok", at(40), at(80)),
        SliceRecord("late", "s", "z", 0, 1, "lost", at(90), None),
    ]
    page = open_page(activity_html(Activity(PLAN, at(0), slices, finished={"other": at(80)})))
    assert page.locator(".card dd").all_inner_texts() == [
        *("1 of 4", "1 job came after the plan"),
        *("1 min 20 s", "The plan gave 10 s for the same jobs"),
        *("3", "1 failed, 1 ok, 1 lost"),
    ]
    page.mouse.click(*point(page, 1, 0.5))
    assert highlighted(page) == [[], [0, 2, 4, 8], [], [0, 2, 4, 8], []]
    assert "Planned: 10 s in 1 slice, from 0 to 10 s. Actual: 1 min in 2 slices" in page.inner_text("#details")
    assert "None has started" in open_page(activity_html(Activity(PLAN, at(0), [], finished={}))).inner_text("main")


def test_a_panel_has_the_shared_script_even_on_a_page_with_no_jobs(open_page):
    panel = """<p id="extra" onpointermove="showTip('hello', event)">More</p>"""
    page = open_page(activity_html(Activity(plan_of(), datetime.now(UTC), [], finished={}), panel))
    page.hover("#extra")
    assert page.inner_text("#tip") == "hello"


WIDE = [("one", "p", "v", (0, 60)), ("two", "q", "v", (0, 20), (40, 100)), ("own", "v", "v", (60, 80))]


def test_a_processor_has_a_row_for_each_port_in_use(open_page):
    page = open_page(plan_html(plan_of(*WIDE, rooms={"v": PortCapacity(4, duplex=True)})))
    assert labels(page) == ["p", "q", "v · out 1", "v · in 1", "v · in 2"]
    assert shown(page) == "3 processors, from 0 to 1 min 40 s"
    page.mouse.click(*point(page, 4, 0.5))
    assert highlighted(page) == [[], [0, 2, 4, 10], [], [], [0, 2, 4, 10]]
    page.fill("#search", "own")
    assert highlighted(page) == [[6, 8], [6, 8], []]
    assert page.inner_text("#details") == "own on v: 20 s in 1 slice, from 1 min to 1 min 20 s."
    cells = page.locator("#busiest tbody tr:last-child > *").all_inner_texts()
    assert cells == ["v", "4 each way", "3", "3 min", "", "22.5%"]


def test_a_plan_read_from_json_still_keeps_its_jobs_apart(open_page):
    page = open_page(plan_html(plan_of(*WIDE)))
    assert labels(page) == ["p", "q", "v · 1", "v · 2"]
    page.mouse.click(*point(page, 2, 0.7))
    assert highlighted(page) == [[], [], [6, 8], []]


def test_rounded_times_are_owned_up_to(open_page):
    page = open_page(plan_html(plan_of(*WIDE, details={"rounded": True})))
    assert "Proved optimal for the rounded times" in page.inner_text(".cards")
    assert "rounded up to whole slots" in page.inner_text("#cost")


def test_a_run_shows_its_suspensions(open_page):
    slices = [
        SliceRecord("split", "p", "r", 0, 60, "paused", at(0), at(20)),
        SliceRecord("middle", "p", "q", 0, 40, "suspended", at(20), at(50)),
        SliceRecord("split", "p", "r", 0, 60, "ok", at(50), at(90)),
    ]
    page = open_page(activity_html(Activity(PLAN, at(0), slices, finished={"split": at(90)})))
    assert page.locator(".card").last.inner_text().split("\n") == ["Suspensions", "2", "1 not continued yet"]
    page.mouse.click(*point(page, 0, 0.1))
    assert page.inner_text("#tip").endswith("0 to 20 s (then suspended)")
    assert page.inner_text("#details").endswith("the last ok; 1 suspension took 30 s.")


def test_each_copy_shows_how_far_it_has_come(open_page):
    plan = plan_of(("logs", "p", "q", (0, 40)), ("mail", "q", "r", (40, 100)))
    slices = [
        SliceRecord("logs", "p", "q", 0, 9, "ok", at(0), at(50)),
        SliceRecord("mail", "q", "r", 0, 9, "stopped", at(50), at(80)),
    ]
    copies = [
        CopyRecord("logs", "p", "q", 2, 2, 0, 5 * 10**6, 5 * 10**6, False, 1e5, 0, state="done", finished_at=at(50)),
        CopyRecord("mail", "q", "r", 2, 1, 0, 9 * 10**6, 6 * 10**6, False, 2e5, 15),
    ]
    finished = {"logs": at(50)}
    page = open_page(activity_html(Activity(plan, at(0), slices, finished, copies=copies)), width=340)
    assert [row.all_inner_texts() for row in (page.locator(f"#copies tbody tr:nth-child({n}) > *") for n in "12")] == [
        ["logs", "p", "q", "2 of 2", "5 MB of 5 MB", "", "100 kB/s", "Done"],
        ["mail", "q", "r", "1 of 2", "6 MB of 9 MB", "", "200 kB/s", "15 s"],
    ]
    assert page.locator(".card .value").all_inner_texts() == ["1 of 2", "50 s", "2"]
    page.fill("#search", "mail")
    assert page.inner_text("#details").endswith("Actual: 30 s in 1 slice, from 50 s to 1 min 20 s, the last stopped.")
    assert settled(page).evaluate("document.documentElement.scrollWidth") == 340


def test_a_failed_jobs_attempts_are_shown_as_text(open_page):
    name, line = "<img src=x onerror=alert(1)>", "</pre><script>alert(2)</script>{{ 7 * 7 }}"
    slices = [SliceRecord(name, "p", "q", 0, 1, "failed", at(n), at(n + 1)) for n in range(2)]
    slices.append(SliceRecord("other", "q", "s", 0, 1, "ok", at(2), at(3)))
    attempts = {
        name: [
            Attempt(1, 0, 1, "failed", at(0), at(1), 3, None, ["first", line]),
            Attempt(2, 0, 1, "failed", at(1), at(2), None, "it <b>timed out</b>"),
        ],
        "other": [Attempt(1, 0, 1, "ok", at(2), at(3), 0)],
    }
    page = open_page(activity_html(Activity(PLAN, at(0), slices, {"other": at(3)}, attempts)))
    assert page.locator("#failures summary").all_inner_texts() == [f"{name}: 2 attempts, not done"]
    first, second = page.locator("#failures details p").all_inner_texts()
    assert first.endswith("failed, exit status 3")
    assert second.endswith("failed\nit <b>timed out</b>")
    assert page.locator("#failures pre").all_inner_texts() == [f"first\n{line}"]


def test_the_report_of_a_real_run(open_page, tmp_path):
    for name in ("logs/one", "logs/two", "vault/kept"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(1000))
    processors = {"web": {"url": str(tmp_path)}, "vault": {"url": str(tmp_path / "vault"), "ports": 2}}
    with Scheduler(Settings(processors=processors), database=tmp_path / "jobs.db") as scheduler:
        scheduler.copy("web:logs", "vault:logs")
        scheduler.add([Job(id="bad", a="vault", b="vault", duration=1, command="sh -c 'echo why; exit 3'", retries=0)])
        assert scheduler.run().failed == ["bad"]
        scheduler.report(tmp_path / "run.html")
    page = open_page((tmp_path / "run.html").read_text())
    assert labels(page)[0] == "vault · 1"
    assert page.locator("#copies tbody td").all_inner_texts()[:4] == ["web", "vault", "2 of 2", "2 kB of 2 kB"]
    assert page.locator(".card .value").first.inner_text() == "1 of 2"
    assert page.inner_text("#failures details p").endswith("failed, exit status 3")
    assert page.inner_text("#failures pre") == "why"
