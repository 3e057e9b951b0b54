"""The `sh` blocks of the quickstart and of each how-to page work as pasted, in order, in an empty folder."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.command import PATIENCE, PROGRAM
from tests.support.openssh import Sshd, client_home
from tests.support.packages import require
from tests.support.postgres import free_port

DOCS = Path(__file__).parents[2] / "docs"


def script(page):
    return "".join(re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


# The pages on diagnostics and on many hosts need a cluster, and have tests of their own.
PAGES = [
    page
    for page in [DOCS / "quickstart.md", *sorted(DOCS.glob("how-to/*.md"))]
    if script(page) and "bisched diagnose" not in page.read_text() and page.stem != "push-a-release"
]


@pytest.fixture
def nas(tmp_path):
    """An SSH host that `bisched`, `ssh` and `rsync` all know as `nas`. Its sessions start in a home of its own."""
    require("rsync")
    sftp = f"Subsystem sftp {require('sftp-server')}"
    with Sshd(tmp_path / "nas", sftp=None, config=[sftp, 'ForceCommand cd && eval "$SSH_ORIGINAL_COMMAND"']) as server:
        home = client_home(tmp_path / "home", server.host_block("nas"))
        (home / "bin").mkdir()
        # ssh itself ignores $HOME.
        (home / "bin/ssh").write_text(f'#!/bin/sh\nexec {require("ssh")} -F "$HOME/.ssh/config" "$@"\n')
        (home / "bin/ssh").chmod(0o755)
        yield server


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_of_a_page_work(page, tmp_path, request):
    if re.search(r"\bnas\b", script(page)):
        request.getfixturevalue("nas")
    if "--http" in script(page):
        import fastapi  # noqa: F401

        require("curl")
    home, log = tmp_path / "home", tmp_path / "log"
    (folder := home / "work").mkdir(parents=True)
    path = os.pathsep.join([str(home / "bin"), str(PROGRAM.parent), os.environ["PATH"]])
    with log.open("w") as output:
        shell = subprocess.Popen(
            ["sh", "-exc", script(page)],
            cwd=folder,
            env={**os.environ, "HOME": str(home), "PATH": path, "PORT": str(free_port()), "no_proxy": "127.0.0.1"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        status = shell.wait(PATIENCE)
    finally:
        with suppress(ProcessLookupError):  # A page may leave a service running.
            os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, log.read_text()
    assert "Traceback" not in log.read_text()
