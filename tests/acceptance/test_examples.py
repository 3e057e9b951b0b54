"""The examples in the README, the manual and config/ work as written."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import scheduler
from scheduler.cli.app import app
from scheduler.domain.processors import Processor
from scheduler.formats.configuration import load_settings
from scheduler.replanning.maintenance import calendars
from tests.support.command import PATIENCE, until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def arguments(line):
    """What follows the program's name in a line of shell."""
    words = shlex.split(line, comments=True)
    return words[next(at for at, word in enumerate(words) if word.endswith("bisched")) + 1 :]


@pytest.fixture
def examples(bisched):
    shutil.copytree(ROOT / "config", bisched.folder / "config")
    return bisched


@pytest.mark.parametrize("code", blocks("README.md", "python") + blocks("docs/reference/python.md", "python"), ids=len)
def test_python_examples_print_what_they_say(code, tmp_path):
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    promised = re.findall(r"^ *print\(.*  # (.*)", code, re.MULTILINE)
    assert promised
    assert set(promised) <= set(ran.stdout.splitlines())


def test_the_readme_commands(examples):
    (session,) = blocks("README.md", "console")
    for line in session.splitlines():
        examples(*arguments(line))
    assert (examples.folder / "plan.html").exists()
    assert {job["state"] for job in examples.json("jobs")} == {"done"}


def test_the_demo_runs_a_ptas_plan(examples):
    recipe = re.findall(r"^\tcd build/demo && (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in recipe:
        examples(*arguments(line.replace("../../", "")))
    assert len(examples.json("slices")) > len(examples.json("jobs", "--state", "done")) == 8


def test_the_transfers_example(examples):
    folder = examples.folder = examples.folder / "config"
    (folder / "office").mkdir()
    for name in ("a.pdf", "b.txt"):
        examples.write(f"office/{name}", name)
    for line in re.findall(r"^#   (bisched .*)", (folder / "transfers.toml").read_text(), re.MULTILINE):
        examples(*arguments(line))
    copies = sorted(
        str(path.relative_to(folder)) for name in ("vault", "mirror") for path in (folder / name).rglob("*.*")
    )
    assert copies == ["mirror/a.pdf", "vault/office/a.pdf", "vault/office/b.txt"]


def test_the_crontab_line_is_silent(bisched):
    line = (ROOT / "config/crontab").read_text().splitlines()[-1]
    bisched("init")
    bisched("add", bisched.write("jobs.csv", "a,b,duration,command\np,q,1,touch ran\n"))
    ran = bisched(*arguments(line.replace("/etc/bisched/", "")))
    assert (ran.stdout, ran.stderr, (bisched.folder / "ran").exists()) == ("", "", True)


def test_the_systemd_unit_serves(bisched):
    (line,) = re.findall(r"^ExecStart=(.*)", (ROOT / "config/bisched.service").read_text(), re.MULTILINE)
    service = bisched.start(*arguments(line))
    until(lambda: '"active"' in service.log.read_text() or service.poll() is not None)
    service.terminate()
    assert service.wait(PATIENCE) == 0


def test_the_service_configuration_is_valid():
    assert list(calendars(load_settings(ROOT / "config/service.toml"))) == ["vault"]


def test_init_explains_every_setting_and_overwrites_nothing(bisched):
    bisched("init")
    assert "exists" in bisched("init", status=2).stderr
    text = (bisched.folder / "bisched.toml").read_text()
    opened = re.sub(r"^# (?=\w+ = |\[)", "", text, flags=re.MULTILINE)
    assert tomllib.loads(opened).keys() == scheduler.Settings.model_fields.keys()
    settings = load_settings(bisched.folder / bisched.write("opened.toml", opened))
    unlike = {name for name, value in scheduler.Settings() if getattr(settings, name) != value}
    tables = {"processors", "links", "ssh", "dask"}
    assert unlike == {"database", "timeout", "keep", "timezone", "on_failure", "notify", *tables}


def test_the_shell_can_complete_a_subcommand(bisched):
    bisched.environment |= {"_BISCHED_COMPLETE": "complete_bash", "COMP_WORDS": "bisched di", "COMP_CWORD": "1"}
    assert bisched().stdout.split() == ["diagnose"]


def test_the_references_leave_nothing_out():
    def missing(names, *pages):
        text = "".join((ROOT / "docs/reference" / page).read_text() for page in pages)
        return [name for name in names if not re.search(rf"[` \[]{name}\b", text)]

    commands = typer.main.get_command(app).commands
    options = [flag for each in commands.values() for option in each.params for flag in option.opts if "--" in flag]
    assert missing([*(f"bisched {name}" for name in commands), *options], "commands.md", "diagnostics.md") == []
    assert missing([*scheduler.Settings.model_fields, *Processor.model_fields], "configuration.md") == []
    methods = [name for name in vars(scheduler.Scheduler) if not name.startswith("_")]
    assert missing([*scheduler.__all__, *methods], "python.md") == []


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    def exists(name, anchor):
        target = page.parent / name if name else page
        if not anchor:
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not exists(*link)] == []
