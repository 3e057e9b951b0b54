"""What the user's own SSH configuration and connections give us."""

import subprocess
from contextlib import closing

import pytest

from scheduler import Scheduler, Settings
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import RefusedError
from scheduler.launchers.login import Logins
from scheduler.launchers.ssh.lookup import is_alias
from tests.support.openssh import Sshd, client_home
from tests.support.programs import eventually
from tests.support.transfers import contents, put


def test_a_name_is_an_alias_if_a_host_or_match_line_picks_it_out(tmp_path, monkeypatch):
    lines = ["Match host nas,web* user *", "Match originalhost Box", "Match host *", "Match all", "Match !host other"]
    lines += ["Match host late user nobody-at-all", "Host * !skip", "Host plain"]
    monkeypatch.setenv("HOME", str(client_home(tmp_path, *(f"{line}\n  Port 22\n" for line in lines))))
    assert list(filter(is_alias, ["nas", "web1", "Box", "plain", "typo", "late"])) == ["nas", "web1", "Box", "plain"]


def test_the_users_own_connection_serves_where_we_cannot_log_in(tmp_path, tmp_path_factory, monkeypatch):
    socket = tmp_path_factory.mktemp("c") / "s"
    put(tmp_path / "source/sub/file", 1000)
    with Sshd(tmp_path / "host") as server:
        home = client_home(tmp_path / "client", server.host_block("otp", ControlPath=socket))
        monkeypatch.setenv("HOME", str(home))
        with subprocess.Popen(["ssh", "-F", home / ".ssh/config", "-MN", "otp"]) as master, closing(Logins()) as logins:
            try:
                eventually(socket.exists)
                (server.folder / "authorized_keys").write_text("")  # That login cannot be repeated.
                with Scheduler(Settings(), database=tmp_path / "db") as scheduler:
                    for route in ("direct", "relay"):
                        scheduler.copy(tmp_path / "source", f"otp:{tmp_path}/{route}", route=route)
                    assert not scheduler.run().failed
                with logins.connect(Processor(name="otp")) as connection:
                    assert connection.alive  # We have left it open.
            finally:
                master.kill()
            assert connection.lost()
            with pytest.raises(RefusedError, match="one-time password"), logins.connect(Processor(name="otp")):
                pass
    assert contents(tmp_path / "direct") == contents(tmp_path / "relay") == contents(tmp_path / "source")
