import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from scheduler.cli.app import app

COMMANDS = get_command(app).commands


def help_of(*words):
    ran = CliRunner().invoke(app, [*words, "--help"], prog_name="bisched")
    assert ran.exit_code == 0
    return " ".join(ran.output.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_every_option_and_none_of_pythons_types(name):
    text = help_of(name)
    assert re.findall(r"<[\w|\[\]]+>|\{[A-Z]+\}|\[\[|default: (?:\(|None|False)|\.\.\.\]?\.\.\.", text) == []
    options = [flag for each in COMMANDS[name].params if not each.hidden for flag in each.opts if flag[0] == "-"]
    assert [flag for flag in options if flag not in text] == []
    assert f" {name} " in help_of()


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("solve", "Usage: bisched solve [OPTIONS] JOBS "),
        ("solve", "--algorithm auto|ptas|greedy"),
        ("solve", "[default: auto]"),
        ("solve", "-o, --output FILE"),
        ("solve", "--json Print"),
        ("run", "Usage: bisched run [OPTIONS] [JOBS] "),
        ("jobs", "Usage: bisched jobs [OPTIONS] [ID...] "),
    ],
)
def test_help_reads_as_other_tools_does(name, line):
    assert line in help_of(name)
