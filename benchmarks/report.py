"""Times the reading of large job files, the writing of plans, and the report page in Chromium.

python -m benchmarks.report [CORPUS] [--only reading|writing|page] [--picture docs/images/plan.png]
"""

import argparse
import csv
import json
import multiprocessing
import random
import shutil
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from playwright.sync_api import sync_playwright

import scheduler
from scheduler.domain.plans import Plan, PlannedJob, Slice
from scheduler.formats.jobs import read_jobs
from scheduler.formats.memory import gc_paused
from scheduler.formats.plans import write_plan

# Each action, with the drawing that it causes. Reading a pixel back makes the browser finish that drawing.
ACTIONS = {
    "zoom": "byId(turn % 8 < 4 ? 'zoom-in' : 'zoom-out').click()",
    "scroll": "byId('rows').scrollTop = 97 * turn",
    "search": "byId('search').value = ['t', 't1', 't12', 't123'][turn % 4]; search()",
}
TIMED = """() => Array.from({length: 24}, (_, turn) => {
  const began = performance.now();
  ACTION;
  gantt.draw();
  byId('bars').getContext('2d').getImageData(0, 0, 1, 1);
  return performance.now() - began;
})"""


def generated(jobs, processors):
    draw = random.Random(1)
    for number in range(jobs):
        a = draw.randrange(processors)
        yield f"t{number}", f"n{a}", f"n{(a + draw.randint(1, 50)) % processors}", int(draw.lognormvariate(6, 2)) + 1


def dict_reader(path):
    with open(path, newline="") as file, gc_paused():
        return list(csv.DictReader(file))


def measured(function, *arguments):
    """Seconds, and the peak of this process's memory in MB."""
    began = time.perf_counter()
    result = function(*arguments)
    seconds = time.perf_counter() - began
    del result
    return seconds, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def reading(folder, jobs):
    for processors in (1000, 300_000):
        with open(folder / "jobs.csv", "w", newline="") as file:
            csv.writer(file).writerow(["id", "a", "b", "duration"])
            csv.writer(file).writerows(generated(jobs, processors))
        for function in (read_jobs, dict_reader):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, peak = fresh.submit(measured, function, folder / "jobs.csv").result()
            print(f"| `{function.__name__}`, on {processors:,} processors | {seconds:.1f} | {peak:.0f} |")


def writing(folder, count):
    with gc_paused():
        jobs = [PlannedJob(name, a, b, [Slice(0, end)], end) for name, a, b, end in generated(count, 1000)]
        plan = Plan(cost=1, lower_bound=1, status="optimal", epsilon=0, jobs=jobs)
        for name in ("plan.json", "plan.csv"):
            print(f"| `write_plan`, {name} | {measured(write_plan, plan, folder / name)[0]:.1f} | |")
        plain = measured(lambda: (folder / "plain.json").write_text(json.dumps(plan.model_dump())))[0]
        print(f"| `json.dumps(plan.model_dump())` | {plain:.1f} | |")


def browsing(browser, name, plan, path):
    write_plan(plan, path)
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    opened, _ = measured(page.goto, path.as_uri())
    times = [page.evaluate(TIMED.replace("ACTION", action)) for action in ACTIONS.values()]
    actions = " | ".join(f"{statistics.median(each):.0f}, {max(each):.0f} ms" for each in times)
    sizes = f"{len(plan.jobs):,} | {sum(len(job.slices) for job in plan.jobs):,} | {path.stat().st_size / 1e6:.1f} MB"
    print(f"| {name} | {sizes} | {opened:.1f} s | {actions} |")


def plans(folder, corpus):
    from benchmarks.families import write_families  # Here, so as not to count toward the readers' memory.
    from benchmarks.ports import hubs

    path = corpus / "shuffle-50k.csv" if corpus else write_families(folder, 1, ["shuffle-10k"])[0]
    yield f"`{path.stem}`", scheduler.solve(path, algorithm="greedy")
    jobs, processors = hubs(1, 50_000, 50, 1000)
    yield "Hubs of 4 to 16 ports", scheduler.solve(jobs, processors=processors, algorithm="greedy")


def photograph(browser, path, picture):
    """The manual's picture, of generated backups."""
    draw = random.Random(4)
    sources, vaults = ["db-1", "db-2", "mail", "web-1", "web-2", "wiki"], ["vault-1", "vault-2", "vault-3", "vault-4"]
    jobs = [
        scheduler.Job(
            id=f"copy-{n}",
            a=draw.choice(sources),
            b=draw.choice(vaults),
            duration=int(draw.lognormvariate(4.5, 1)) + 10,
        )
        for n in range(1, 49)
    ]
    write_plan(scheduler.solve(jobs), path)
    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.goto(path.as_uri())
    bottom = page.locator("#cost").bounding_box()["y"]
    page.screenshot(path=picture, full_page=True, clip={"x": 0, "y": 0, "width": 1200, "height": bottom})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, nargs="?")
    parser.add_argument("--jobs", type=int, default=1_000_000, help="to read and to write")
    parser.add_argument("--only", choices=["reading", "writing", "page"])
    parser.add_argument("--picture", type=Path, help="only take the manual's picture, and save it here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parts = [part for part in (reading, writing) if not options.picture and options.only in (None, part.__name__)]
        if parts:
            print(f"| {options.jobs:,} jobs | Seconds | Peak MB |\n| --- | ---: | ---: |")
        for part in parts:
            part(folder, options.jobs)
        if options.only in (None, "page"):
            with sync_playwright() as driver:
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                if options.picture:
                    photograph(browser, folder / "plan.html", options.picture)
                    return
                print(
                    "\n| File | Jobs | Slices | Page | Opens in | Zoom | Scroll | Search |\n| ---"
                    + " | ---:" * 7
                    + " |"
                )
                for title, plan in plans(folder, options.corpus):
                    browsing(browser, title, plan, folder / "plan.html")


if __name__ == "__main__":
    main()
