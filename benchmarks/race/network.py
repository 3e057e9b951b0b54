"""Hosts in network namespaces, on one bridge. Nothing leads out of them, and they are removed at the end."""

import os
import secrets
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support.openssh import client_home
from tests.support.peers import Peer
from tests.support.programs import eventually

HERE = 0  # The machine on which the copies are asked for. The hosts count from 1.


class Network:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.hosts: dict[int, Peer] = {}
        self._prefix = f"bisched-{secrets.token_hex(3)}"
        self._switch = self._namespace("switch")
        self._on_switch("ip link add bridge0 up type bridge")

    def inside(self, machine: int) -> list[str]:
        """What goes before a command that is to run there."""
        return ["ip", "netns", "exec", f"{self._prefix}-{machine}"]

    def add(self, machine: int, rate: float | None) -> None:
        """A machine whose link carries so many bytes a second in each direction."""
        space, port = self._namespace(machine), f"port{machine}"
        self._on_switch(f"ip link add {port} up master bridge0 type veth peer name link0 netns {space}")
        _run(f"ip -n {space} address add {address(machine)}/24 dev link0")
        _run(f"ip -n {space} link set link0 up")
        for where, device in ((space, "link0"), (self._switch, port)) if rate else ():
            _run(f"tc -n {where} qdisc add dev {device} root tbf rate {8 * rate:.0f}bit burst 64kb latency 20ms")
        if machine != HERE:  # Like a real host, it sees only its own processes.
            prefix = [*self.inside(machine), "unshare", "--pid", "--kill-child", "--mount-proc"]
            options = {"address": address(machine), "port": 22, "prefix": prefix, "config": ["MaxStartups 100"]}
            self.hosts[machine] = self._stack.enter_context(Peer(self.folder / f"host{machine}", **options))

    def delay(self, machine: int, round_trip: float) -> None:
        """By VDE's wirefilter, which works on kernels that lack netem."""
        near, far, sockets = f"near{machine}", f"far{machine}", self.folder / f"vde{machine}"
        self._on_switch(f"ip link add side{machine} up type bridge")
        self._on_switch(f"ip link set port{machine} master side{machine}")
        for tap, bridge in ((near, f"side{machine}"), (far, "bridge0")):
            self._on_switch(f"ip tuntap add {tap} mode tap")
            self._on_switch(f"ip link set {tap} up txqueuelen 10000 master {bridge}")
        self._serve("vde_switch", "--hub", "--tap", near, "--sock", str(sockets))
        eventually((sockets / "ctl").exists)
        self._serve("wirefilter", "-v", f"{sockets}:tap://{far}", "-d", f"{500 * round_trip:g}")
        eventually(lambda: not subprocess.run(self._ping(machine), stdout=subprocess.DEVNULL).returncode)

    def introduce(self) -> Path:
        """Lets each host log in to every other. Returns a home folder in which they are h1, h2 and so on."""
        for host in self.hosts.values():
            for other in self.hosts.values():
                host.admits(other)
        return client_home(self.folder / "home", *(host.host_block(f"h{n}") for n, host in self.hosts.items()))

    def traffic(self, machine: int) -> int:
        """Bytes that have crossed its link, both ways together."""
        counters = [f"/sys/class/net/link0/statistics/{way}_bytes" for way in ("rx", "tx")]
        return sum(map(int, subprocess.check_output([*self.inside(machine), "cat", *counters]).split()))

    def _ping(self, machine: int) -> list[str]:
        return [*self.inside(HERE), "ping", "-c1", "-W1", address(machine)]

    def _namespace(self, name: object) -> str:
        space = f"{self._prefix}-{name}"
        _run(f"ip netns add {space}")
        self._stack.callback(_remove, space)
        return space

    def _on_switch(self, command: str) -> None:
        _run(f"ip netns exec {self._switch} {command}")

    def _serve(self, *words: str) -> None:
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = self._stack.enter_context(subprocess.Popen(["ip", "netns", "exec", self._switch, *words], **quiet))
        self._stack.callback(process.kill)


@contextmanager
def network(folder: Path, rates: Sequence[float | None]) -> Iterator[Network]:
    """With a machine for each rate, beginning with HERE."""
    with ExitStack() as stack:
        made = Network(folder, stack)
        for machine, rate in enumerate(rates):
            made.add(machine, rate)
        yield made


def address(machine: int) -> str:
    return f"10.77.0.{machine + 1}"


def _run(command: str) -> None:
    subprocess.run(command.split(), check=True)


def _remove(space: str) -> None:
    """Whatever still runs in it was started by the benchmark."""
    for pid in subprocess.check_output(["ip", "netns", "pids", space]).split():
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    _run(f"ip netns delete {space}")
