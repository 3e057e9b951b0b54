import itertools
import shlex
import shutil
import subprocess

import pytest

from scheduler import Job
from scheduler.domain.command_warnings import shell_syntax
from scheduler.domain.commands import fill

FIELDS = {"id": "j", "a": "p", "b": "q", "start": 2, "end": 5, "total": 9}
AWKWARD = [
    "two  words",
    "it's",
    '"; touch made; "',
    "$(touch made)`touch made`",
    "*",
    "a\\nb\\",
    "x\nEOF\ny",
    "{a}",
    "",
]
SHELLS = [shell for shell in ("dash", "bash") if shutil.which(shell)] or ["sh"]


@pytest.mark.parametrize(
    ("word", "filled"),
    [
        ("/srv/${a}/tmp", "/srv/${a}/tmp"),
        ("${start}-${end}-{end}", "${start}-${end}-5"),
        ("${x:-{id}}", "${x:-j}"),
        ("tmp.$${id}", "tmp.$$j"),
        ("{{id}}", "{id}"),
        ("${{id}}", "${id}"),
        ("{{{id}}}", "{j}"),
        ("{{a},{b}}", "{p,q}"),
        ('{"x":{"n":{start}}}', '{"x":{"n":2}}'),
        ("{print} {} {{.Names}} {{item}}", "{print} {} {{.Names}} {{item}}"),
    ],
)
def test_only_placeholders_are_filled(word, filled):
    assert fill(f"echo '{word}'", FIELDS) == ["echo", filled]


@pytest.mark.parametrize(
    ("command", "shell", "splittable"),
    [
        ("bash -c 'start=1; end=2; seq ${start} ${end}'", False, False),
        ("echo {{start}} {{end}}", False, False),
        ("echo ${start} {end}", False, True),
        ("backup # not from {start}, it's whole", True, False),
        ("seq '{start}' 9 | wc", True, True),
    ],
)
def test_a_job_is_split_only_if_its_range_reaches_the_program(command, shell, splittable):
    assert Job(a="p", b="q", duration=3, command=command, shell=shell).splittable is splittable


def output(shell, command, folder, **fields):
    _, *arguments = fill(command, FIELDS | fields, shell=True)
    return subprocess.run([shell, *arguments], cwd=folder, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize(
    "command",
    [
        "printf '<%s>' {id}",
        "printf %s '<{id}>'",
        'printf %s "<{id}>"',
        """printf %s "$(printf '<%s>' {id})" """,
        """printf %s "$(printf %s '<{id}>')" """,
        """printf %s "$(printf %s "<{id}>")" """,
        """printf %s "`printf %s '<{id}>'`" """,
        """printf %s "$( (true); case x in x) printf %s '<{id}>';; esac)" """,
        """: "it's" \\' $((1 << (2))) ${#x}; printf %s '<{id}>'""",
        """printf '<%s>' "${unset:-{id}}" """,
        """printf '<%s>' ${unset:-'{id}'}""",
        "# it's a comment\nprintf %s '<{id}>' # {id}",
        "f() { printf '<%s>' {id}; }; set -- x; f",
        "x=; printf '<%s>' $x{id}",
        "cat <<EOF\n<{id}>\nEOF",
        "cat <<-'EOF' | cat\n\t<{id}>\n\tEOF\n",
        ": <<EOF\nit's\nEOF\nprintf %s '<{id}>'",
    ],
)
def test_in_a_shell_a_value_stays_text_wherever_it_stands(shell, command, tmp_path):
    (tmp_path / "file").touch()
    for value in AWKWARD:
        assert output(shell, command, tmp_path, id=value).removesuffix("\n") == f"<{value}>"
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("a=x; echo /srv/${a}/tmp {a} {{a}}", "/srv/x/tmp p {a}"),
        ("echo {a} {b} | awk '{print}'", "p q"),
        ("echo $(( ({end} - {start}) << 1 ))", "6"),
        ("echo a\\ #b '{id}' # {id}", "a #b j"),
        ("((echo '{id}'); echo '{a}') | xargs", "j p"),
        ("echo {start}>f; cat f", "2"),
        ('printf "%s\\n" "dir\\{id}"', "dir\\j"),
        ("echo \"'{id}'\" a#{id}", "'j' a#j"),
        ("cat <<'EOF'\n$HOME `x` \\ '{id}'\nEOF", "$HOME `x` \\ 'j'"),
        ("x=1; cat <<A; cat <<B\n\"$x\" $(echo '{a}')\nA\n{b}\nB", '"1" p\nq'),
    ],
)
def test_the_rest_of_a_script_means_what_it_did(shell, command, printed, tmp_path):
    assert output(shell, command, tmp_path) == f"{printed}\n"


def test_a_command_is_refused_exactly_if_it_cannot_be_split():
    for letters in itertools.product("a '\"\\", repeat=5):
        command = "x" + "".join(letters)
        try:
            shlex.split(command)
        except ValueError:
            with pytest.raises(ValueError, match="mend its quotes"):
                Job(a="p", b="q", duration=1, command=command)
        else:
            assert Job(a="p", b="q", duration=1, command=command).command == command


@pytest.mark.parametrize(
    ("command", "syntax"),
    [
        ("echo one && false", "&&"),
        ("dump|gzip", "|"),
        ("dump >out 2>&1", ">"),
        ("dump --all>out", ">"),
        ("one; two", ";"),
        ("one\ntwo", "\n"),
        ("serve &", "&"),
        ("cp /data/* /backup", "*"),
        ("cp x ~/y", "~"),
        ("cp x /srv/${a}/tmp", "${a}"),
        ('cp x "/srv/$USER"', "$USER"),
        ("tar cf x-$(date +%F).tar y", "$("),
        ("LANG=C sort x", "LANG="),
        ("cd /srv", "cd"),
        ("rm x # and y", "#"),
        ("sh -c 'one && two > $HOME/*'", None),
        ('bash -lc "echo $HOME | wc"', None),
        ('ssh {b} "echo $HOME"', None),
        ("find . -exec rm {} \\;", None),
        ("rsync --exclude=*.tmp x {b}:~/y", None),
        ("curl http://{b}/?x=1&y=2#top", None),
        ("dd if=x of=y\n", None),
    ],
)
def test_syntax_that_needs_a_shell_is_noticed(command, syntax):
    assert shell_syntax(command) == syntax
