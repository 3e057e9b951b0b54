"""Which way the bytes take, and what is said if it is not the short one."""

import logging
import subprocess

import pytest

from scheduler.domain.processors import Processor
from scheduler.work.transfers.engines.rsync import routes, shell
from tests.support.command import until
from tests.support.transfers import SFTP_SERVER, contents, put

# A login script's text, which internal-sftp escapes.
GREETING = f'case $SSH_ORIGINAL_COMMAND in internal*) {SFTP_SERVER};; *) echo Hello; eval "$SSH_ORIGINAL_COMMAND"; esac'
NOISY = {"config": [f"ForceCommand {GREETING}"]}


def fingerprint(host):
    return subprocess.check_output(["ssh-keygen", "-lf", host.folder / "own_key"], text=True).split()[1]


def no_checksum(ends):
    ends.hosts["b"].program("rsync", "echo rsync version 3.2.3")


def another_machine(ends):
    ends.hosts["b"].admits(ends.hosts["a"])
    ends.hosts["a"].program("ssh", "echo somebody else")


@pytest.mark.parametrize(
    ("way", "server", "spoil", "reason"),
    [
        ("none", {}, None, "a cannot log in to b (Host key verification failed) and b cannot log in to a"),
        ("none", {}, another_machine, "is another machine or account"),
        ("upload", {}, no_checksum, "b lacks an rsync with XXH128: its 3.2.3 was built without"),
        ("push", NOISY, None, "a cannot log in to b (a login script on b prints text"),
        ("upload", NOISY, None, "a login script on b prints text"),
        ("upload", {"config": ["ForceCommand internal-sftp"]}, None, "b gives the account no shell"),
    ],
)
def test_auto_falls_back_and_says_why_once_where_direct_fails(rig, caplog, way, server, spoil, reason):
    caplog.set_level(logging.INFO, "scheduler")
    ends = rig(way, server=server)
    if spoil:
        spoil(ends)
    for name in ("1", "2"):
        put(ends.source / name, 100)
    for outcome in ends.perform(ends.jobs(route="direct")):
        assert (outcome.status, outcome.retry, outcome.away) == ("failed", False, None)
        assert reason in outcome.error
    assert not ends.target.exists()
    for job in ends.jobs():
        ends.carry([job])
    assert contents(ends.target) == contents(ends.source)
    assert [reason in message for message in caplog.messages] == [True]


def test_a_changed_url_holds_from_the_next_slice(rig):
    ends = rig("upload", route="direct")
    put(ends.source / "file", 100)
    ends.carry(jobs := ends.jobs())
    moved = Processor(name="b", **ends.hosts["b"].table(ends.target / "moved"))
    ends.settings = ends.settings.model_copy(update={"processors": {**ends.settings.processors, "b": moved}})
    ends.carry(jobs)
    assert contents(ends.target / "moved") == contents(ends.source)


def test_relay_runs_no_rsync(rig):
    ends = rig("push", route="relay")
    ends.hosts["a"].program("rsync", f"touch {ends.source}/../ran")
    put(ends.source / "file", 100)
    ends.carry(ends.jobs())
    assert not (ends.source / "../ran").exists()


def test_later_slices_log_in_no_more_and_the_hosts_connection_ends_with_ours(rig):
    ends = rig("push")
    for name in "123":
        put(ends.source / name, 100)
    first, *others = ends.jobs()
    ends.carry([first])
    logins = [host.logins for host in ends.hosts.values()]
    for job in others:
        ends.carry([job])
    assert [host.logins for host in ends.hosts.values()] == logins
    ends.context.close()
    until(lambda: not ends.hosts["b"]._connections())


@pytest.mark.parametrize(("sessions", "logins"), [(10, 1), (1, 2)])
def test_a_source_is_logged_in_to_once_if_it_allows_several_sessions(rig, sessions, logins):
    ends = rig("push", route="direct", server={"config": [f"MaxSessions {sessions}"]})
    for name in "12":
        put(ends.source / name, 100)
    jobs, before = ends.jobs(), ends.hosts["a"].logins
    for job in jobs:
        ends.carry([job])
    assert contents(ends.target) == contents(ends.source)
    assert ends.hosts["a"].logins - before == logins


def test_an_idle_engine_lets_go_of_its_hosts_and_notices_a_withdrawn_key(rig, monkeypatch):
    monkeypatch.setattr(shell, "_IDLE", 0.5)
    monkeypatch.setattr(routes, "_TRUSTED_FOR", 0)
    ends = rig("push", route="direct")
    a, b = ends.hosts.values()
    for name in "12":
        put(ends.source / name, 100)
    first, second = ends.jobs()
    ends.carry([first])
    until(lambda: b.log().count(fingerprint(a)) == b.log().count("disconnected by user"))
    keys = b.folder / "authorized_keys"
    keys.write_text(keys.read_text().replace(a.public_key, ""))
    (outcome,) = ends.perform([second])
    assert "a cannot log in to b" in outcome.error


def test_a_restart_does_not_make_a_host_another_machine(rig):
    ends = rig("push", route="direct")
    a, b = ends.hosts.values()
    a.admits(b)
    put(ends.source / "file", 100)
    (job,) = ends.jobs()
    ends.carry([job])
    for host in (a, b):
        host.program("cat", "echo another boot")
        host.drop()
    ends.settings = ends.settings.model_copy(
        update={"processors": {"a": ends.settings.processor("b"), "b": ends.settings.processor("a")}}
    )
    (ends.source / "file").unlink()
    ends.carry([job])
    assert contents(ends.source) == contents(ends.target)


def test_hosts_log_in_to_each_other_for_the_next_copy_in_advance(rig):
    ends = rig("push")
    a, b = ends.hosts.values()
    a.admits(b)
    put(ends.source / "file", 100)
    (job,) = ends.jobs()
    ends.perform([job], upcoming=(("b", "a"),))
    until(lambda: fingerprint(b) in a.log())


@pytest.mark.parametrize("forward", [False, True])
def test_the_agent_is_forwarded_only_if_the_processor_says_so(rig, tmp_path_factory, monkeypatch, forward):
    ends = rig("none", route="direct", a={"forward_agent": forward})
    a, b = ends.hosts.values()
    a.knows(b)
    socket = tmp_path_factory.mktemp("a") / "s"
    monkeypatch.setenv("SSH_AUTH_SOCK", str(socket))
    with subprocess.Popen(["ssh-agent", "-D", "-a", socket], stdout=subprocess.DEVNULL) as agent:
        try:
            until(socket.exists)
            subprocess.run(["ssh-add", "-q", b.identity_file], check=True)
            put(ends.source / "file", 100)
            (outcome,) = ends.perform(ends.jobs())
        finally:
            agent.terminate()
    assert outcome.status == ("ok" if forward else "failed")


def test_a_host_that_is_down_is_away_and_one_that_refuses_is_not(rig):
    ends = rig("push")
    put(ends.source / "file", 100)
    jobs, host = ends.jobs(), ends.hosts["b"]
    host.stop()
    assert [outcome.away for outcome in ends.perform(jobs)] == ["b"]
    host.start()
    (host.folder / "authorized_keys").write_text("")
    assert [(each.status, each.retry, each.away) for each in ends.perform(jobs)] == [("failed", False, None)]
