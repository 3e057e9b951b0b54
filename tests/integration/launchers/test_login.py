"""Whatever logs in with `ssh` logs in with us, and a failure says whether waiting can help."""

import os
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import RefusedError, UnreachableError
from scheduler.launchers.login import Logins
from tests.support.openssh import Sshd, client_home, make_key
from tests.support.packages import require
from tests.support.programs import eventually, lives
from tests.support.ssh import password_server


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(client_home(tmp_path / "client")))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    return tmp_path / "client"


@pytest.fixture
def logins():
    with closing(Logins()) as made:
        yield made


@pytest.fixture
def ask(logins):
    def ask(command="echo in", name="nas", **table):
        with logins.connect(Processor(name=name, **table)) as connection:
            return subprocess.run(connection.words(command), input="", capture_output=True, text=True).stdout.strip()

    return ask


@pytest.fixture
def agent(tmp_path_factory, monkeypatch):
    address = tmp_path_factory.mktemp("agent") / "socket"
    with subprocess.Popen(["ssh-agent", "-D", "-a", address], stdout=subprocess.DEVNULL) as process:
        eventually(address.exists)
        monkeypatch.setenv("SSH_AUTH_SOCK", str(address))
        yield
        process.kill()


@pytest.mark.parametrize("changed", [False, True])
def test_an_unknown_or_changed_host_key_is_refused_unless_the_check_is_off(server, ask, tmp_path, changed):
    name = server.known_hosts.read_text().split()[0]
    server.known_hosts.write_text(f"{name if changed else 'elsewhere'} {make_key(tmp_path / 'other')}")
    for known_hosts in (server.known_hosts, None):
        with pytest.raises(RefusedError, match="host key is unknown or has changed"):
            ask(**server.table(known_hosts=known_hosts))
    assert server.logins == 0
    assert ask(**server.table(check_host_key=False)) == "in"


def test_a_key_that_is_listed_only_under_the_address_is_refused_with_a_cure_that_works(server, ask):
    table = server.table(host=server.host.replace("127.0.0.1", "localhost"))
    with pytest.raises(RefusedError, match=r"under the name that ssh connects to.*IP address alone"):
        ask(**table)
    server.known_hosts.write_text(f"[localhost]:{server.port},{server.known_hosts.read_text()}")
    assert ask(**table) == "in"


def test_a_host_block_serves_as_it_does_for_ssh(server, ask, home):
    block = server.host_block("NasUpper", RemoteCommand="tmux", RequestTTY="force", ControlMaster="auto")
    client_home(home, "Host NasUpper\n  IdentityFile /no/such/key\n", block, "  ControlPersist 10m\n  LogLevel QUIET\n")
    assert ask("test -t 1 || echo plain", name="NasUpper") == "plain"


def test_the_usual_files_of_the_home_folder_serve(server, ask, home):
    server.known_hosts.rename(home / ".ssh/known_hosts")
    server.identity_file.rename(home / ".ssh/id_ed25519")
    assert ask(host=server.host) == "in"


def test_files_may_have_any_name(server, ask, tmp_path):
    files = {
        name: getattr(server, name).rename(tmp_path / f'100% "{name}"') for name in ("known_hosts", "identity_file")
    }
    assert ask(host=server.host, **files) == "in"


def test_a_broken_configuration_and_a_missing_key_are_not_waited_for(server, ask, home):
    with pytest.raises(RefusedError, match="/no/key cannot be loaded"):
        ask(**server.table(identity_file="/no/key"))
    client_home(home, "Port many\n")
    with pytest.raises(RefusedError, match=r"(?i)mend ~/.ssh/config.*bad port"):
        ask(**server.table())


def test_an_option_that_ssh_does_not_know_is_ignored_with_one_warning(server, ask, home, caplog):
    client_home(home, "UseKeychain yes\n", server.host_block("nas"))
    assert ask() == "in"
    server.stop()
    server.start()
    eventually(lambda: ask() == "in")
    assert caplog.text.count("does not know the option usekeychain") == 1


@pytest.mark.parametrize("flaw", ["mode", "line ends", "pkcs8-der"])
def test_a_key_that_only_asyncssh_reads_logs_in_and_leaves_no_copy(server, logins, flaw):
    import asyncssh

    key = server.identity_file
    if flaw == "mode":
        key.chmod(0o644)
    elif flaw == "line ends":
        key.write_bytes(key.read_bytes().strip().replace(b"\n", b"\r\n"))
    else:
        key.write_bytes(asyncssh.read_private_key(key).export_private_key(flaw, "sesame"))
    password = "sesame" if flaw == "pkcs8-der" else None
    with logins.connect(Processor(name="nas", **server.table(password=password))) as connection:
        words = connection.words("true")
        assert subprocess.run(words, input=b"").returncode == 0
        assert sorted(os.listdir(Path(words[words.index("-S") + 1]).parent)) == ["config", "log", "socket"]


def test_a_server_with_dated_algorithms_is_let_through_unless_the_user_lists_others(ask, home, tmp_path, caplog):
    import asyncssh

    key = asyncssh.generate_private_key("ssh-rsa")
    (tmp_path / "rsa").touch(0o600)
    key.write_private_key(tmp_path / "rsa")
    with Sshd(tmp_path, config=[f"HostKey {tmp_path}/rsa", "HostKeyAlgorithms ssh-rsa"]) as server:
        server.known_hosts.write_text(f"[127.0.0.1]:{server.port} {key.export_public_key().decode()}")
        client_home(home, "Host strict\n  HostKeyAlgorithms ssh-ed25519\n", server.host_block("nas strict"))
        assert ask() == "in"
        assert "rest on SHA-1" in caplog.text
        with pytest.raises(RefusedError, match="no algorithm in common"):
            ask(name="strict")


def test_a_missing_ssh_is_named(server, ask, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RefusedError, match="install OpenSSH's client"):
        ask(**server.table())


def test_a_key_with_a_passphrase_is_opened_by_the_password_or_held_by_the_agent(server, ask, tmp_path, agent):
    key = tmp_path / "locked"
    server.authorize(make_key(key))
    subprocess.run(["ssh-add", "-q", key], check=True)
    subprocess.run(["ssh-keygen", "-qp", "-a1", "-P", "", "-N", "open $esame", "-f", key], check=True)
    assert ask(**server.table(identity_file=key)) == "in"
    subprocess.run(["ssh-add", "-qD"], check=True)
    assert ask(**server.table(identity_file=key, password="open $esame")) == "in"
    with pytest.raises(RefusedError, match="login was refused"):
        ask(**server.table(identity_file=key, password="wrong"))


def test_the_agent_is_forwarded_only_if_asked(server, ask, agent):
    command = 'echo "${SSH_AUTH_SOCK:+forwarded}"'
    assert ask(command, **server.table()) == ""
    assert ask(command, **server.table(forward_agent=True)) == "forwarded"


def test_a_password_logs_in_and_is_on_no_command_line(logins):
    secret = "-n it's \\n $ecret"
    with password_server(secret) as (host, tried):
        with logins.connect(Processor(name="nas", host=host, password=secret, check_host_key=False)):
            assert not [child for child in psutil.Process().children(True) if secret in " ".join(child.cmdline())]
        wrong = Processor(name="nas", host=host, password="hunter2", check_host_key=False)
        with pytest.raises(RefusedError, match="login was refused") as refusal, logins.connect(wrong):
            pass
    assert "hunter2" not in str(refusal.value)
    assert set(tried) == {secret, "hunter2"}


def test_a_jump_host_is_not_given_the_password(server, ask, home):
    with password_server("secret") as (jump, tried):
        client_home(home, server.host_block("nas", ProxyJump=jump), "Host *\n  StrictHostKeyChecking no\n")
        with pytest.raises(RefusedError, match="through the jump host tester@"):
            ask(password="secret")
    assert "secret" not in tried


def test_a_jump_host_may_use_the_processors_files_and_is_named_when_it_fails(server, ask, home, tmp_path):
    with Sshd(tmp_path / "jump") as jump:
        jump.authorize(Path(f"{server.identity_file}.pub").read_text())
        gate = jump.host_block("gate", IdentityFile=None, UserKnownHostsFile=None)
        client_home(home, gate, server.host_block("nas", ProxyJump="gate"))
        table = server.table(host="nas")
        with pytest.raises(RefusedError, match="through the jump host gate: the host key is unknown"):
            ask(**table)
        server.known_hosts.write_text(server.known_hosts.read_text() + jump.known_hosts.read_text())
        assert ask(**table) == "in"
        server.stop()
        with pytest.raises(UnreachableError, match=r"from the jump host gate: .*Connection refused"):
            ask(**table, stall_timeout=50)
    with pytest.raises(UnreachableError, match=f"through the jump host gate: .*port {jump.port}: Connection refused"):
        ask(**table, stall_timeout=40)


def test_a_busy_server_is_asked_again(ask, tmp_path, threads):
    with Sshd(tmp_path, config=["MaxStartups 1"]) as server:
        with socket.create_connection(("127.0.0.1", server.port)) as other:
            other.recv(1)
            asking = threads.submit(ask, **server.table())
            eventually(lambda: "MaxStartups" in server.log())
        assert asking.result(30) == "in"


def test_rsync_attaches_to_a_connection(server, logins, tmp_path):
    (tmp_path / "file").write_text("content")
    with logins.connect(Processor(name="nas", **server.table())) as connection:
        words = ["-e", connection.rsh, tmp_path / "file", f"{connection.host}:{tmp_path}/copy"]
        subprocess.run([require("rsync"), *words], check=True)
    assert ((tmp_path / "copy").read_text(), server.logins) == ("content", 1)


def test_a_killed_process_leaves_neither_connection_nor_socket(server):
    program = f"""
from scheduler.launchers.login import *
with Logins().connect(Processor(name="nas", **{server.table()!r})) as connection:
    words = connection.words("")
    print(words[words.index("-S") + 1], flush=True)
    time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as process:
        folder = os.path.dirname(process.stdout.readline())
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert folder
    assert children
    eventually(lambda: not any(map(lives, children)) and not os.path.exists(folder))
