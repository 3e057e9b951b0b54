"""Plain SFTP against OpenSSH's own server, set up in the ways that people do."""

import logging
import os
import shlex
import subprocess
from contextlib import ExitStack

import pytest

from scheduler.domain.errors import InputError
from tests.support.command import until
from tests.support.openssh import Sshd, client_home, make_key
from tests.support.transfers import SFTP_SERVER, UNPRIVILEGED, contents, put

MB = 1 << 20


@pytest.fixture
def host(local, tmp_path, monkeypatch):
    """Starts a server for one end. `command` is its SFTP subsystem."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)

    def start(end="b", command=None, **options):
        subsystem = {"config": [f"Subsystem sftp {command}"], "sftp": None} if command else {}
        server = stack.enter_context(Sshd(tmp_path / f"host-{end}", **subsystem | options))
        local.configure(end, **server.table(local.source if end == "a" else local.target))
        return server

    with ExitStack() as stack:
        yield start


def arrives(pair, size=1000):
    put(pair.source / "file", size)
    pair.copy()
    return contents(pair.target) == contents(pair.source)


@pytest.mark.parametrize("mode", [0o644, 0o311])
def test_a_folder_that_lists_as_empty_fails_by_name(local, host, mode):
    host("a", f"{UNPRIVILEGED} {SFTP_SERVER}")
    put(local.source / "shut/file", 1)
    put(local.source / "open/file", 1)
    (local.source / "shut").chmod(mode)
    outcomes = local.attempt()
    assert outcomes["b:open/file"].status == "ok"
    assert "cannot list a:shut: Permission denied" in outcomes["b:shut/"].error
    with pytest.raises(InputError, match="a:shut"):
        local.expand("shut")
    (local.source / "shut").chmod(0o700)


@pytest.mark.parametrize("holder", ["password", "agent"])
def test_a_key_with_a_passphrase_logs_in(local, host, tmp_path, monkeypatch, holder):
    server, key = host(), tmp_path / "locked"
    server.authorize(make_key(key, "open sesame"))
    local.configure("b", identity_file=key, password="open sesame" if holder == "password" else None)
    with subprocess.Popen(["ssh-agent", "-D", "-a", tmp_path / "s"], stdout=subprocess.DEVNULL) as agent:
        try:
            if holder == "agent":
                monkeypatch.setenv("SSH_AUTH_SOCK", str(until(lambda: next(tmp_path.glob("s"), None))))
                (asker := tmp_path / "asker").write_text("#!/bin/sh\necho open sesame\n")
                asker.chmod(0o700)
                asking = os.environ | {"SSH_ASKPASS": str(asker), "SSH_ASKPASS_REQUIRE": "force"}
                subprocess.run(["ssh-add", "-q", key], env=asking, stdin=subprocess.DEVNULL, check=True)
            assert arrives(local)
        finally:
            agent.kill()


def test_a_host_block_is_read_as_ssh_reads_it(local, host, tmp_path):
    server = host()
    block = (
        server.host_block("NasUpper", IdentityFile=tmp_path / "missing") + f"  IdentityFile {server.identity_file}\n"
    )
    client_home(tmp_path, server.host_block("nasupper", User="nobody"), block)
    local.configure("b", url=f"sftp://NasUpper{local.target}", host=None, identity_file=None, known_hosts=None)
    assert arrives(local)


def test_a_jump_host_is_used_or_named(local, host, tmp_path):
    server = host()
    with Sshd(tmp_path / "jump") as jump:
        inner = server.host_block("inner", ProxyJump="gate", UserKnownHostsFile=None)
        client_home(tmp_path, jump.host_block("gate"), inner)
        local.configure("b", url=f"sftp://inner{local.target}", host=None)
        assert arrives(local)
        assert jump.logins
    local.restart()
    with pytest.raises(InputError, match="gate"):
        local.expand()


def test_a_server_that_keeps_no_attributes_gets_the_files_and_one_warning(local, host, caplog):
    host(sftp="-P setstat,fsetstat")
    put(local.source / "deep/large", 2 * MB)
    assert arrives(local)
    local.copy()
    (warning,) = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert "b does not let us keep modes or times" in warning


@pytest.mark.parametrize("size", [1000, 2 * MB])
@pytest.mark.parametrize("denied", ["read", "read,opendir,readdir,setstat,fsetstat"])
def test_an_upload_only_server_needs_one_setting(local, host, size, denied):
    host(sftp=f"-P {denied}")
    job = local.job(size)
    assert "set `read_back = false`" in local.step(job).error
    assert contents(local.target) == {}
    local.configure("b", read_back=False)
    half = local.step(job, end=size // 2).progress
    local.restart()
    begun = local.partial().stat().st_ino
    assert local.step(job, half).status == "ok"
    assert (local.target / "file").stat().st_ino == begun
    assert contents(local.target) == contents(local.source)


def test_a_full_volume_below_the_root_is_left_with_room_for_the_next_file(local, host, tmp_path):
    (volume := local.target / "volume").mkdir()
    mount = f"mount -t tmpfs -o size=2m tmpfs {shlex.quote(str(volume))}"
    if subprocess.run(["unshare", "-Urm", "sh", "-c", mount], capture_output=True).returncode:
        pytest.skip("this account may not mount in a namespace of its own")
    (tmp_path / "serve").write_text(f"{mount} && exec {SFTP_SERVER}")
    host(command=f"unshare -Urm sh {tmp_path}/serve")
    assert "the disk is full" in local.step(local.job(4 * MB, "volume/large")).error
    assert local.step(local.job(MB + MB // 2, "volume/next")).status == "ok"
    assert local.expand().unchanged == 1


def test_a_server_that_stalls_and_then_answers_costs_one_line(local, host, caplog, capfd):
    server = host()
    local.configure("b", stall_timeout=2)
    job = local.job(2 * MB)
    with server.silent():
        outcome = local.step(job)
    assert (outcome.away, outcome.error.count("\n")) == ("b", 0)
    local.configure("b", stall_timeout=60)
    assert local.step(job, outcome.progress).status == "ok"
    assert (caplog.text, capfd.readouterr().err) == ("", "")


def test_a_login_script_that_prints_is_named_with_the_cure(local, host):
    host(command=f"echo Welcome aboard; exec {SFTP_SERVER}")
    with pytest.raises(InputError, match=r"a login script on the server prints 'Welcome aboard'.*internal-sftp"):
        local.expand()


def test_a_server_without_sftp_is_named(local, host):
    host(sftp=None)
    with pytest.raises(InputError, match="did not start SFTP"):
        local.expand()


def test_a_tilde_is_the_home_folder_or_an_error(local, host):
    server = host()
    put(local.source / "file", b"x")
    with pytest.raises(InputError, match="not at a home folder"):
        local.expand("file", "~/x")
    local.configure("b", url=f"sftp://{server.host}/~/in")
    local.copy()
    assert contents(server.home) == {"in": None, "in/file": b"x"}


@pytest.mark.parametrize("end", "ab")
def test_one_file_is_spread_over_several_streams(local, host, end):
    server = host(end)
    local.configure(end, streams=3)
    assert arrives(local)
    with local.engine.borrow(getattr(local, end)) as volume:
        until(lambda: len(volume._sessions.channels) == 3)
    assert arrives(local, 12 * MB)
    assert server.logins == 3
